// Charts, drawn by Plotly.

import { card, h } from "./dom.js";

const COLOURS = ["#1660a8", "#e07b18", "#17734a", "#b3261e", "#7454b3", "#5d6b7a", "#0f9bab"];

// Plotly reads labels as markup.
export const literal = (text) => String(text).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
export const scaled = (values, scale) => values.map((value) => (value == null ? null : value * scale));
export const line = (name, x, y, more = {}) => ({ name: literal(name), x, y, mode: "lines", line: { width: 1.6 }, ...more });
export const dots = (name, x, y, more = {}) => ({ name: literal(name), x, y, mode: "markers", marker: { size: 5 }, ...more });
export const bars = (name, x, y, more = {}) => ({ name: literal(name), x: x.map(literal), y, type: "bar", ...more });

// It loads while the first view waits for its data.
const library = new Promise((onload, onerror) => document.head.append(h("script", { src: "/console/vendor/plotly-basic.min.js", onload, onerror })));

// `xTitle` may be settings of the axis instead.
function draw(node, traces, xTitle, yTitle) {
  const axis = (text) => ({ title: { text: literal(text), standoff: 6 }, gridcolor: "#edf0f4", zerolinecolor: "#c3ccd6", automargin: true });
  const layout = {
    margin: { l: 44, r: 8, t: 6, b: 34 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#5d6b7a" },
    colorway: COLOURS,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: { ...(typeof xTitle === "string" ? axis(xTitle) : { ...axis(""), ...xTitle }), ...(traces[0]?.type === "bar" && { type: "category" }) },
    yaxis: axis(yTitle),
  };
  // The node needs its size, which it has only once it is in the page.
  const sized = new ResizeObserver(async () => {
    if (!node.clientWidth) return;
    sized.disconnect();
    await library;
    if (!node.isConnected) return;
    node.discard = () => Plotly.purge(node);
    Plotly.react(node, traces, layout, { displayModeBar: false, responsive: true });
  });
  sized.observe(node);
  return node;
}

const canvas = () => h("div", { className: "chart" });
export const chart = (title, traces, xTitle, yTitle) => card(title, draw(canvas(), traces.filter(Boolean), xTitle, yTitle));

// A chart of one of `choices` at a time.
export function pickedChart(title, choices, chosen, tracesOf, yTitle) {
  const node = canvas();
  const picker = h("select", { ariaLabel: "Series" }, choices.map((value) => h("option", { value, selected: value === chosen }, value)));
  picker.onchange = () => draw(node, tracesOf(picker.value), "", yTitle);
  picker.onchange();
  return card([title, picker], node);
}
