// How numbers and bonds are written.

export function fixed(digits, scale = 1) {
  const format = new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
  return (value) => (value == null || Number.isNaN(value) ? "" : format.format(value * scale));
}

export const [amount, price, percent, bp, years] = [fixed(0), fixed(3), fixed(3, 100), fixed(1, 1e4), fixed(2)];
export const short = (value) => (typeof value === "number" ? String(Number(value.toPrecision(6))) : String(value));
export const UNITS = "Prices are per 100 of face. Yields compound as each bond's convention says, and Z-spreads continuously, over the default-free curve.";

export function bondName({ id, issuer, coupon, maturity, perpetual }) {
  if (!maturity && !perpetual) return id ?? "(no id)";
  const rate = coupon == null ? "FRN" : Number((100 * coupon).toFixed(4));
  return [issuer ?? id, rate, maturity ?? "perpetual"].filter((word) => word != null).join(" ");
}

export const yearsBetween = (first, last) => (new Date(last) - new Date(first)) / (365 * 864e5);
export const daysOn = (date, days) => new Date(new Date(date).getTime() + days * 864e5).toISOString().slice(0, 10);

// By how much a quote's spread is above its model's.
export function cheapness(row) {
  if (!row.isQuoted || row.model_price == null || !row.cs01) return null;
  const dirty = row.clean_price + row.accrued;
  return (Math.log((row.model_price + row.accrued) / dirty) * dirty) / (1e4 * row.cs01);
}
