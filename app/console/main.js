// Routes the address's fragment to a view, and keeps the key and the readiness badge.

import { calibrateView } from "./calibrate.js";
import { dataView } from "./data.js";
import { problem } from "./dom.js";
import { modelsView } from "./models.js";
import { priceView } from "./price.js";

const VIEWS = { data: dataView, calibrate: calibrateView, models: modelsView, price: priceView };
const [main, key, status] = ["main", "#key", "#status"].map((selector) => document.querySelector(selector));
let visits = 0;

async function show() {
  const [name, argument] = (location.hash.slice(1) || "models").split("/");
  const visit = ++visits;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  const parts = await (Object.hasOwn(VIEWS, name) ? VIEWS[name] : modelsView)(argument).catch((error) => [problem(error)]);
  if (visit !== visits) return;
  for (const plot of main.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  main.replaceChildren(...parts);
}

async function probe() {
  const reply = await fetch("/readyz").then((response) => response.json()).catch(() => ({ title: "No answer" }));
  status.textContent = reply.status === "ready" ? `ready · ${reply.workers} worker${reply.workers > 1 ? "s" : ""}` : reply.title;
  status.className = `tag ${reply.status === "ready" ? "ready" : "down"}`;
}

key.value = sessionStorage.getItem("key") ?? "";
key.onchange = () => {
  sessionStorage.setItem("key", key.value.trim());
  show();
};
addEventListener("hashchange", show);
setInterval(probe, 10_000);
probe();
show();
