// A run's exceptions, to be ticked off. The ticks stay in this browser.

import { address } from "../address.js";
import { list } from "../api.js";
import { MOST_ROWS, priced } from "../desk.js";
import { card, cutNotice, h, muted } from "../dom.js";
import { amount, bondName, fixed } from "../figures.js";
import { grid, linked, number, text } from "../grid.js";

export async function exceptions({ run, market, fields }) {
  const found = await list(`/v1/runs/${run.id}/exceptions`, {}, MOST_ROWS);
  const items = [...new Set(found.map((one) => one.id).filter(Boolean))].map((bond) => ({ bond }));
  const terms = items.length ? (await priced({ date: market.date }, { items, measures: ["settlement"] })).results : [];
  const names = new Map(terms.map((one, place) => [items[place].bond, bondName(one)]));
  const seen = new Set(JSON.parse(localStorage.getItem(run.id) ?? "[]"));
  const left = h("b", { role: "status" });
  const count = () => (left.textContent = `${amount(found.length - seen.size)} still to see`);

  function tick(cell) {
    const { place, name, code } = cell.getData();
    const onchange = ({ target }) => {
      seen[target.checked ? "add" : "delete"](place);
      localStorage.setItem(run.id, JSON.stringify([...seen]));
      count();
    };
    return h("input", { type: "checkbox", checked: seen.has(place), ariaLabel: `Seen: ${name} ${code}`, onchange });
  }

  count();
  const rows = found.map((one) => ({ ...one, name: names.get(one.id) ?? "the book" }));
  const columns = [
    text("Seen", "seen", { formatter: tick, headerSort: false, width: 56 }),
    linked("Bond", "name", (row) => row.id && address("bond", row.id, fields), { width: 210 }), text("Id", "id", { width: 120 }), text("Code", "code", { width: 120 }),
    number("Size, per 100", "size", fixed(2), { width: 115 }), number("In currency", "amount", amount, { width: 110 }), text("Model", "model_name", { width: 130 }), text("Why", "detail"),
  ];
  return [cutNotice(found, "exceptions"), card("", grid(rows, columns, { groups: [["code", "Code"], ["model_name", "Model"]], actions: [left], noun: "exceptions" }), muted("Worst first. The size is by how much the mark may be wrong. Ticks are kept in this browser only."))];
}
