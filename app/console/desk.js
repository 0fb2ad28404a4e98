// What the views price on: a run's request, or a live one whose blanks are filled from what is stored.

import { withoutBlanks } from "./address.js";
import { get, list, part, post } from "./api.js";
import { cheapness, bondName, daysOn } from "./figures.js";

export const CURVE_KINDS = ["zero_curve", "svensson", "nelson_siegel"];
export const LABELS = [["issuer", "Issuer"], ["rating", "Rating"], ["sector", "Sector"], ["seniority", "Seniority"], ["maturity_bucket", "Maturity"], ["currency", "Currency"], ["model_name", "Model"]];
export const TERMS = ["issuer", "rating", "sector", "seniority", "currency", "convention", "coupon", "maturity", "perpetual", "maturity_bucket"];
export const MOST_ROWS = 50_000;
export const MOST_RUNS = 250;
const LIVE_FIELDS = ["live", "date", "positions", "quotes", "model_by", "model", "benchmark", "hull_white"];
const MARKET_FIELDS = ["date", "quotes", "revision", "model", "model_by", "benchmark", "hull_white", "spread_factor", "max_age_days", "holidays", "fixings_revisions", "key_rate_tenors", "recovery", "settlement",
  "quotes_by", "quotes_revisions", "overrides", "overrides_revision", "events", "events_revision", "reporting_currency", "fx", "fx_revision"];
const FRESH_DAYS = 7;

const only = (fields, names) => withoutBlanks(Object.fromEntries(names.map((name) => [name, fields[name]])));
export const latest = (histories) => histories.filter((one) => one.rows).sort((a, b) => b.end.localeCompare(a.end) || b.created_at.localeCompare(a.created_at))[0];

// The names of the stored models of these kinds, the newest first.
export async function namesOf(kinds) {
  const models = (await Promise.all(kinds.map((kind) => list("/v1/models", { kind }, 5000)))).flat();
  models.sort((a, b) => b.created_at.localeCompare(a.created_at));
  return [...new Set(models.map((model) => model.name).filter(Boolean))];
}

async function firstFresh(names, date) {
  for (const name of names.slice(0, 10)) {
    const model = await get(`/v1/models/${part(name)}`, { date }).catch(() => null);
    if (model && model.as_of >= daysOn(date, -FRESH_DAYS)) return name;
  }
  return "";
}

async function usualFields(given) {
  const [quotes, positions, jobs, curves] = await Promise.all([
    list("/v1/quotes"), list("/v1/positions"), list("/v1/calibrations", { status: "succeeded" }, 200), namesOf(CURVE_KINDS),
  ]);
  const history = latest(quotes);
  const date = given.date || history?.end || new Date().toISOString().slice(0, 10);
  const credit = jobs.filter(({ kind, name, request }) => name && ["hazard", "evaluated"].includes(kind) && !request.cds);
  const grouped = credit.filter((job) => job.request.group_by).map(({ name, request }) => [name, ...[request.group_by].flat().map((label) => `{${label}}`)].join("."));
  const patterns = [...new Set(grouped)].sort((a, b) => b.includes("{issuer}") - a.includes("{issuer}"));
  const broad = credit.filter(({ request }) => !request.group_by && !request.bonds?.issuer && !request.bonds?.ids).map((job) => job.name);
  const benchmark = await firstFresh([...new Set([...credit.map((job) => job.request.rates).filter((name) => curves.includes(name)), ...curves])], date);
  // Never the default-free curve: a bond without a quote would be marked with no spread.
  const model = await firstFresh(broad, date);
  return { live: 1, date, quotes: history?.name, positions: latest(positions)?.name, benchmark, model, model_by: benchmark && patterns.slice(0, 5).join(", ") };
}

// `market` is a price request without its bonds, and `fields` are what an address needs to say the same.
export async function deskOf(query) {
  const runId = query.run ?? (query.live ? null : (await get("/v1/runs", { status: "succeeded", limit: 1 })).items[0]?.id);
  if (runId) {
    const run = await get(`/v1/runs/${part(runId)}`);
    const asked = { ...run.request.prices, ...run.inputs };
    return { run, fields: only(query, ["run"]), market: only(asked, MARKET_FIELDS), book: only(asked, ["positions", "positions_revision"]) };
  }
  const fields = query.live && query.date ? only(query, LIVE_FIELDS) : withoutBlanks({ ...(await usualFields(query)), ...only(query, LIVE_FIELDS) });
  const market = { ...only(fields, MARKET_FIELDS), ...(fields.model_by && { model_by: fields.model_by.split(",").map((one) => one.trim()) }) };
  return { fields, market, book: only(fields, ["positions"]) };
}

export const hasModel = (market) => Boolean(market.model || market.model_by);
export const hasCurve = (market) => hasModel(market) || Boolean(market.benchmark);

export function measuresFor(market, withCurve = []) {
  const plain = ["clean_price", "accrued", "yield_to_worst", "duration_to_worst", "dv01"];
  return [...plain, ...(hasModel(market) ? ["model_price"] : []), ...(hasCurve(market) ? ["z_spread", "cs01", ...withCurve] : [])];
}

// A request's `model` is made a last name of `model_by`, so that a bond without a quote is marked on it.
export function lenient(market) {
  return typeof market.model === "string" && !market.model_by && !/[{}]/.test(market.model) ? { ...market, model_by: [market.model] } : market;
}

export const priced = (market, more) => post("/v1/prices", { ...lenient(market), include: TERMS, ...more });

// A result as a row of a grid, with its risk in currency.
export function rowOf(result, market) {
  const codes = (result.warnings ?? []).map((one) => one.code);
  const held = (value) => (value == null || result.notional == null ? null : (value * result.notional) / 100);
  const row = { ...result, name: bondName(result), isQuoted: Boolean(market.quotes || market.quotes_by) && !codes.includes("not_quoted") };
  const failed = Object.keys(result.errors ?? {}).map((name) => `no ${name}`);
  const notes = result.error?.detail ?? [...failed, ...codes.filter((code) => code !== "risk_to_worst")].join(" ");
  return { ...row, cheap: cheapness(row), heldDv01: held(result.dv01), heldCs01: held(result.cs01), notes };
}
