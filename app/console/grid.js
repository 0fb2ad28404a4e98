// A long list, in Tabulator. Its filter, grouping and order are kept in the address.
// Tabulator reads a string from a formatter as markup, so every one here gives a node.

import { here, note } from "./address.js";
import { field, h, link } from "./dom.js";
import { amount } from "./figures.js";

const ROW_HEIGHT = 25;
const WIDEST_TEXT = 230;
const PADDING = 19;
const SELDOM_GIVEN = ["rating", "sector", "seniority"];
const ruler = new OffscreenCanvas(1, 1).getContext("2d");

// A column is made by one of these three. `more` goes to Tabulator, but for `sums`.
export const text = (title, name, more = {}) => ({ title, field: name, sorter: "string", formatter: (cell) => h("span", { title: cell.getValue() ?? "" }, cell.getValue()), ...more });

export const linked = (title, name, target, more = {}) =>
  text(title, name, { formatter: (cell) => h("span", {}, target(cell.getData()) ? link(target(cell.getData()), cell.getValue()) : cell.getValue()), ...more });

export const number = (title, name, format, more = {}) => ({
  title, field: name, format, sorter: "number", sorterParams: { alignEmptyValues: "bottom" }, headerSortStartingDir: "desc",
  hozAlign: "right", headerHozAlign: "right", formatter: (cell) => h("span", {}, format(cell.getValue())), ...more,
});

// A sum is left out if a term is missing, or if the rows are in several currencies.
function sums(rows, columns) {
  const priced = rows.filter((row) => !row.error);
  const isMixed = new Set(priced.map((row) => row.currency)).size > 1;
  return columns.filter((column) => column.sums).map(({ title, field: name, format }) => {
    const isWhole = !isMixed && priced.length && priced.every((row) => row[name] != null);
    return isWhole && `${title} ${format(priced.reduce((sum, row) => sum + row[name], 0))}`;
  }).filter(Boolean);
}

// Wide enough for its title and its longest entry, so that no digit is hidden.
function fitted({ sums: _sums, format, ...column }, rows, font) {
  const widthOf = (words, weight = "") => Object.assign(ruler, { font: `${weight} ${font}` }).measureText(words).width + PADDING;
  const values = rows.map((row) => row[column.field]).filter((value) => value != null);
  const written = format && values.length ? [Math.min, Math.max].map((pick) => format(values.reduce((a, b) => pick(a, b)))) : values.map(String);
  const longest = written.sort((a, b) => b.length - a.length).slice(0, 20).map((words) => widthOf(words));
  const entries = Math.min(Math.max(0, ...longest), column.field === "notes" ? 100 : WIDEST_TEXT);
  return { ...column, minWidth: Math.ceil(Math.max(widthOf(column.title, "bold"), entries)) };
}

function forTheKeyboard(node) {
  for (const header of node.querySelectorAll(".tabulator-col")) header.tabIndex = 0;
  node.onkeydown = (event) => {
    if (event.key === "Enter" && event.target.matches(".tabulator-col")) event.target.click();
    const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
    const next = step && event.target.closest(".tabulator-row")?.[step]?.querySelector("a, input, button");
    if (!next) return;
    event.preventDefault();
    next.focus();
  };
}

// `groups` are [field, label]. `prefix` tells this grid's fields in the address from another's.
// A label that no row has gets no column.
export function grid(rows, offered, { groups = [], sort, height = "100%", prefix = "", actions = [], noun = "rows" } = {}) {
  const [FILTER, GROUP, SORT] = ["filter", "group", "sort"].map((name) => prefix + name);
  const { query } = here();
  const columns = offered.filter((one) => !SELDOM_GIVEN.includes(one.field) || rows.some((row) => row[one.field] != null));
  const words = rows.map((row) => columns.filter((one) => !one.format).map((one) => row[one.field] ?? "").join(" ").toLowerCase());
  const data = rows.map((row, place) => ({ ...row, place }));
  const filter = field("Filter", FILTER, { type: "search", value: query[FILTER] });
  const grouping = groups.length > 0 && field("Group by", GROUP, { options: ["", ...groups], value: query[GROUP] ?? "" });
  const [count, node] = [h("span", { className: "muted count", role: "status" }), h("div", { className: "grid" })];
  const order = (query[SORT] ?? sort ?? "").match(/^(-?)(.*)$/);

  function matching() {
    const wanted = filter.lastChild.value.toLowerCase().split(/\s+/);
    const shown = data.filter((row) => wanted.every((word) => words[row.place].includes(word)));
    const counted = `${shown.length < data.length ? `${amount(shown.length)} of ` : ""}${amount(data.length)} ${data.length === 1 ? noun.replace(/s$/, "") : noun}`;
    count.textContent = [counted, ...sums(shown, columns)].join(" · ");
    return shown;
  }

  const groupBy = () => grouping && grouping.lastChild.value && ((row) => row[grouping.lastChild.value] ?? "?");
  const sized = new ResizeObserver(() => {
    if (!node.clientWidth) return;
    sized.disconnect();
    const { fontSize, fontFamily } = getComputedStyle(node);
    const table = new Tabulator(node, {
      data: matching(), index: "place", height, rowHeight: ROW_HEIGHT, layout: "fitColumns", nestedFieldSeparator: false, keybindings: false,
      columns: columns.map((column) => fitted(column, rows, `${fontSize} ${fontFamily}`)),
      columnDefaults: { resizable: "header" },
      initialSort: columns.some((one) => one.field === order[2]) ? [{ column: order[2], dir: order[1] ? "desc" : "asc" }] : [],
      placeholder: "None.",
      groupBy: groupBy() || false, groupStartOpen: false, groupToggleElement: "header",
      groupHeader: (value, size, own) => h("button", { type: "button" }, h("b", {}, String(value)), ` · ${[amount(size), ...sums(own, columns)].join(" · ")}`),
    });
    table.on("tableBuilt", () => {
      forTheKeyboard(node);
      table.on("dataSorted", ([sorter]) => {
        const now = sorter && `${sorter.dir === "desc" ? "-" : ""}${sorter.field}`;
        if (now && node.isConnected) note({ [SORT]: now === sort ? "" : now });
      });
      filter.oninput = () => {
        note({ [FILTER]: filter.lastChild.value });
        table.replaceData(matching());
      };
      if (grouping) grouping.onchange = () => {
        note({ [GROUP]: grouping.lastChild.value });
        table.setGroupBy(groupBy() || false);
      };
    });
    node.discard = () => table.destroy();
  });
  sized.observe(node);
  return h("div", { className: `listing ${height === "100%" ? "tall" : ""}` }, h("div", { className: "tools" }, filter, grouping, count, actions), h("div", { className: "holder" }, node));
}
