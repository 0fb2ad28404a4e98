// Upload a file, see what was read, and list what is stored.

import { list, send, withoutBlanks } from "./api.js";
import { button, card, field, figures, fixed, form, muted, short, stack, table, warnings } from "./dom.js";

const YIELD_OPTIONS = ["basis", "tenor_unit", "currency"];

async function upload({ what, name, file, ...options }, pressed) {
  if (what !== "bonds" && !name) throw new Error(`Give the ${what} a history name.`);
  const own = Object.entries(options).filter(([option]) => what === "yields" || !YIELD_OPTIONS.includes(option));
  const query = new URLSearchParams(withoutBlanks({ ...Object.fromEntries(own), dry_run: pressed === "check" }));
  const path = what === "bonds" ? "/v1/bonds" : `/v1/${what}/${encodeURIComponent(name)}`;
  const headers = { "Content-Type": file.name.endsWith(".json") ? "application/json" : "application/octet-stream" };
  return (await send(`${path}?${query}`, { method: "POST", headers, body: file })).json();
}

function report(stored) {
  const { reading, preview } = stored;
  const count = fixed(0);
  const names = [...new Set(preview.flatMap(Object.keys))];
  const text = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : short(value));
  return card(
    stored.dry_run ? "Checked; nothing was stored" : "Stored",
    figures([
      ...["added", "corrected", "unchanged", "skipped"].map((name) => [name, count(stored[name])]),
      ["left out", count(stored.left_out_count)],
      ...["layout", "revision", "start", "end"].map((name) => [name, stored[name]]),
      ...["format", "encoding", "header_row", "decimal_mark", "date_order"].map((name) => [name.replace("_", " "), reading?.[name]]),
    ]),
    reading && muted(Object.entries(reading.columns).map(([header, name]) => `${header} → ${name}`).join(" · ")),
    warnings([...stored.warnings, ...stored.left_out.slice(0, 100).map(({ row, reason }) => ({ code: `row ${row}`, message: `left out, as ${reason}` })), ...stored.skipped_rows.map(({ row, detail }) => ({ code: `row ${row}`, message: detail }))]),
    table(preview, names.map((name) => [name, (row) => text(row[name])])),
  );
}

async function holdings() {
  const [yields, quotes, bonds] = await Promise.all(["yields", "quotes", "bonds"].map((what) => list(`/v1/${what}`)));
  const histories = [...yields.map((y) => ({ ...y, holds: `${y.basis} yields` })), ...quotes.map((q) => ({ ...q, holds: "quotes" }))];
  const provisions = (bond) => ["calls", "puts", "make_whole", "sinking_fund"].filter((term) => bond[term]).join(", ");
  return [
    card("Histories", table(histories, [
      ["Name", "name"], ["Holds", "holds"], ["From", "start"], ["To", "end"], ["Rows", "rows", fixed(0)], ["Revision", "revision", String],
    ])),
    card(bonds.length < 1000 ? "Bonds" : "Bonds (the first 1,000)", table(bonds, [
      ["Id", "id"], ["Issuer", "issuer"], ["Rating", "rating"], ["Coupon %", "coupon", fixed(3, 100)], ["Maturity", "maturity"],
      ["Convention", "convention"], ["Provisions", provisions], ["Version", "version", String],
    ])),
  ];
}

export async function dataView() {
  const [outcome, stored] = [stack(), stack(await holdings())];
  const uploader = form(
    outcome,
    async (values, pressed) => {
      const reply = await upload(values, pressed);
      stored.replaceChildren(...(await holdings()));
      return report(reply);
    },
    field("File: CSV, text, xlsx or JSON", "file", { type: "file", required: true }, true),
    field("Holds", "what", { options: ["yields", "quotes", "bonds"] }),
    field("History name", "name"),
    field("Basis", "basis", { options: ["", "par", "zero", "spread"] }),
    field("Currency", "currency", { placeholder: "USD" }),
    field("Bare tenors are", "tenor_unit", { options: ["", "months", "years"] }),
    field("Rates are in", "unit", { options: ["", "percent", "decimal", "bp"] }),
    field("Date order", "date_order", { options: ["", "dmy", "mdy"] }),
    field("Decimal mark", "decimal_mark", { options: ["", "point", "comma"] }),
    field("Duplicates", "duplicates", { options: ["refuse", "first", "last"] }),
    field("Sheet", "sheet"),
    field("Column mapping", "columns", { placeholder: "Kurs:clean_price,Notes:ignore" }, true),
    field("Skip bad rows", "skip_bad_rows", { type: "checkbox", value: "true" }, true),
    button("Check only", "check", false),
    button("Upload", "upload"),
  );
  const { what, name } = uploader.elements;
  what.onchange = () => {
    name.disabled = what.value === "bonds";
    for (const option of YIELD_OPTIONS) uploader.elements[option].disabled = what.value !== "yields";
  };
  return [card("Upload", uploader), stack(outcome, stored)];
}
