// Building blocks. Text only ever enters the page as text nodes.

export function h(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export const stack = (...children) => h("div", { className: "stack" }, ...children);
export const card = (title, ...children) => h("section", {}, h("h2", {}, title), ...children);
export const muted = (text) => h("p", { className: "muted" }, text);
export const tag = (text) => h("span", { className: `tag ${text}` }, text);
export const modelLink = (id, text) => h("a", { href: `#models/${id}` }, text);

export const fixed = (digits, scale = 1) => (value) =>
  (value * scale + 0).toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
export const short = (value) => (typeof value === "number" ? String(Number(value.toPrecision(6))) : String(value));

export function field(label, name, properties = {}, wide = false) {
  const { options, rows, ...rest } = properties;
  const input = options
    ? h("select", { name, ...rest }, options.map((value) => h("option", { value }, value || "—")))
    : h(rows ? "textarea" : "input", { name, spellcheck: false, ...(rows && { rows }), ...rest });
  const check = rest.type === "checkbox";
  const parts = check ? [input, label] : [label, input];
  return h("label", { className: `${check ? "check" : ""} ${wide ? "wide" : ""}` }, parts);
}

export const button = (text, value, primary = true) =>
  h("button", { value, className: primary ? "primary" : "" }, text);

// `action(values, button)` gives what to show in `output`; a failure is shown there instead.
export function form(output, action, ...children) {
  const node = h("form", {}, ...children);
  node.onsubmit = async (event) => {
    event.preventDefault();
    const pressed = event.submitter;
    pressed.disabled = true;
    try {
      output.replaceChildren(...[await action(Object.fromEntries(new FormData(node)), pressed.value)].flat());
    } catch (error) {
      output.replaceChildren(problem(error));
    }
    pressed.disabled = false;
  };
  return node;
}

// A column is [heading, key or function, format]; one with a format holds numbers.
export function table(rows, columns, most = 1000) {
  if (!rows.length) return muted("Nothing yet.");
  const cell = (row, [, pick, format]) => {
    const value = typeof pick === "function" ? pick(row) : row[pick];
    const long = typeof value === "string" && value.length > 50;
    const shown = value == null ? "" : format ? format(value) : value;
    return h("td", { className: format ? "number" : long ? "prose" : "" }, shown);
  };
  const head = h("tr", {}, columns.map(([title, , format]) => h("th", { className: format ? "number" : "" }, title)));
  const line = (row) => h("tr", { className: row.chosen ? "chosen" : "" }, columns.map((column) => cell(row, column)));
  return h(
    "div",
    { className: "scroll" },
    h("table", {}, h("thead", {}, head), h("tbody", {}, rows.slice(0, most).map(line))),
    rows.length > most && muted(`The first ${most} of ${rows.length} rows.`),
  );
}

export const figures = (pairs) =>
  h("dl", {}, pairs.filter(([, value]) => value != null).map(([name, value]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value))));

export const warnings = (notices = []) =>
  notices.map(({ code, message }) => h("p", { className: "warning" }, h("b", {}, code), ` ${message}`));

export function problem(error) {
  const rows = error.problem?.rows;
  const listed = rows && table(rows, [["Row", "row", String], ["Fault", "detail"]]);
  return h("section", { role: "alert" }, h("p", { className: "problem" }, error.message), listed);
}

export function flatten(value, prefix = "") {
  if (value === null || typeof value !== "object") return [[prefix.slice(0, -1), value]];
  return Object.entries(value).flatMap(([key, part]) => flatten(part, `${prefix}${key}.`));
}
