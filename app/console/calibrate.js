// Submit a calibration, and watch the jobs.

import { get, list, post, send } from "./api.js";
import { button, card, field, form, h, modelLink, muted, problem, stack, table, tag } from "./dom.js";

// A first request for each kind, on the data and models that are stored.
function templates(yields, quotes, bonds, models) {
  const named = (...kinds) => models.find((model) => model.name && kinds.includes(model.kind))?.name ?? `a ${kinds[0]} model`;
  const [history, prices] = [yields[0]?.name ?? "a yield history", quotes[0]?.name ?? "a quote history"];
  const issuer = bonds.find((bond) => bond.issuer && bond.convention !== "us_treasury")?.issuer ?? "an issuer";
  const curve = named("svensson", "zero_curve", "nelson_siegel");
  const firm = { name: `${issuer}-firm`, rates: curve, quotes: prices, bonds: { issuer } };
  const call = { credit: named("duffee"), quotes: prices, bonds: { issuer, callable: true } };
  return {
    cir: { name: "rates", yields: history, sampling: "monthly", factor_count: 2 },
    svensson: { name: "curve", yields: history },
    nelson_siegel: { name: "curve", yields: history },
    zero_curve: { name: "curve", yields: history },
    gaussian_var: { name: "var", yields: history, lags: 1, factor_count: 3 },
    essentially_affine: { name: "gaussian", yields: history, factor_count: 1 },
    hazard: { name: "corp", rates: curve, quotes: prices, bonds: { convention: "us_corporate" }, recovery: 0.4, knots: [2, 5, 10], group_by: "issuer" },
    duffee: { name: issuer, rates: named("cir"), quotes: prices, bonds: { issuer, callable: false } },
    callable_intensity: { name: `${issuer}-call`, ...call },
    make_whole_intensity: { name: `${issuer}-make-whole`, ...call },
    two_factor_vasicek: { name: "risky", yields: history, spreads: "a spread history" },
    merton: firm,
    black_cox: { ...firm, recovery: 0.4 },
    stationary_leverage: { ...firm, rates: named("essentially_affine"), recovery: 0.4, loadings: [0, -0.07, 0.26], kappa: 0.3 },
  };
}

function jobTable(jobs, refresh) {
  const cancel = (job) => h("button", { onclick: () => send(`/v1/calibrations/${job.id}/cancel`, { method: "POST" }).then(() => refresh(), refresh) }, "Cancel");
  const outcome = (job) => {
    if (job.model) return modelLink(job.model, "Open model");
    if (job.status === "succeeded") return h("a", { href: `#calibrate/${job.id}` }, "Open groups");
    return job.finished_at ? job.error?.detail : cancel(job);
  };
  return table(jobs, [
    ["Submitted", (job) => new Date(job.created_at).toLocaleString("sv")],
    ["Name", "name"],
    ["Kind", "kind"],
    ["Status", (job) => tag(job.status)],
    ["Progress", (job) => h("progress", { value: job.progress })],
    ["Seconds", (job) => job.finished_at && job.started_at && (new Date(job.finished_at) - new Date(job.started_at)), (ms) => (ms / 1000).toFixed(1)],
    ["Outcome", outcome],
  ]);
}

export async function calibrateView(parent) {
  const requests = templates(...(await Promise.all(["yields", "quotes", "bonds", "models"].map((what) => list(`/v1/${what}`)))));
  const [outcome, jobs] = [stack(), h("div")];
  let timer;
  async function refresh(error) {
    clearTimeout(timer);
    if (error) outcome.replaceChildren(problem(error));
    const path = `/v1/calibrations?limit=200${parent ? `&parent=${encodeURIComponent(parent)}` : ""}`;
    const rows = await get(path).then((page) => page.items, () => null);
    if (rows) jobs.replaceChildren(jobTable(rows, refresh));
    clearTimeout(timer);
    timer = setTimeout(() => jobs.isConnected && refresh(), rows?.some((job) => !job.finished_at) ? 400 : 3000);
  }
  const submitter = form(
    outcome,
    async ({ request }) => {
      const job = await post("/v1/calibrations", JSON.parse(request));
      await refresh();
      return muted(`Accepted as ${job.id}.`);
    },
    field("Kind", "kind", { options: Object.keys(requests) }, true),
    field("Request", "request", { rows: 18 }, true),
    button("Calibrate"),
  );
  const { kind, request } = submitter.elements;
  kind.onchange = () => (request.value = JSON.stringify({ kind: kind.value, ...requests[kind.value] }, null, 2));
  kind.onchange();
  await refresh();
  return [card("New calibration", submitter), stack(outcome, card(parent ? "Groups" : "Jobs", jobs))];
}
