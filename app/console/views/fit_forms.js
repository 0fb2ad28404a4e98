// Forms for the common fits. Each writes a request as JSON, which can be edited for any other.

import { address, go, note, withoutBlanks } from "../address.js";
import { get, list, post } from "../api.js";
import { CURVE_KINDS, latest, namesOf } from "../desk.js";
import { button, card, field, form, h, problem, replace, valuesOf } from "../dom.js";

const numbers = (text) => text.split(/[\s,]+/).filter(Boolean).map(Number);
const READ_AS = { recovery: Number, knots: numbers, prior_by: (text) => [text], parameters_by: (text) => [text] };

async function formsOn() {
  const [yields, quotes, cds, swaptions, curves, runs] = await Promise.all([
    ...["yields", "quotes", "cds-quotes", "swaptions"].map((what) => list(`/v1/${what}`)), namesOf(CURVE_KINDS), get("/v1/runs", { limit: 1 }),
  ]);
  const usable = yields.filter((one) => ["par", "zero", "swap"].includes(one.basis));
  const history = (label, name, own) => field(label, name, { options: own.map((one) => one.name), value: latest(own)?.name });
  const date = (...lists) => field("Date", "date", { type: "date", value: lists.map((own) => latest(own)?.end).find(Boolean) });
  const name = (value) => field("Store as", "name", { value });
  const rates = () => field("Default-free curve", "rates", { options: curves });
  const recovery = () => field("Recovery", "recovery", { value: "0.4" });
  const kind = (value) => h("input", { type: "hidden", name: "kind", value });
  const groups = (...options) => field("A curve for each", "group_by", { options });
  const lastClose = runs.items[0] && (await get(`/v1/runs/${runs.items[0].id}`)).request;
  return {
    curve: ["The day's government or swap curve", () => [field("Shape", "kind", { options: CURVE_KINDS }), name("govt"), history("Yields", "yields", usable), date(quotes, usable)]],
    issuers: ["Credit curves from bonds", () => [
      kind("hazard"), name("corp"), groups("issuer", "rating", "sector", ["", "the whole market"]), history("Quotes", "quotes", quotes), date(quotes), rates(), recovery(),
      field("Recovery of", "recovery_of", { options: ["face", "treasury", "market"] }), field("Knots, years", "knots", { value: "2, 5, 10, 20" }),
      field("Loss", "loss", { options: ["robust", "squared"] }), field("Prior", "prior", { placeholder: "a hazard model" }),
    ]],
    cds: ["Credit curves from CDS", () => [kind("hazard"), name("cds"), groups("issuer"), history("CDS spreads", "cds", cds), date(cds), rates(), recovery()]],
    marks: ["Evaluated prices", () => [kind("evaluated"), name("marks"), groups("issuer"), history("Quotes", "quotes", quotes), date(quotes), rates(), field("Go on from", "parameters_by", { value: "marks.{issuer}" })]],
    volatility: ["The rate's volatility", () => [kind("hull_white"), name("hw"), ...(swaptions.length ? [history("Swaptions", "swaptions", swaptions), rates()] : [history("Yields", "yields", usable.filter((one) => one.basis !== "swap"))])]],
    other: ["Any other, as JSON", () => [], { kind: "cir", name: "rates", yields: usable[0]?.name }],
    close: ["A close, as JSON", () => [], lastClose ? undated(lastClose, latest(quotes)?.end) : { name: "close", date: latest(quotes)?.end, calibrations: [], prices: { bonds: {}, quotes: quotes[0]?.name } }],
  };
}

// A run's request, without the dates that it took from the run.
function undated({ calibrations = [], prices, ...run }, date) {
  const own = (step) => Object.fromEntries(Object.entries(step).filter(([name, value]) => !(["date", "end"].includes(name) && value === run.date)));
  return { ...run, date: date ?? run.date, calibrations: calibrations.map(own), prices: own(prices) };
}

export async function fitForm(query) {
  const forms = await formsOn();
  const picker = field("Fit", "form", { options: Object.entries(forms).map(([name, [title]]) => [name, title]), value: Object.hasOwn(forms, query.form) ? query.form : "curve" }, true);
  const [inputs, outcome] = [form("fields", () => submitter.requestSubmit()), h("div")];
  const submitter = form("fields", async ({ request }) => {
    try {
      const body = JSON.parse(request);
      const job = await post(body.prices ? "/v1/runs" : "/v1/calibrations", body);
      go(body.prices ? address("book", null, { run: job.id }) : address("fits", job.id));
    } catch (error) {
      replace(outcome, problem(error));
    }
  }, field("Request", "request", { rows: 13 }, true), button("Submit"));

  const write = (request) => (submitter.elements.request.value = JSON.stringify(request, null, 1).replace(/\[\s+([^[\]{}]*?)\s+]/g, (_, inner) => `[${inner.replace(/\s+/g, " ")}]`));
  inputs.oninput = () => write(Object.fromEntries(Object.entries(withoutBlanks(valuesOf(inputs))).map(([name, text]) => [name, READ_AS[name]?.(text) ?? text])));
  function choose() {
    const [, fields, request] = forms[picker.lastChild.value];
    replace(inputs, fields());
    if (request) write(request);
    else inputs.oninput();
  }
  picker.onchange = () => {
    note({ form: picker.lastChild.value });
    choose();
  };
  choose();
  return card("", h("div", { className: "stack" }, picker, inputs, submitter, outcome));
}
