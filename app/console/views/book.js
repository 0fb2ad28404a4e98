// The book: a run's marks or a live pricing, with its risk.

import { address, go } from "../address.js";
import { download, get, list, send, sendJson } from "../api.js";
import { bars, chart } from "../charts.js";
import { LABELS, MOST_ROWS, MOST_RUNS, deskOf, hasCurve, lenient, measuresFor, priced, rowOf } from "../desk.js";
import { beside, button, card, field, figures, form, h, later, link, muted, notice, plainButton, problem, stack, table, tabs, tag } from "../dom.js";
import { UNITS, amount, bp, percent, price, years } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";
import { attribution } from "./attribution.js";
import { exceptions } from "./exceptions.js";
import { scenarios } from "./scenarios.js";

const RISK = ["key_rate_dv01"];
const MOST_BARS = 15;

function source(desk, runs, tab) {
  const named = (run) => [run.id, `${run.name} ${run.date}${run.status === "succeeded" ? "" : ` (${run.status})`}, made ${new Date(run.created_at).toLocaleString("sv").slice(0, 16)}`];
  const listed = desk.run && !runs.some((run) => run.id === desk.run.id) ? [desk.run, ...runs] : runs;
  const picker = field(runs.isCut ? `Marks (the last ${MOST_RUNS} runs)` : "Marks", "run", { options: [["", "Live pricing"], ...listed.map(named)], value: desk.run?.id ?? "" });
  picker.onchange = ({ target }) => go(address("book", null, target.value ? { run: target.value, tab } : { live: 1, tab }));
  if (desk.run) return h("div", { className: "row" }, picker);
  const inputs = [["Date", "date", { type: "date", required: true }], ["Positions", "positions", { placeholder: "all bonds" }], ["Quotes", "quotes"], ["Models, in order", "model_by", { size: 30 }], ["Else model", "model"], ["Curve", "benchmark"], ["Hull–White", "hull_white", { placeholder: "to worst" }]];
  return form("row", (values) => go(address("book", null, { ...values, run: "", live: 1, tab })),
    picker, inputs.map(([label, name, more]) => field(label, name, { size: 9, ...more, value: desk.fields[name] })), button("Price"));
}

const bondsOf = (desk) => (desk.book.positions ? desk.book : { bonds: {} });

// The marks are the run's own. Labels and risk that it did not keep are priced on its models and prices.
async function ofRun({ run, market }) {
  const stored = await get(`/v1/runs/${run.id}/results`, { limit: MOST_ROWS });
  const known = stored.results.filter((one) => one.bond_version);
  const items = known.map(({ id, bond_version, notional, model, model_name, clean_price, error }) => ({ bond: id, bond_version, notional, model: model_name && model, ...(!error && { clean_price }) }));
  const pinned = { ...market, ...(stored.benchmark && { benchmark: stored.benchmark }), ...(stored.model && { model: stored.model }) };
  const more = items.length ? await priced(pinned, { items, measures: measuresFor(market, RISK) }).catch((error) => ({ error, results: [] })) : { results: [] };
  const extra = new Map(known.map((one, place) => [one, more.results[place]]));
  const results = stored.results.map((one) => ({ ...extra.get(one), error: undefined, ...one }));
  const notices = [
    stored.next_cursor && notice(`The grid and the charts hold the first ${amount(results.length)} of ${amount(run.items)} positions. The totals and the download hold all.`),
    more.error && notice(`Risk could not be added: ${more.error.message}`),
  ];
  return { ...stored, results, notices, totals: stored.totals && { ...(!stored.next_cursor && more.totals), ...stored.totals } };
}

function headline({ totals, results, failed }, desk) {
  const own = totals ?? {};
  const unit = own.currency ?? "mixed currencies";
  return figures([
    ["Date", desk.market.date], [totals ? "Positions" : "Bonds", amount(desk.run?.items ?? results.length)], ["Without a mark", failed ? h("b", { className: "bad" }, amount(failed)) : "0"],
    [`Market value, ${unit}`, amount(own.market_value)], ["Yield to worst, %", percent(own.yield_to_worst)], ["Z-spread, bp", bp(own.z_spread)],
    ["Duration, years", years(own.duration_to_worst)], [`DV01, ${unit}`, amount(own.dv01)], [`CS01, ${unit}`, amount(own.cs01)],
  ]);
}

