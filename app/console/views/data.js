// Drop a file, see how it was read, and confirm; and what is stored.

import { get, list, part, send, url } from "../api.js";
import { beside, button, card, field, figures, form, h, link, muted, notice, problem, replace, stack, table, valuesOf, warnings } from "../dom.js";
import { amount, short } from "../figures.js";
import { grid, number, text } from "../grid.js";

// The kinds of file that each option goes with. An option that is not here goes with all.
function kindsByOption(histories) {
  const taking = (option) => histories.filter((one) => one.options.includes(option)).map((one) => one.name);
  const [funds, terms] = [["holdings"], ["bonds", "holdings"]];
  const others = { basis: [], tenor_unit: [], series: [], replace: [], date: funds, convention: terms, currency: terms, unit: terms };
  const found = Object.entries(others).map(([option, kinds]) => [option, [...kinds, ...taking(option)]]);
  return { ...Object.fromEntries(found), name: [...funds, ...histories.map((one) => one.name)] };
}

const SIGNS = [["holdings", /holding/], ["trades", /blotter|\bside\b/], ["events", /\bevents\b/], ["fx", /fxref|\bfx\.csv/], ["overrides", /overrides/], ["cds-quotes", /cds/], ["swaptions", /swaption|expiry/], ["bonds", /coupon|cpn/], ["positions", /position|notional|nominal/], ["quotes", /quote|price|bid/], ["bonds", /bond/]];

async function guess(file) {
  const words = `${file.name} ${await file.slice(0, 600).text()}`.toLowerCase().replace(/#.*/g, "");
  return SIGNS.find(([, sign]) => sign.test(words))?.[0] ?? "yields";
}

// A fund's holdings are its bonds, its quotes and its positions.
async function upload(file, { what, name, ...options }, dry_run, onlyFor) {
  if (what !== "bonds" && !name) throw new Error("Give the history a name.");
  const headers = { "Content-Type": file.name.endsWith(".json") ? "application/json" : "application/octet-stream" };
  const chosen = Object.entries(options).filter(([option]) => onlyFor[option]?.includes(what) ?? true);
  const path = what === "bonds" ? "/v1/bonds" : `/v1/${what}/${part(name)}`;
  const stored = await (await send(url(path, { ...Object.fromEntries(chosen), dry_run }), { method: "POST", headers, body: file })).json();
  if (what !== "holdings") return [{ route: what, ...stored }];
  return ["bonds", "quotes", "positions"].filter((route) => stored[route]).map((route) => ({ route, ...stored[route] }));
}

function report(stored) {
  const { reading, preview } = stored;
  const names = [...new Set(preview.flatMap(Object.keys))];
  const written = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : short(value));
  const unused = [...stored.skipped_rows.map(({ row, detail }) => ({ row, why: `skipped: ${detail}` })), ...stored.left_out.map(({ row, reason }) => ({ row, why: `left out, as ${reason}` }))];
  const count = stored.skipped + stored.left_out_count;
  return card(
    stored.dry_run ? `How the ${stored.route} were read; nothing is stored yet` : `The ${stored.route} are stored`,
    figures([
      ...["added", "corrected", "unchanged", "skipped"].map((name) => [name, amount(stored[name])]), ["left out", amount(stored.left_out_count)],
      ...["layout", "basis", "compounding", "revision", "start", "end"].map((name) => [name, stored[name]]),
      ...["format", "encoding", "header_row", "decimal_mark", "date_order"].map((name) => [name.replace("_", " "), reading?.[name]]),
    ]),
    reading && muted(Object.entries(reading.columns).map(([header, name]) => `${header} → ${name}`).join(" · ")),
    warnings(stored.warnings),
    muted(`The first ${preview.length} records, with rates as decimals:`),
    table(preview, names.map((name) => [name, (row) => written(row[name])])),
    unused.length < count && notice(`Only ${amount(unused.length)} of the ${amount(count)} unused rows are listed.`),
    unused.length > 0 && grid(unused, [number("Row", "row", amount, { width: 80 }), text("Why it is not used", "why")], { height: 200, prefix: "unused_" }),
  );
}

