// The public API, with the key that this tab holds.

import { withoutBlanks } from "./address.js";

const PAGE = 10_000;

export async function send(path, options = {}) {
  const key = sessionStorage.getItem("key");
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  if (response.status === 401) problem.detail = "Enter a valid API key at the top right.";
  throw Object.assign(new Error(problem.detail), { problem });
}

export const url = (path, query = {}) => `${path}?${new URLSearchParams(withoutBlanks(query))}`;
export const part = encodeURIComponent;
export const get = async (path, query) => (await send(url(path, query))).json();

export const sendJson = (path, body) =>
  send(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const post = async (path, body) => (await sendJson(path, body)).json();

// All of a list, or its first `most` items: then it `isCut`, and the view must say so.
export async function list(path, query = {}, most = Infinity) {
  const items = [];
  let cursor;
  do {
    const page = await get(path, { ...query, cursor, limit: Math.min(PAGE, most - items.length) });
    for (const item of page.items) items.push(item);
    cursor = page.next_cursor;
  } while (cursor && items.length < most);
  return Object.assign(items, { isCut: Boolean(cursor) });
}

export async function download(response, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: name });
  link.click();
  URL.revokeObjectURL(link.href);
}
