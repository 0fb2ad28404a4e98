// Building blocks. Text only ever enters the page as text nodes.

export function h(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat(2).filter((child) => child != null && child !== false && child !== ""));
  return node;
}

export const stack = (...children) => h("div", { className: "stack" }, ...children);
export const beside = (className, ...children) => h("div", { className: `beside ${className}` }, ...children);
export const card = (title, ...children) => h("section", {}, title && h("h2", {}, title), ...children);
export const muted = (...text) => h("p", { className: "muted" }, ...text);
export const notice = (...text) => h("p", { className: "warning" }, ...text);
export const tag = (text) => h("span", { className: `tag ${text}` }, text);
export const link = (href, ...text) => h("a", { href }, ...text);
export const cutNotice = (items, what) => items.isCut && notice(`Only the first ${items.length.toLocaleString("en-US")} ${what} are shown.`);

// The node that gets the focus when its view opens.
export function first(node) {
  node.dataset.first = "";
  return node;
}

// Grids and charts must be told that they are leaving the page.
export function discard(container) {
  for (const node of container.querySelectorAll(".chart, .grid")) node.discard?.();
}

export function replace(container, ...children) {
  discard(container);
  container.replaceChildren(...children.flat(2).filter(Boolean));
}

// A place that is filled when `parts` is ready, so that the rest of a view need not wait.
export function later(parts) {
  const node = stack(muted("Working…"));
  parts.then((ready) => replace(node, ready), (error) => replace(node, problem(error)));
  return node;
}

// An option is a value, or [value, text].
export function field(label, name, properties = {}, wide = false) {
  const { options, rows, value, ...rest } = properties;
  const choice = (option) => [option].flat();
  const input = options
    ? h("select", { name, ...rest }, options.map(choice).map(([own, text]) => h("option", { value: own }, text ?? (own || "—"))))
    : h(rows ? "textarea" : "input", { name, spellcheck: false, ...(rows && { rows }), ...rest });
  if (value != null) input.value = value;
  const check = rest.type === "checkbox";
  return h("label", { className: `${check ? "check" : ""} ${wide ? "wide" : ""}` }, check ? [input, label] : [label, input]);
}

export const button = (text, properties = {}) => h("button", { className: "primary", ...properties }, text);
export const plainButton = (text, onclick) => h("button", { type: "button", onclick }, text);
export const valuesOf = (form) => Object.fromEntries(new FormData(form));

export function form(className, action, ...children) {
  const node = h("form", { className }, ...children);
  node.onsubmit = (event) => {
    event.preventDefault();
    action(valuesOf(node));
  };
  return node;
}

export const tabs = (chosen, links) =>
  h("nav", { className: "tabs", ariaLabel: "Parts" }, links.map(([name, text, href]) =>
    name === chosen ? first(h("a", { href, ariaCurrent: "page" }, text)) : link(href, text)));

// For a short list. A column is [heading, key or function, format]; one with a format holds numbers.
export function table(rows, columns, empty = "None.") {
  if (!rows.length) return muted(empty);
  const cell = (row, [, pick, format]) => {
    const value = typeof pick === "function" ? pick(row) : row[pick];
    const long = typeof value === "string" && value.length > 50;
    return h("td", { className: format ? "number" : long ? "prose" : "" }, value == null ? "" : format ? format(value) : value);
  };
  const head = h("tr", {}, columns.map(([title, , format]) => h("th", { className: format ? "number" : "" }, title)));
  const line = (row) => h("tr", { className: row.chosen ? "chosen" : "" }, columns.map((column) => cell(row, column)));
  return h("div", { className: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, rows.map(line))));
}

export const figures = (pairs) =>
  h("dl", {}, pairs.filter(([, value]) => value != null && value !== "").map(([name, value]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value))));

export const warnings = (notices = []) => notices.map(({ code, message }) => notice(h("b", {}, code), ` ${message}`));

export function problem(error) {
  const rows = error.problem?.rows;
  const listed = rows && table(rows, [["Row", "row", String], ["Fault", "detail"]]);
  return h("section", { role: "alert" }, h("p", { className: "problem" }, error.message), listed);
}

export function flatten(value, prefix = "") {
  if (value === null || typeof value !== "object") return [[prefix.slice(0, -1), value]];
  return Object.entries(value).flatMap(([key, part]) => flatten(part, `${prefix}${key}.`));
}
