// Price one bond, or a book of stored bonds, and download the result.

import { list, post, sendJson, withoutBlanks } from "./api.js";
import { button, card, field, figures, fixed, form, h, muted, stack, table, warnings } from "./dom.js";

const [PRICE, PERCENT, BP] = [fixed(3), fixed(3, 100), fixed(1, 1e4)];
const COLUMNS = [
  ["Bond", "id"], ["Settles", "settlement"], ["Clean", "clean_price", PRICE], ["Model", "model_price", PRICE], ["Accrued", "accrued", PRICE],
  ["Yield %", "yield", PERCENT], ["Worst %", "yield_to_worst", PERCENT], ["Z, bp", "z_spread", BP], ["OAS, bp", "oas", BP],
  ["Duration", "modified_duration", fixed(2)], ["Effective", "effective_duration", fixed(2)], ["DV01", "dv01", fixed(4)], ["Exercise", "exercise"],
];
const number = (text, scale = 1) => (text === "" ? null : Number((Number(text) * scale).toPrecision(15)));

function requestFrom(values) {
  const { date, model, benchmark, quotes, kappa, sigma } = values;
  const request = withoutBlanks({ date, model, benchmark });
  const curve = model || benchmark;
  request.measures = ["settlement", "clean_price", "accrued", "yield", "yield_to_worst", "modified_duration", "dv01"];
  if (model) request.measures.push("model_price");
  if (curve) request.measures.push("z_spread");
  if (sigma) {
    request.hull_white = { kappa: number(kappa), sigma: number(sigma, 1e-4) };
    request.measures.push("oas", "effective_duration");
  }
  if (values.what === "stored bonds") return { ...request, ...withoutBlanks({ quotes }), bonds: withoutBlanks({ issuer: values.issuer }) };
  const calls = values.call_date ? [{ date: values.call_date, price: number(values.call_price) }] : [];
  const bond = { coupon: number(values.coupon, 0.01), maturity: values.maturity, convention: values.convention, calls };
  return { ...request, items: [withoutBlanks({ bond, clean_price: number(values.clean_price) })] };
}

async function download(request) {
  const href = URL.createObjectURL(await (await sendJson("/v1/prices?format=csv", request)).blob());
  h("a", { href, download: `prices-${request.date}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function results(reply) {
  const rows = reply.results;
  const notes = (row) => row.error?.detail ?? [...row.warnings.map((w) => w.code), ...Object.values(row.errors ?? {}).map((e) => e.detail)].join(", ");
  const distinct = new Map(rows.flatMap((row) => row.warnings ?? []).map((warning) => [warning.code, warning]));
  return card(
    "Prices",
    figures([["priced", rows.length - reply.failed], ["failed", reply.failed], ["state of", reply.as_of], ["quote revision", reply.revision]]),
    reply.model && muted(reply.model),
    table(rows, [...COLUMNS.filter(([, name]) => rows.some((row) => name in row)), ["Notes", notes]]),
    warnings([...distinct.values()]),
  );
}

export async function priceView() {
  const [models, quotes, bonds] = await Promise.all(["models", "quotes", "bonds"].map((what) => list(`/v1/${what}`)));
  const choices = (rows, name) => ({ options: ["", ...[...new Set(rows.map((row) => row[name]).filter(Boolean))].sort()] });
  const amount = (value = "") => ({ type: "number", step: "any", value });
  const outcome = stack(card("Prices", muted("Choose stored bonds, or describe one, and press Price.")));
  const parts = {
    "stored bonds": [field("Issuer", "issuer", choices(bonds, "issuer")), field("At the quotes of", "quotes", choices(quotes, "name"))],
    "one bond": [
      field("Coupon, %", "coupon", amount(5)),
      field("Maturity", "maturity", { type: "date", value: `${new Date().getFullYear() + 10}-06-15` }),
      field("Convention", "convention", { options: ["us_corporate", "us_treasury", "uk_gilt", "eur"] }),
      field("Clean price", "clean_price", amount()),
      field("Callable from", "call_date", { type: "date" }),
      field("Call price", "call_price", amount(100)),
    ],
  };
  const pricer = form(
    outcome,
    async (values, pressed) => {
      const request = requestFrom(values);
      if (pressed === "download") await download(request);
      return results(await post("/v1/prices", request));
    },
    field("Price", "what", { options: Object.keys(parts) }),
    field("Date", "date", { type: "date", required: true, value: models[0]?.as_of ?? new Date().toLocaleDateString("sv") }),
    Object.values(parts).flat(),
    field("Model", "model", choices(models, "name")),
    field("Benchmark", "benchmark", choices(models, "name")),
    field("Hull–White σ, bp", "sigma", { ...amount(), placeholder: "none: to worst" }),
    field("Hull–White κ", "kappa", amount(0.03)),
    button("Price", "price"),
    button("Download CSV", "download", false),
  );
  const { what } = pricer.elements;
  what.onchange = () => {
    for (const [name, labels] of Object.entries(parts)) for (const label of labels) label.style.display = name === what.value ? "" : "none";
  };
  what.onchange();
  return [card("Request", pricer), outcome];
}
