// An issuer's curve with its bonds and its CDS; and rich and cheap bonds across all issuers.

import { address } from "../address.js";
import { get, list, part } from "../api.js";
import { chart, dots, line, literal, scaled } from "../charts.js";
import { LABELS, deskOf, hasCurve, measuresFor, priced, rowOf } from "../desk.js";
import { beside, card, figures, link, muted, notice } from "../dom.js";
import { UNITS, amount, bp, daysOn, percent, price, years, yearsBetween } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";

const CURVE_POINTS = 40;
const CHEAP = "Cheap is the quote's spread less its model's: above zero, the bond is cheap. ";

const bondColumns = (fields) => [
  linked("Bond", "name", (row) => address("bond", row.id, fields)), text("Id", "id"), text("Rating", "rating"),
  number("Price", "clean_price", price), number("Model", "model_price", price), number("Z bp", "z_spread", bp), number("Cheap bp", "cheap", bp),
];
const median = (values) => values.filter((value) => value != null).sort((a, b) => a - b).find((_, place, all) => place === all.length >> 1);
const tenorYears = (label) => parseFloat(label) / (label.endsWith("M") ? 12 : 1);

async function rowsOf(market, bonds) {
  const reply = await priced(market, { bonds, measures: measuresFor(market) });
  return reply.results.map((result) => rowOf(result, market));
}

async function everyIssuer({ market, fields }) {
  const rows = await rowsOf(market, {});
  const issuers = [...Map.groupBy(rows, (row) => row.issuer)].filter(([issuer]) => issuer).map(([issuer, own]) => ({
    issuer, rating: own[0].rating, sector: own[0].sector, bonds: own.length, z_spread: median(own.map((row) => row.z_spread)),
  }));
  const compared = rows.filter((row) => row.cheap != null);
  const columns = [linked("Issuer", "issuer", (row) => address("issuer", row.issuer, fields)), text("Rating", "rating"), text("Sector", "sector"), number("Bonds", "bonds", amount), number("Median Z bp", "z_spread", bp)];
  return [beside("wide-last",
    card(`Issuers on ${market.date}`, grid(issuers, columns, { sort: "issuer", prefix: "issuer_", noun: "issuers" })),
    card("Rich and cheap, across issuers", grid(compared, bondColumns(fields), { groups: LABELS, sort: "-cheap", noun: "bonds" }),
      muted(CHEAP, UNITS, compared.length < rows.length && ` ${amount(rows.length - compared.length)} stored bonds lack a quote or a model, and are not listed.`)))];
}

// The Z-spreads of bullets with the issuer's usual coupon, so that the line and the bonds compare.
async function curveOf(rows, market) {
  const usual = rows.find((row) => row.model) ?? (market.model && rows.find((row) => !row.error));
  const longest = Math.max(...rows.map((row) => (row.maturity ? yearsBetween(market.date, row.maturity) : 0)), 5);
  if (!usual) return null;
  const spans = Array.from({ length: CURVE_POINTS }, (_, place) => 0.5 + (longest * place) / (CURVE_POINTS - 1));
  const terms = { coupon: median(rows.map((row) => row.coupon)) ?? 0.05, convention: usual.convention === "us_bill" ? "us_treasury" : usual.convention, currency: usual.currency, seniority: usual.seniority };
  const items = spans.map((span) => ({ bond: { ...terms, maturity: daysOn(market.date, Math.round(365 * span)) }, model: usual.model }));
  const { results } = await priced({ ...market, quotes: undefined, revision: undefined, quotes_by: undefined, quotes_revisions: undefined }, { items, measures: ["z_spread"], include: [] });
  return { name: usual.model_name ?? "model", id: usual.model, spans, spreads: results.map((one) => one.z_spread) };
}

async function cdsOf(issuer, date) {
  for (const history of await list("/v1/cds-quotes")) {
    const quotes = (await get(`/v1/cds-quotes/${part(history.name)}`, { start: daysOn(date, -7), end: date })).items.filter((one) => one.issuer === issuer);
    if (quotes.length) return quotes.filter((one) => one.date === quotes.at(-1).date);
  }
  return [];
}

export async function issuerView(issuer, query) {
  const desk = await deskOf(query);
  const { market, fields } = desk;
  if (!issuer) return everyIssuer(desk);
  const [rows, cds] = await Promise.all([rowsOf(market, { issuer }), cdsOf(issuer, market.date)]);
  const curve = await curveOf(rows, market);
  const dated = rows.filter((row) => row.z_spread != null && row.maturity);
  const spans = (own) => own.map((row) => yearsBetween(market.date, row.maturity));
  const points = (name, own, marker) => own.length > 0 && dots(name, spans(own), own.map((row) => 1e4 * row.z_spread), { text: own.map((row) => literal(row.name)), marker: { size: 8, ...marker } });
  const compared = dated.filter((row) => row.cheap != null);
  const spreads = chart("Its curve, its bonds and its CDS", [
    curve && line(curve.name, curve.spans, scaled(curve.spreads, 1e4)),
    points("quoted bonds", dated.filter((row) => row.isQuoted), { color: "#e07b18" }),
    points("bonds on the model", dated.filter((row) => !row.isQuoted), { color: "#5d6b7a", symbol: "circle-open" }),
    cds.length > 0 && line(`CDS par spreads, ${cds[0].date}`, cds.map((one) => tenorYears(one.tenor)), cds.map((one) => 1e4 * one.spread), { mode: "lines+markers", line: { color: "#17734a", dash: "dot" } }),
  ], "years to maturity", "Z-spread, bp");
  const colours = { color: compared.map((row) => (row.cheap > 0 ? "#17734a" : "#b3261e")), size: 8 };
  const richAndCheap = chart("Cheap (above) and rich (below)", [dots("cheap", spans(compared), compared.map((row) => 1e4 * row.cheap), { text: compared.map((row) => literal(row.name)), marker: colours })], "years to maturity", "bp");
  const columns = [...bondColumns(fields), number("YTW %", "yield_to_worst", percent), number("Years dur.", "duration_to_worst", years), text("Seniority", "seniority"), text("Notes", "notes")];
  return [
    card(issuer, figures([["Date", market.date], ["Bonds", amount(rows.length)], ["Rating", rows[0]?.rating], ["Sector", rows[0]?.sector], ["Model", curve?.id && link(address("models", curve.id), curve.name)], ["CDS", cds.length ? null : "none stored"]]),
      !hasCurve(market) && notice("Spreads need a curve: fit one under ", link("#fits", "Fits"), "."),
      hasCurve(market) && dated.length < rows.length && notice(`${amount(rows.length - dated.length)} bonds have no spread or no maturity, and are not drawn.`)),
    beside("wide-first", spreads, richAndCheap),
    card("", grid(rows, columns, { sort: "-cheap", noun: "bonds" }), muted(CHEAP, UNITS, " A Z-spread runs to maturity, so a bond that is likely to be called lies off the line.")),
  ];
}
