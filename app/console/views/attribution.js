// The book's profit since an earlier date, by cause.

import { address, changed, go } from "../address.js";
import { get, part, post } from "../api.js";
import { bars, chart } from "../charts.js";
import { LABELS, TERMS } from "../desk.js";
import { beside, button, card, field, figures, form, h, muted, problem } from "../dom.js";
import { amount, bondName, daysOn } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";

const PARTS = [["carry", "Carry"], ["rates", "Rates"], ["spread", "Spread"], ["default", "Default"], ["fx", "Currency"], ["total", "Total"]];

// The last earlier date with quotes, within a month.
async function dayBefore({ quotes, date }, bond) {
  const page = quotes && bond && (await get(`/v1/quotes/${part(quotes)}`, { id: bond, start: daysOn(date, -31), end: daysOn(date, -1) }));
  return page?.items?.at(-1)?.date ?? daysOn(date, -1);
}

async function usualStart({ run, market, book }, runs) {
  const earlier = run && runs.find((one) => one.name === run.name && one.date < run.date && one.status === "succeeded");
  if (earlier) return earlier.date;
  const held = await get(`/v1/positions/${part(book.positions)}`, { limit: 1 });
  return dayBefore(market, held.items[0]?.id);
}

export async function attribution(desk, query, runs) {
  const { run, market, book, fields } = desk;
  if (!book.positions) return card("", muted("Attribution needs stored positions."));
  const start = query.start ?? (await usualStart(desk, runs));
  const benchmark = query.curve ?? market.benchmark ?? run?.request.calibrations?.find((step) => step.rates)?.rates;
  const controls = form("row", (values) => go(changed(values)),
    field("Since", "start", { type: "date", value: start, required: true }),
    typeof benchmark !== "object" && field("Curve", "curve", { value: benchmark, required: true, size: 9 }), button("Explain"));
  const { date: end, recovery: _recovery, settlement: _settlement, ...shared } = market;
  let reply;
  try {
    reply = await post("/v1/attribution", { ...shared, ...book, start, end, benchmark, include: TERMS });
  } catch (error) {
    return [card("", controls), problem(error)];
  }
  const { totals } = reply;
  const parts = PARTS.filter(([name]) => name in totals || !["default", "fx"].includes(name));
  const rows = reply.results.map((one) => ({ ...one, name: bondName(one), notes: one.error?.detail ?? one.warnings.map((own) => own.code).join(" ") }));
  const columns = [
    linked("Bond", "name", (row) => address("bond", row.id, fields)), text("Id", "id"), text("Issuer", "issuer"), text("Rating", "rating"), text("Currency", "currency"),
    ...[...parts.filter(([name]) => name !== "fx"), ["cash", "Cash"], ["trades", "Trades"]].map(([name, title]) => number(title, name, amount, { sums: !["cash", "trades"].includes(name) })), text("Notes", "notes"),
  ];
  const unit = totals.currency ?? "mixed currencies";
  const steps = { ...bars("profit", parts.map(([, title]) => title), parts.map(([name]) => totals[name])), marker: { color: parts.map(([name]) => (totals[name] < 0 ? "#b3261e" : "#17734a")) } };
  return [
    card("", h("div", { className: "row spread" }, controls, figures([...parts.map(([name, title]) => [`${title}, ${unit}`, amount(totals[name])]), ["Left out", totals.failed ? h("b", { className: "bad" }, amount(totals.failed)) : "0"]]))),
    totals.rates_by_tenor && beside("low", chart(`From ${start} to ${end}`, [steps], "", unit), chart("Rates, by key rate", [bars("rates", Object.keys(totals.rates_by_tenor), Object.values(totals.rates_by_tenor))], "", unit)),
    card("", grid(rows, columns, { groups: LABELS.slice(0, -1), sort: "total", noun: "bonds" }), muted("In each bond's currency. Carry includes the cash. Rates are the move of the continuously compounded zero curve. Trades are at their day's mark.")),
  ];
}
