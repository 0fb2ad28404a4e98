// The book under moves of rates and spreads, by full revaluation.

import { changed, go } from "../address.js";
import { bars, chart } from "../charts.js";
import { LABELS, priced } from "../desk.js";
import { beside, button, card, field, form, muted, notice } from "../dom.js";
import { amount } from "../figures.js";
import { grid, number, text } from "../grid.js";

const USUAL = [
  { name: "Rates +100 bp", rate_shift: 0.01 },
  { name: "Rates −100 bp", rate_shift: -0.01 },
  { name: "2s10s +50 bp", rate_shifts: { "2Y": -0.0025, "10Y": 0.0025 } },
  { name: "Spreads +50 bp", spread_shift: 0.005 },
  { name: "Spreads × 1.5", spread_shifts: [{ proportion: 0.5 }] },
];

export async function scenarios({ market, book }, query) {
  if (!book.positions) return card("", muted("Scenarios need stored positions."));
  const own = { name: "Yours", rate_shift: (query.rates ?? 0) / 1e4, spread_shift: (query.spreads ?? 0) / 1e4 };
  const asked = own.rate_shift || own.spread_shift ? [own, ...USUAL] : USUAL;
  const labels = query.by ? [query.by] : ["rating", "sector", "maturity_bucket"];
  const { totals, totals_by: groups } = await priced(market, { ...book, include: [], measures: ["clean_price"], scenarios: asked, totals_by: labels });
  const by = labels.find((label) => Object.keys(groups[label]).length > 1) ?? labels[0];
  const controls = form("row", (values) => go(changed(values)),
    field("Rates, bp", "rates", { type: "number", step: "any", value: query.rates }), field("Spreads, bp", "spreads", { type: "number", step: "any", value: query.spreads }),
    field("Totals by", "by", { options: LABELS, value: by }), button("Revalue"));
  const rows = Object.entries(groups[by]).map(([name, total]) => ({ ...total, name, ...Object.fromEntries(asked.map((one, place) => [`s${place}`, total.scenarios?.[one.name]])) }));
  const columns = [text("Group", "name"), number("Value", "market_value", amount), ...asked.map((one, place) => number(one.name, `s${place}`, amount))];
  const whole = totals.scenarios && chart("The whole book", [{ ...bars("profit", Object.keys(totals.scenarios), Object.values(totals.scenarios)), text: Object.values(totals.scenarios).map(amount) }], "", totals.currency);
  return [
    beside("", card("A scenario of your own", controls, muted("Profits are in currency, at once and with no carry. Rates move the continuously compounded zero curve, with each bond's spread held.")), whole),
    totals.failed > 0 && notice(`${amount(totals.failed)} positions have no mark, and are left out.`),
    !totals.scenarios && notice("There is no total: the book is in several currencies, or a bond has no spread."),
    card("", grid(rows, columns, { sort: "-market_value", noun: "groups" })),
  ];
}
