// The public API, with the key that this tab holds.

export async function send(path, options = {}) {
  const key = sessionStorage.getItem("key");
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  if (response.status === 401) problem.detail = "Enter a valid API key at the top right.";
  throw Object.assign(new Error(problem.detail), { problem });
}

export const get = async (path) => (await send(path)).json();

export const sendJson = (path, body) =>
  send(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const post = async (path, body) => (await sendJson(path, body)).json();

export const list = async (path, limit = 1000) => (await get(`${path}?limit=${limit}`)).items;

export const withoutBlanks = (fields) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== "" && value != null));
