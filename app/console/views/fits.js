// Models and jobs, with what needs attention first.

import { address, go } from "../address.js";
import { get, list, part, send } from "../api.js";
import { beside, card, cutNotice, figures, h, link, muted, plainButton, problem, tabs, tag } from "../dom.js";
import { amount, fixed } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";
import { fitForm } from "./fit_forms.js";

const MOST_MODELS = 20_000;
const MOST_JOBS = 2000;
const GRAVE = ["outliers", "at_bound", "negative_spread", "explosive", "quotes_unvalued"];
const ORDER = "Failures come first, then fits with outliers, bounds or negative spreads, and then the others by their error in yield.";

function byAttention(rows) {
  const rank = (row) => (row.error ? 2 : Number(row.warnings?.some((one) => GRAVE.includes(one.code)) ?? 0));
  const noted = rows.map((row) => ({ ...row, name: row.name ?? "(no name)", notes: row.error?.detail ?? [...new Set(row.warnings?.map((one) => one.code))].join(" ") }));
  return noted.sort((a, b) => rank(b) - rank(a) || (b.rmse_bp ?? 0) - (a.rmse_bp ?? 0));
}

const fitColumns = [number("Bonds", "bonds", amount, { width: 80 }), number("RMSE bp", "rmse_bp", fixed(1), { width: 95 }), text("Warnings", "notes", { widthGrow: 3 })];

async function modelList() {
  const [models, failed] = await Promise.all([list("/v1/models", {}, MOST_MODELS), list("/v1/calibrations", { status: "failed" }, MOST_JOBS)]);
  const current = [...Map.groupBy(models, (model) => model.name ?? model.id).values()].map((own) => own.reduce((best, one) => (one.as_of > best.as_of ? one : best)));
  const made = new Map(models.toReversed().map((model) => [model.name, model.created_at]));
  const standing = [...Map.groupBy(failed, (job) => job.name)].map(([, [job]]) => job).filter((job) => job.name && !(made.get(job.name) > job.created_at));
  const rows = byAttention([...standing, ...current]);
  const columns = [linked("Name", "name", (row) => address(row.error ? "fits" : "models", row.id), { widthGrow: 1.5 }), text("Kind", "kind"), text("As of", "as_of", { width: 95 }), ...fitColumns];
  return [cutNotice(models, "models, the newest,"), grid(rows, columns, { groups: [["kind", "Kind"], ["as_of", "As of"]], noun: "names" }), muted("Each name's latest model. ", ORDER, " A group that failed is under its job.")];
}

async function jobList() {
  const jobs = await list("/v1/calibrations", {}, MOST_JOBS);
  const rows = jobs.map((job) => ({ ...job, name: job.name ?? "(no name)", made: new Date(job.created_at).toLocaleString("sv"), notes: job.error?.detail }));
  const columns = [linked("Name", "name", (row) => address("fits", row.id)), text("Kind", "kind"), text("Submitted", "made"), text("Status", "status"), text("Error", "notes", { widthGrow: 3 })];
  return [cutNotice(jobs, "jobs, the newest,"), grid(rows, columns, { groups: [["status", "Status"]], noun: "jobs" })];
}

async function jobView(id) {
  const job = await get(`/v1/calibrations/${part(id)}`);
  const here = location.hash;
  if (!job.finished_at) get(`/v1/calibrations/${job.id}`, { wait: 1 }).finally(() => location.hash === here && go(here));
  const cancel = !job.finished_at && plainButton("Cancel", () => send(`/v1/calibrations/${job.id}/cancel`, { method: "POST" }));
  const { summary } = job;
  const columns = [linked("Name", "name", (row) => row.model && address("models", row.model)), text("Status", "status", { width: 100 }), ...fitColumns];
  const counts = Object.entries({ ...summary?.statuses, ...Object.fromEntries(Object.entries(summary?.bonds_left_out ?? {}).map(([why, count]) => [`bonds left out: ${why}`, count])) });
  return [
    card([job.name ?? job.kind, " ", tag(job.status)],
      figures([["Kind", job.kind], ["Progress", !job.finished_at ? h("progress", { value: job.progress }) : null], ...counts.map(([what, count]) => [what, amount(count)]), ["RMSE, bp", fixed(1)(summary?.rmse_bp)], ["Result", job.model && link(address("models", job.model), "Open the model")]]),
      cancel, h("details", {}, h("summary", {}, "Request"), h("pre", {}, JSON.stringify(job.request, null, 1)))),
    job.error && problem(new Error(job.error.detail)),
    summary && job.finished_at && card("", grid(byAttention(job.children), columns, { noun: "groups" }), muted(ORDER)),
  ];
}

export async function fitsView(id, query) {
  if (id) return jobView(id);
  const tab = query.tab === "jobs" ? "jobs" : "";
  const [maker, listed] = await Promise.all([fitForm(query), tab ? jobList() : modelList()]);
  return [beside("aside", maker, card("", tabs(tab, [["", "Models", "#fits"], ["jobs", "Jobs", "#fits?tab=jobs"]]), listed))];
}