async function stored(names) {
  const lists = await Promise.all(names.map((what) => list(`/v1/${what}`)));
  const rows = lists.flatMap((own, place) => own.map((one) => ({ ...one, holds: [one.basis, names[place]].filter(Boolean).join(" ") })));
  const columns = [["Name", "name"], ["Holds", "holds"], ["From", "start"], ["To", "end"], ["Rows", "rows", amount], ["Revision", "revision", String]];
  return card("Histories", table(rows, columns, "None yet."), muted("Terms are listed under ", link("#bond", "Bond"), "."));
}

export async function dataView() {
  const declared = (await get("/v1/histories")).items;
  const [names, onlyFor] = [declared.map((one) => one.name), kindsByOption(declared)];
  const [outcome, histories] = [stack(), stack(await stored(names))];
  const confirm = button("Confirm", { disabled: true });
  const choices = (label, name, ...options) => field(label, name, { options: ["", ...options] });
  const chosen = new Set();
  let turns = 0;

  async function attempt(dry_run) {
    const [turn, { file, ...options }] = [++turns, valuesOf(uploader)];
    confirm.disabled = true;
    if (!file.name) return;
    replace(outcome, card("", muted("Reading…")));
    const reports = await upload(file, options, dry_run, onlyFor).catch((error) => error);
    if (turn !== turns) return;
    replace(outcome, reports instanceof Error ? problem(reports) : reports.map(report));
    confirm.disabled = reports instanceof Error || !dry_run;
    if (dry_run) return;
    chosen.clear();
    replace(histories, await stored(names));
  }

  const drop = field("Drop a file here, or choose one: CSV, text, xlsx, XML, JSON, Arrow or Parquet", "file", { type: "file" }, true);
  const uploader = form("fields", () => attempt(false), drop,
    field("It holds", "what", { options: ["bonds", "holdings", ...names] }), field("History", "name"),
    choices("Basis", "basis", "par", "zero", "spread", "fixing", "swap"), field("Date, if it has none", "date", { type: "date" }),
    choices("Rates are in", "unit", "percent", "decimal", "bp"), choices("Date order", "date_order", "dmy", "mdy"),
    choices("Decimal mark", "decimal_mark", "point", "comma"), choices("Bare tenors are", "tenor_unit", "months", "years"),
    field("Convention", "convention"), field("Currency", "currency"), field("Sheet", "sheet"), field("Which series", "series"),
    choices("Of duplicates, keep", "duplicates", "first", "last"), field("Column mapping", "columns", { placeholder: "Kurs:clean_price" }),
    field("Skip bad rows", "skip_bad_rows", { type: "checkbox", value: "true" }), field("It is the whole book", "replace", { type: "checkbox", value: "true" }), confirm);
  const { file, what, name } = uploader.elements;
  const offerOptions = () => Object.entries(onlyFor).forEach(([option, kinds]) => (uploader.elements[option].disabled = !kinds.includes(what.value)));
  // A file's kind and name are guessed, unless they were chosen for it.
  uploader.onchange = async ({ target }) => {
    chosen.add(target);
    if (target === file && file.files.length) {
      if (!chosen.has(what)) what.value = await guess(file.files[0]);
      if (!chosen.has(name)) name.value = file.files[0].name.replace(/\.\w+$/, "").replace(/[^\w.+-]+/g, "-");
    }
    offerOptions();
    attempt(true);
  };
  drop.classList.add("drop");
  drop.ondragover = (event) => event.preventDefault();
  drop.ondrop = (event) => {
    event.preventDefault();
    file.files = event.dataTransfer.files;
    uploader.onchange({ target: file });
  };
  offerOptions();
  return [beside("aside", card("Load", uploader), h("div", { className: "stack" }, outcome, histories))];
}
