// Every view has an address: #view/subject?query.

export const withoutBlanks = (fields) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== "" && value != null));

export function address(view, subject, query = {}) {
  const fields = String(new URLSearchParams(withoutBlanks(query)));
  return `#${view}${subject ? `/${encodeURIComponent(subject)}` : ""}${fields && `?${fields}`}`;
}

export function here() {
  const [, view, subject = "", fields = ""] = location.hash.match(/^#?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/);
  const decoded = new URLSearchParams(`s=${subject.replaceAll("+", "%2B")}`).get("s");
  return { view: view || "book", subject: decoded, query: Object.fromEntries(new URLSearchParams(fields)) };
}

// This view's address, with some fields changed.
export function changed(fields) {
  const { view, subject, query } = here();
  return address(view, subject, { ...query, ...fields });
}

// Keep the address up to date, without showing the view again.
export const note = (fields) => history.replaceState(null, "", changed(fields));

export function go(to) {
  if (location.hash === to) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = to;
}
