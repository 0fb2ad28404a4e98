// One bond: find it, and type any of its price, yield or spread.

import { address, go, note } from "../address.js";
import { get, list, part } from "../api.js";
import { bars, chart, dots, line } from "../charts.js";
import { MOST_RUNS, deskOf, hasCurve, hasModel, priced } from "../desk.js";
import { beside, card, cutNotice, field, figures, first, flatten, form, h, later, link, muted, notice, problem, replace, stack, table, warnings } from "../dom.js";
import { UNITS, amount, bondName, bp, fixed, percent, price, short, years } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";

const MOST_FOUND = 5000;
const MOST_DATES = 1000;
// [name, label, scale, decimals]
const QUOTES = [
  ["clean_price", "Clean price", 1, 4], ["yield", "Yield, %", 100, 4], ["yield_to_worst", "Yield to worst, %", 100, 4], ["discount_margin", "Discount margin, bp", 1e4, 2],
  ["z_spread", "Z-spread, bp", 1e4, 2], ["g_spread", "G-spread, bp", 1e4, 2], ["oas", "OAS, bp", 1e4, 2],
];
const PROVISIONS = ["calls", "puts", "make_whole", "sinking_fund", "floating", "coupon_steps"];
const cents = fixed(2);

const currencyOf = (model, date) => typeof model === "string" && get(`/v1/models/${part(model)}`, { date }).then((own) => own.currency, () => null);

async function finder(query) {
  const bonds = await list("/v1/bonds", { search: query.search }, MOST_FOUND);
  if (query.search && bonds.length === 1) {
    history.replaceState(null, "", address("bond", bonds[0].id));
    return bondView(bonds[0].id, {});
  }
  const search = form("row", (values) => go(address("bond", null, values)), field("An id, or an issuer with a coupon and a year", "search", { type: "search", value: query.search, size: 40 }));
  first(search.elements.search);
  const rows = bonds.map((bond) => ({ ...bond, name: bondName(bond), provisions: PROVISIONS.filter((term) => bond[term]).join(", ") }));
  const columns = [
    linked("Bond", "name", (row) => address("bond", row.id)), text("Id", "id"), linked("Issuer", "issuer", (row) => row.issuer && address("issuer", row.issuer)),
    text("Rating", "rating"), number("Coupon %", "coupon", percent), text("Maturity", "maturity"), text("Currency", "currency"), text("Provisions", "provisions"),
  ];
  return [card("", search, cutNotice(bonds, "bonds")), card("", grid(rows, columns, { sort: "name", noun: "bonds" }))];
}

function details(result, notional, currency) {
  const cash = (value) => value != null && cents((value * notional) / 100);
  const calls = (result.yields_to_call ?? []).map((call) => ({ ...call, chosen: call.date === result.worst_date }));
  const ends = [...calls, { date: "maturity", yield: result.yield, chosen: !calls.some((call) => call.chosen) }];
  const failed = Object.entries(result.errors ?? {}).map(([name, error]) => ({ code: name, message: error.detail }));
  const rates = result.key_rate_dv01;
  return [
    warnings([...result.warnings, ...failed]),
    h("div", { className: "tiles" },
      card(`Invoice, ${currency}`, table([["Settles", result.settlement], ["Face", cents(notional)], ["Principal", cash(result.clean_price)], ["Accrued", cash(result.accrued)], ["Total", cash(result.dirty_price)]], [["", 0], ["", 1, String]])),
      card("Risk", table([
        ["Modified duration, years", years(result.modified_duration)], ["Duration to worst, years", years(result.duration_to_worst)], ["Effective duration, years", years(result.effective_duration)],
        ["Convexity, years²", fixed(1)(result.convexity)], [`DV01, ${currency}`, cash(result.dv01)], [`CS01, ${currency}`, cash(result.cs01)],
      ].filter(([, value]) => value), [["", 0], ["", 1, String]])),
      card("Yields to each call", table(ends, [["To", (end) => `${end.date}${end.chosen ? " *" : ""}`], ["At", "price", price], ["Yield, %", "yield", percent]]), muted("* the worst")),
      card("Cash flows, per 100", table(result.cash_flows ?? [], [["Date", "date"], ["Interest", "interest", fixed(4)], ["Principal", "principal", fixed(4)]])),
      rates && chart("Rate risk by key rate", [bars("DV01", Object.keys(rates), Object.values(rates).map((value) => (value * notional) / 100))], "", `${currency} per bp`)),
  ];
}

