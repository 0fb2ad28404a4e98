// Shows the view that the address names, and keeps the key, the search box and the readiness badge.

import { address, go, here } from "./address.js";
import { discard, problem } from "./dom.js";
import { bondView } from "./views/bond.js";
import { bookView } from "./views/book.js";
import { dataView } from "./views/data.js";
import { fitsView } from "./views/fits.js";
import { issuerView } from "./views/issuer.js";
import { modelView } from "./views/model.js";

const VIEWS = { book: bookView, bond: bondView, issuer: issuerView, data: dataView, fits: fitsView, models: modelView };
const EARLIER_NAMES = { price: "book", calibrate: "fits" };
const [main, key, status, find] = ["main", "#key", "#status", "#find"].map((selector) => document.querySelector(selector));
let visits = 0;

async function show() {
  const { view, subject, query } = here();
  const named = view === "models" && !subject ? "fits" : Object.hasOwn(EARLIER_NAMES, view) ? EARLIER_NAMES[view] : view;
  const name = Object.hasOwn(VIEWS, named) ? named : "book";
  const visit = ++visits;
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.hash === `#${name === "models" ? "fits" : name}` ? "page" : null;
  }
  main.ariaBusy = "true";
  const parts = await VIEWS[name](subject, query).catch((error) => [problem(error)]);
  if (visit !== visits) return;
  const hadFocus = main.contains(document.activeElement) || document.activeElement === find.elements.search;
  discard(main);
  main.replaceChildren(...parts.filter(Boolean));
  main.ariaBusy = "false";
  document.title = [subject, name[0].toUpperCase() + name.slice(1), "Obligor"].filter(Boolean).join(" · ");
  if (hadFocus) (main.querySelector("[data-first]") ?? main).focus({ preventScroll: true });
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
find.onsubmit = (event) => {
  event.preventDefault();
  go(address("bond", null, { search: find.elements.search.value.trim() }));
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, textarea, select")) return;
  event.preventDefault();
  find.elements.search.select();
});
addEventListener("hashchange", show);
setInterval(probe, 10_000);
probe();
show();
