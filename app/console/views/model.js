// One model: its parameters, its fit and its curves.

import { address } from "../address.js";
import { get, part, post } from "../api.js";
import { chart, dots, line, literal, pickedChart, scaled } from "../charts.js";
import { card, figures, flatten, h, link, muted, table, warnings } from "../dom.js";
import { fixed, short } from "../figures.js";

const ASSUMED_RECOVERY = 0.4;
const OWN_RECOVERY = ["hazard", "black_cox", "stationary_leverage", "merton"];

function summary(model) {
  const fit = model.fit ?? {};
  const number = (value, digits) => (value == null ? null : fixed(digits)(value));
  return card(
    model.name ?? model.id,
    figures([
      ["kind", model.kind], ["as of", model.as_of], ["currency", model.currency], ["observations", number(fit.observations, 0)],
      ["RMSE, bp", number(fit.rmse_bp, 2)], ["one step ahead", number(fit.forecast_rmse_bp, 2)], ["no change", number(fit.baseline_rmse_bp, 2)],
      ["held out", number(fit.holdout?.rmse_bp, 2)], ["log-likelihood", number(fit.log_likelihood, 1)], ["AIC", number(fit.aic, 1)], ["BIC", number(fit.bic, 1)],
    ]),
    muted(model.id, ". Parameters are decimals. Zero rates, forwards and spreads compound continuously, and par yields twice a year."),
    warnings(fit.warnings),
  );
}

function parameters(model) {
  const errors = model.fit?.standard_errors ?? {};
  const rows = flatten(model.parameters).filter(([path]) => !/(^|\.)(allow_high_rates|currency)$|^kind$|^memory\./.test(path));
  const inherited = ([path]) => /^(rates|credit|fit_to|benchmark|make_whole)\./.test(path);
  rows.sort((one, other) => inherited(one) - inherited(other));
  return card("Parameters", table(rows, [["Parameter", 0], ["Value", 1, short], ["Standard error", ([path]) => errors[path], (e) => e.toPrecision(2)]]));
}

async function curveCharts(model) {
  const longest = Math.max(model.fit?.coverage?.max_years ?? 30, 1);
  const request = { model: model.id, tenors: Array.from({ length: 80 }, (_, i) => (longest * (i + 1)) / 80) };
  const assumed = !OWN_RECOVERY.includes(model.kind);
  const curves = await post("/v1/curves", { ...request, ...(assumed && { recovery: ASSUMED_RECOVERY }) }).catch(() => post("/v1/curves", request));
  const lines = (names, scale) => names.filter((name) => curves[name]).map((name) => line(name.replaceAll("_", " "), curves.tenors, scaled(curves[name], scale)));
  const title = `Default probability${assumed ? `, at ${ASSUMED_RECOVERY * 100}% recovery` : ""}`;
  return [
    curves.spread && chart("Credit spread", lines(["spread"], 1e4), "years", "bp"),
    curves.default_probability && chart(title, lines(["default_probability", "physical_default_probability"], 100), "years", "%"),
    chart("Rates", lines(["zero_rate", "forward_rate", "par_yield"], 100), "years", "%"),
  ];
}

function historyCharts(model, history) {
  const { dates, observed, fitted, filtered, smoothed } = history;
  const series = Object.keys(observed);
  if (!series.length) return [];
  const [scale, unit] = model.request.quotes ? [1, "clean price"] : [100, "%"];
  if (dates.length === 1) {
    const across = (columns) => series.map((name) => columns[name][0] * scale);
    const names = series.map(literal);
    const traces = [dots("observed", names, across(observed)), line("fitted", names, across(fitted))];
    return model.fit.residuals ? [] : [chart("Fitted against observed", traces, "", unit)];
  }
  const compare = (name) => [dots("observed", dates, scaled(observed[name], scale)), line("fitted", dates, scaled(fitted[name], scale))];
  const state = (name) => [line("filtered", dates, filtered[name]), ...(smoothed[name] ? [line("smoothed", dates, smoothed[name])] : [])];
  const states = Object.keys(filtered);
  return [
    pickedChart("Fitted against observed", series, series.at(-1), compare, unit),
    states.length > 0 && pickedChart("Factors through time", states, states.at(-1), state, "state"),
  ];
}

function richAndCheap(model, history) {
  const lastErrors = () => Object.entries(history.error_bp).map(([id, errors]) => ({ id, yield_error_bp: errors.at(-1) }));
  const rows = (model.fit.residuals ?? (model.request.quotes ? lastErrors() : [])).filter((row) => row.yield_error_bp != null);
  if (!rows.length) return [];
  rows.sort((one, other) => other.yield_error_bp - one.yield_error_bp);
  const marker = { size: 8, color: rows.map((row) => (row.yield_error_bp > 0 ? "#17734a" : "#b3261e")), symbol: rows.map((row) => (row.outlier ? "x" : "circle")) };
  const points = dots("error", rows.map((row) => row.years ?? literal(row.id)), rows.map((row) => row.yield_error_bp), { marker, text: rows.map((row) => literal(row.id)) });
  return [
    chart("Cheap (above) and rich (below)", [points], model.fit.residuals ? "years" : "", "market less model yield, bp"),
    model.fit.residuals && card("Bonds, cheapest first", table(rows, [
      ["Bond", (row) => link(address("bond", row.id), row.id)], ["Years", "years", fixed(1)], ["Market", "clean_price", fixed(3)], ["Model", "model_price", fixed(3)], ["Error, bp", "yield_error_bp", fixed(1)],
    ])),
  ];
}

export async function modelView(ref) {
  const model = await get(`/v1/models/${part(ref)}`);
  const history = model.fit && (await get(`/v1/models/${model.id}/history`));
  const curves = await curveCharts(model).catch((error) => [card("Curves", muted(error.message))]);
  const fits = history ? [...historyCharts(model, history), ...richAndCheap(model, history)] : [];
  return [summary(model), h("div", { className: "tiles roomy" }, [parameters(model), ...fits, ...curves].filter(Boolean))];
}