async function overTime(bond, market) {
  const [marks, quotes] = await Promise.all([
    get(`/v1/bonds/${part(bond.id)}/marks`, { limit: MOST_RUNS }),
    market.quotes ? list(`/v1/quotes/${part(market.quotes)}`, { id: bond.id }) : [],
  ]);
  const daily = [...new Map(marks.items.reverse().map((mark) => [mark.date, mark])).values()];
  const [dates, column] = [daily.map((mark) => mark.date), (name) => daily.map((mark) => mark[name])];
  const hasBand = daily.some((mark) => mark.model_price_low != null);
  const edge = { line: { width: 0 }, hoverinfo: "y" };
  const shown = quotes.slice(-MOST_DATES);
  const traces = [
    hasBand && line("high", dates, column("model_price_high"), { ...edge, showlegend: false }),
    hasBand && line("90% band", dates, column("model_price_low"), { ...edge, fill: "tonexty", fillcolor: "#1660a826" }),
    daily.length > 0 && line("model", dates, column("model_price"), { mode: "lines+markers", line: { color: "#1660a8" }, marker: { size: 4 } }),
    dots("quotes", shown.map((one) => one.date), shown.map((one) => one.clean_price), { marker: { color: "#e07b18", size: 7 } }),
  ];
  if (!daily.length && !quotes.length) return card("Marks and quotes", muted("It has neither yet."));
  const drawn = chart("Marks and quotes", traces, { type: "date", ...(shown.length < 8 && daily.length < 8 && { tickformat: "%Y-%m-%d", tickvals: [...dates, ...shown.map((one) => one.date)] }) }, "clean price");
  drawn.append(...[(marks.next_cursor || shown.length < quotes.length) && notice(`Only the last ${MOST_RUNS} runs and ${amount(MOST_DATES)} quotes are drawn.`), !hasBand && muted("A run on an evaluated model gives a band.")].filter(Boolean));
  return drawn;
}

export async function bondView(id, query) {
  if (!id) return finder(query);
  const [bond, desk] = await Promise.all([get(`/v1/bonds/${part(id)}`), deskOf(query)]);
  // The desk may have no model for it, or a curve of another currency.
  const usual = await priced(desk.market, { items: [{ bond: bond.id, clean_price: 100 }], measures: ["settlement"] }).then(({ results }) => results[0].error, (error) => error.problem);
  const { date, benchmark } = desk.market;
  const isUnfit = usual && /currency_mismatch|model/.test(usual.type);
  const keepsCurve = isUnfit && /no_model/.test(usual.type) && bond.currency === (await currencyOf(benchmark, date));
  const market = isUnfit ? { date, quotes: desk.market.quotes, ...(keepsCurve && { benchmark }) } : desk.market;
  const offered = { discount_margin: bond.floating, z_spread: hasCurve(market), g_spread: hasCurve(market) && bond.maturity, oas: market.hull_white };
  const quotes = QUOTES.filter(([name]) => !(name in offered) || offered[name]);
  const measures = [
    ...quotes.map(([name]) => name), "settlement", "dirty_price", "accrued", "worst_date", "modified_duration", "duration_to_worst", "convexity", "dv01", "yields_to_call", "cash_flows",
    ...(hasCurve(market) ? ["effective_duration", "cs01", "key_rate_dv01"] : []), ...(hasModel(market) ? ["model_price"] : []),
  ];
  const [output, model] = [stack(), h("div")];
  const calculator = form("row", () => {}, quotes.map(([name, label]) => field(label, name, { inputMode: "decimal", autocomplete: "off", size: 10 })), field("Face", "face", { inputMode: "decimal", size: 12, value: query.face ?? "1,000,000" }));
  const numberIn = (name) => Number(calculator.elements[name].value.replaceAll(",", "").trim() || NaN);
  let typed = quotes.find(([name]) => name in query);
  let asked = 0;

  async function follow() {
    const turn = ++asked;
    const item = { bond: bond.id, ...(typed && { [typed[0]]: numberIn(typed[0]) / typed[2] }) };
    const isReadable = !(typed && Number.isNaN(item[typed[0]])) && !Number.isNaN(numberIn("face"));
    const result = isReadable
      ? await priced(market, { items: [item], measures, include: [] }).then(({ results }) => results[0], (error) => ({ error: { detail: error.message } }))
      : { error: { detail: "Type a number." } };
    if (turn !== asked) return;
    for (const [name, , scale, digits] of quotes.filter((quote) => quote !== typed)) {
      calculator.elements[name].value = result[name] == null ? "" : (result[name] * scale).toFixed(digits);
    }
    const used = result.model_name ? link(address("models", result.model), result.model_name) : null;
    replace(model, figures([["Date", market.date], ["Model price", price(result.model_price)], ["Model", used]]));
    replace(output, result.error ? problem(new Error(result.error.detail)) : details(result, numberIn("face"), bond.currency));
  }

  calculator.oninput = ({ target }) => {
    typed = quotes.find(([name]) => name === target.name) ?? typed;
    const cleared = Object.fromEntries(QUOTES.map(([name]) => [name, ""]));
    note({ ...(target.name !== "face" && cleared), [target.name]: target.value });
    follow();
  };
  if (typed) calculator.elements[typed[0]].value = query[typed[0]];
  first(calculator.elements.clean_price);
  await follow();
  const terms = flatten(bond).filter(([name, value]) => value != null && !["created_at", "key"].includes(name));
  const shownTerm = ([name, value]) => (/coupon$/.test(name) && typeof value === "number" ? `${percent(value)}%` : /(margin|spread|floor|cap)$/.test(name) ? `${bp(value)} bp` : short(value));
  return [
    card([bondName(bond), " ", h("span", { className: "muted" }, bond.id, " "), bond.issuer && link(address("issuer", bond.issuer, desk.fields), "Issuer")],
      h("div", { className: "row spread" }, calculator, model), muted("Type any one, and the others follow. ", UNITS), isUnfit && notice(`Priced without ${keepsCurve ? "a model" : "a curve"}: ${usual.detail}`)),
    output,
    beside("wide-first", later(overTime(bond, market)), card("Terms", table(terms, [["Term", 0], ["Value", shownTerm]]))),
  ];
}
