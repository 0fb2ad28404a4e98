"""Funds' files: invented ones, rounded as managers round theirs, and the check of a real one."""

import csv
import io
from typing import NamedTuple

import numpy as np

DATES = {"date": "2021-12-31", "settlement": "2022-01-01"}
MEASURES = ["dirty_price", "yield", "yield_to_worst", "modified_duration", "duration_to_worst"]
HEADER = (
    "Name,Sector,Asset Class,Market Value,Par Value,ISIN,Price,Currency,YTM (%),FX Rate,Maturity,"
    "Coupon (%),Mod. Duration,Yield to Call (%),Yield to Worst (%),Real Duration,Market Currency,"
    "Accrual Date"
)


def invented_fund(api, holdings, rates=None, dates=DATES):
    """A simulated manager's file, from true terms and local clean prices."""
    items = [{"bond": bond, "clean_price": price} for bond, price in holdings]
    lines = [f"Fund Holdings as of,{dates['date']}", HEADER]
    for (bond, price), true in zip(
        holdings, api.prices(items, measures=MEASURES, **dates), strict=True
    ):
        currency = bond.get("currency", "USD")
        rate, coupon = (rates or {}).get(currency, 1), 100 * bond.get("coupon", 0.009) + 1e-9
        cells = [
            bond.get("issuer", "ALDER CORP"),
            "Energy",
            "Fixed Income",
            1e4 * true["dirty_price"] / rate,
        ]
        cells += [
            "1000000",
            bond["id"],
            price / rate,
            "USD",
            100 * true["yield"],
            rate,
            bond["maturity"],
        ]
        cells += [coupon, true["modified_duration"], "-", 100 * true["yield_to_worst"]]
        cells += [true["duration_to_worst"], currency, bond.get("dated_date", "-")]
        lines.append(",".join(cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells))
    return "\n".join(lines)


class Tie(NamedTuple):
    """Shares of the fund's value, and its means, ours beside the manager's."""

    ties: float
    silently_off: float
    yields: tuple[float, float]
    durations: tuple[float, float]


def tie_of(api, name, content):
    """From a price request on what was stored, and not from the load's own report."""
    lines = content.decode("utf-8-sig").splitlines(keepends=True)
    header = next(place for place, line in enumerate(lines) if line.startswith("Name,"))
    table = csv.DictReader(io.StringIO("".join(lines[header:])))
    rows = {row["ISIN"]: row for row in table if row["Asset Class"] == "Fixed Income"}
    book = {"positions": name, "quotes": name, "measures": ["clean_price", *MEASURES]}
    results = [r for r in api.post("/v1/prices", book | DATES)["results"] if r["id"] in rows]

    def theirs(column):
        cells = (rows[r["id"]][column].replace(",", "") for r in results)
        return np.array([np.nan if cell == "-" else float(cell) for cell in cells])

    def ours(measure):
        return np.array([r.get(measure) for r in results], float)

    value, duration, rate = (
        theirs("Market Value"),
        theirs("Real Duration"),
        theirs("Yield to Worst (%)") / 100,
    )
    dirty = 100 * value / theirs("Par Value") * ours("clean_price") / theirs("Price")
    rounding = 0.005 / (theirs("Price") * np.maximum(duration, 0.01))
    ties = (abs(ours("dirty_price") - dirty) <= 0.1) & (
        abs(ours("yield_to_worst") - rate) <= 3e-4 + rounding
    )
    ties &= abs(ours("duration_to_worst") - duration) <= 0.1 + 0.01 * duration
    warns = np.array(
        [
            "error" in r or any(w["code"].startswith("terms_") for w in r["warnings"])
            for r in results
        ]
    )
    weights, priced = value / value.sum(), np.isfinite(ours("yield_to_worst") + rate + duration)

    def mean(figures):
        return float(np.average(figures[priced], weights=weights[priced]))

    means = [
        (mean(ours(m)), mean(t))
        for m, t in (("yield_to_worst", rate), ("duration_to_worst", duration))
    ]
    return Tie(float(weights[ties].sum()), float(weights[~ties & ~warns].sum()), *means)