function riskCharts(rows, query) {
  const held = rows.filter((row) => row.notional != null && row.key_rate_dv01 && row.cs01 != null);
  const currencies = new Set(held.map((row) => row.currency));
  if (currencies.size !== 1) return currencies.size > 1 && muted("Risk is not charted across currencies.");
  const unit = `${[...currencies]} per bp`;
  const tenors = Object.keys(held[0].key_rate_dv01);
  const byTenor = tenors.map((tenor) => held.reduce((sum, row) => sum + (row.key_rate_dv01[tenor] * row.notional) / 100, 0));

  function spreadRisk([label, title]) {
    const groups = [...Map.groupBy(held, (row) => row[label] ?? "?")].map(([name, own]) => [name, own.reduce((sum, row) => sum + row.heldCs01, 0)]);
    groups.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
    const shown = groups.slice(0, MOST_BARS);
    const part = shown.length < groups.length ? `: the largest ${shown.length} of ${amount(groups.length)}` : "";
    return chart(`Spread risk by ${title.toLowerCase()}${part}`, [bars("CS01", shown.map(([name]) => name), shown.map(([, sum]) => sum), { marker: { color: "#e07b18" } })], "", unit);
  }

  const other = [query.group, "rating", "sector", "maturity_bucket"].find((name) => name !== "issuer" && held.some((row) => row[name]));
  const left = rows.filter((row) => row.notional != null).length - held.length;
  return stack(
    beside("low", chart("Rate risk by key rate", [bars("DV01", tenors, byTenor)], "", unit), spreadRisk(LABELS.find(([name]) => name === other) ?? LABELS[4]), spreadRisk(LABELS[0])),
    left > 0 && notice(`The charts leave out ${amount(left)} positions that have no risk figures.`),
  );
}

function positions(reply, desk, query) {
  const rows = reply.results.map((result) => rowOf(result, desk.market));
  const columns = [
    linked("Bond", "name", (row) => row.id && address("bond", row.id, desk.fields)), text("Id", "id"),
    linked("Issuer", "issuer", (row) => row.issuer && address("issuer", row.issuer, desk.fields)), text("Rating", "rating"), text("Sector", "sector"),
    number("Notional", "notional", amount, { sums: true }), number("Value", "market_value", amount, { sums: true }),
    number("Price", "clean_price", price), number("Model", "model_price", price), number("Cheap bp", "cheap", bp),
    number("YTW %", "yield_to_worst", percent), number("Z bp", "z_spread", bp), number("Years dur.", "duration_to_worst", years),
    number("DV01", "heldDv01", amount, { sums: true }), number("CS01", "heldCs01", amount, { sums: true }), text("Notes", "notes"),
  ];
  const csv = () => (desk.run ? send(`/v1/runs/${desk.run.id}/results?format=excel_csv`) : sendJson("/v1/prices?format=excel_csv", { ...lenient(desk.market), ...bondsOf(desk), include: ["issuer", "coupon", "maturity"] }));
  const actions = [plainButton("Download CSV", async () => download(await csv(), `marks-${desk.market.date}.csv`))];
  return [riskCharts(rows, query), card("", grid(rows, columns, { groups: LABELS, sort: "-market_value", actions, noun: "bonds" }), muted(UNITS, " Values are dirty, and durations to worst. Cheap is the quote's spread less its model's. DV01 and CS01 are in currency per bp: DV01 to maturity, and CS01 ", desk.market.hull_white ? "after optimal exercise." : "to the worst call."))];
}

function unfinished(run) {
  if (!run.finished_at) setTimeout(() => location.hash.includes(run.id) && go(location.hash), 1000);
  const steps = table(run.steps, [["Step", "kind"], ["Name", "name"], ["Status", (step) => tag(step.status)], ["Progress", (step) => h("progress", { value: step.progress })], ["Job", (step) => step.calibration && link(address("fits", step.calibration), "Open")]]);
  return card(`${run.name} ${run.date}: ${run.status}`, steps, run.error && problem(new Error(run.error.detail)));
}

export async function bookView(_, query) {
  const [desk, runs] = await Promise.all([deskOf(query), list("/v1/runs", {}, MOST_RUNS)]);
  const { run, market } = desk;
  const picker = source(desk, runs, query.tab);
  if (run && run.status !== "succeeded") return [card("", picker), unfinished(run)];
  const newer = run && !query.run && runs.find((own) => own.status !== "succeeded" && own.date >= run.date && own.created_at > run.created_at);
  const count = run && Object.values(run.exceptions).reduce((sum, own) => sum + own, 0);
  const parts = [["", "Positions"], run && ["exceptions", `Exceptions (${amount(count)})`], ["scenarios", "Scenarios"], ["attribution", "Attribution"]].filter(Boolean);
  const tab = parts.some(([name]) => name === query.tab) ? query.tab : "";
  const head = (...more) => card("", h("div", { className: "row spread" }, picker, ...more), newer && notice("A later run ", link(address("book", null, { run: newer.id }), `of ${newer.date}`), ` has the status ${newer.status}.`), tabs(tab, parts.map(([name, title]) => [name, title, address("book", null, { ...desk.fields, tab: name })])));
  if (tab) return [head(), later({ exceptions, scenarios, attribution }[tab](desk, query, runs))];
  if (!run && !market.quotes && !hasCurve(market)) return [head(), card("Nothing to price yet", muted("Load bonds and their quotes under ", link("#data", "Data"), "."))];
  try {
    const reply = await (run ? ofRun(desk) : priced(market, { ...bondsOf(desk), measures: measuresFor(market, RISK) }));
    const left = Object.entries(reply.bonds_left_out ?? {}).map(([why, own]) => `${amount(own)} ${why}`).join(", ");
    return [head(headline(reply, desk)), ...(reply.notices ?? []), left && notice(`Bonds left out: ${left}.`), ...positions(reply, desk, query)];
  } catch (error) {
    return [head(), problem(error)];
  }
}
