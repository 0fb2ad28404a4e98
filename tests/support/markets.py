"""Markets to load into a service: the demo's simulated one, and the real ones."""

import csv
import datetime as dt
from collections import defaultdict

import numpy as np
import pyarrow as pa

from demo import simulate
from tests.support.api import CURVE, DATE
from tests.support.models import hazard
from tests.support.resources import real_data
from tests.support.tables import arrow_bytes

PAPER_TENORS = [0.25, 0.5, 1, 2, 3, 5, 7, 10]
PAPER_CIR = {
    "kind": "cir",
    "yields": "h15",
    "start": "1982-01-01",
    "end": "2014-06-30",
    "sampling": "monthly_mean",
    "tenors": PAPER_TENORS,
}
BANK_RATES = {
    "kind": "cir",
    "name": "ust",
    "yields": "h15",
    "start": "1982-01-01",
    "end": "2023-06-30",
    "tenors": PAPER_TENORS,
}
SIMONS_FIT = {
    "kind": "essentially_affine",
    "yields": "fb",
    "start": "1976-09-01",
    "end": "1997-12-31",
    "factor_count": 2,
    "tenors": [1, 2, 5, 7, 10],
}
TREASURY_FIT = {
    "kind": "svensson",
    "name": "govt",
    "quotes": "us",
    "date": "2023-04-14",
    "bonds": {"issuer": "UST", "min_years": 0.25},
}
FUND_FIT = {
    "kind": "hazard",
    "rates": "govt",
    "quotes": "fund",
    "date": "2024-04-25",
    "recovery": 0.4,
    "recovery_of": "face",
    "knots": [2, 5, 10, 20],
}
FUND_CLOSE = {
    "name": "close",
    "date": FUND_FIT["date"],
    "calibrations": [
        {"kind": "zero_curve", "name": "govt", "yields": "h15"},
        FUND_FIT | {"name": "corp", "group_by": "issuer"},
    ],
    "prices": {
        "positions": "fund",
        "quotes": "fund",
        "model_by": ["corp.{issuer}"],
        "measures": [
            "clean_price",
            "model_price",
            "yield",
            "z_spread",
            "modified_duration",
            "dv01",
            "cs01",
            "key_rate_dv01",
        ],
        "totals_by": ["issuer", "maturity_bucket"],
    },
}

ISSUER_FITS = FUND_FIT | {"rates": "curve", "quotes": "q", "date": DATE, "name": "corp"}


def load_demo(api):
    api.post("/v1/yields/par", (simulate.MARKET / "yields.csv").read_bytes(), basis="par")
    api.post("/v1/bonds", (simulate.MARKET / "bonds.csv").read_bytes())
    api.post("/v1/quotes/market", (simulate.MARKET / "quotes.csv").read_bytes())


def load_h15(api):
    return api.post("/v1/yields/h15", real_data("yields/h15-daily.csv").read_bytes(), basis="par")


def load_fama_bliss(api):
    content = real_data("yields/fama-bliss-1970-2000.txt").read_bytes()
    return api.post("/v1/yields/fb", content, basis="zero", tenor_unit="months")


def load_bonds(api, folder, name):
    api.post("/v1/bonds", real_data(f"{folder}/bonds.csv").read_bytes())
    api.post(f"/v1/quotes/{name}", real_data(f"{folder}/quotes.csv").read_bytes())


def load_fund(api):
    """A real fund's bonds, quotes and positions, and the day's Treasury curve as `govt`."""
    load_h15(api)
    load_bonds(api, "credit-2024-04-25", "fund")
    api.post("/v1/positions/fund", real_data("credit-2024-04-25/positions.csv").read_bytes())
    api.calibrate(kind="zero_curve", name="govt", yields="h15", date=FUND_FIT["date"])


def load_issuers(api, issuers):
    """Simulated: ten bonds each, quoted off one of twenty curves with 3 bp of noise."""
    random, today, count = np.random.default_rng(0), dt.date.fromisoformat(DATE), 10 * issuers
    ids = [f"B{number:06}" for number in range(count)]
    terms = {
        "id": ids,
        "issuer": [f"I{number // 10}" for number in range(count)],
        "coupon": random.uniform(0.02, 0.08, count).round(4),
        "maturity": [today + dt.timedelta(int(n)) for n in random.integers(400, 11_000, count)],
    }
    api.post("/v1/bonds", arrow_bytes(pa.table(terms)))
    for level in range(20):
        curve = hazard("face", *(0.003 * (level + 1) * step for step in (0.7, 1, 1.2)))
        api.post("/v1/models", {"name": f"level{level}", "as_of": DATE, "parameters": curve})
    levels = random.integers(20, size=issuers).repeat(10)
    items = [{"bond": bond, "model": f"level{n}"} for bond, n in zip(ids, levels, strict=True)]
    results = api.prices(items, measures=["clean_price", "dv01"])
    prices = [r["clean_price"] + 3 * random.normal() * r["dv01"] for r in results]
    dated = {"date": [today] * count, "id": ids}
    api.post("/v1/quotes/q", arrow_bytes(pa.table(dated | {"clean_price": prices})))
    api.post("/v1/positions/p", arrow_bytes(pa.table(dated | {"notional": [1e6] * count})))
    api.post("/v1/models", {"name": "curve", "as_of": DATE, "parameters": CURVE})


def load_zero_rates(api, name, dates, tenors, rates, basis="zero"):
    api.post(
        f"/v1/yields/{name}", simulate.yield_file(dates, tenors, rates), basis=basis, unit="percent"
    )


def load_cir_history(api, years, seed, noise=2e-4):
    """Simulated zero rates under the name `zero`; returns the dates and the true models."""
    dates, tenors = simulate.month_ends(2024 - years, years), np.array(PAPER_TENORS, float)
    models = simulate.monthly_path(simulate.CIR, len(dates), seed)
    errors = noise * np.random.default_rng(seed).normal(size=(len(dates), len(tenors)))
    load_zero_rates(api, "zero", dates, tenors, [model.yields(tenors) for model in models] + errors)
    return dates, models


def load_marks(api):
    """Three banks' weekly quotes with half removed, and a Treasury curve for each day."""
    load_h15(api)
    load_bonds(api, "marks", "marks")
    days = {"start": "2019-07-01", "end": "2023-07-31"}
    api.calibrate(kind="zero_curve", name="govt", yields="h15", **days)


def hidden_marks(api, measures=(), **request):
    """By issuer: the result of each removed quote, and that of its bond's mark on the day."""
    by_date, found = defaultdict(list), defaultdict(list)
    for row in csv.DictReader(real_data("marks/hidden.csv").read_text().splitlines()):
        by_date[row["date"]].append({"bond": row["id"], "clean_price": float(row["clean_price"])})
    request |= {"include": ["issuer"], "measures": ["clean_price", "z_spread", *measures]}
    for date, quoted in by_date.items():
        marks = api.prices([{"bond": item["bond"]} for item in quoted], date=date, **request)
        for quote, mark in zip(api.prices(quoted, date=date, **request), marks, strict=True):
            found[quote["issuer"]].append((date, quote, mark))
    return found
