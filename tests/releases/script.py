"""What a recorded release stores, and what it is asked. All the data is simulated."""

from urllib.parse import quote

import numpy as np

from demo import simulate
from demo.run import CALIBRATIONS, DATE
from tests.releases.desk import desk_calls, get, post, store_desk
from tests.support.markets import load_demo, load_zero_rates

_SINCE = {"start": "2022-01-01"}
_GOVERNMENT = {"rates": "govt", "date": DATE}
_FITS = [
    *(fit | _SINCE if fit["kind"] in ("cir", "gaussian_var") else fit for fit in CALIBRATIONS),
    {"kind": "zero_curve", "name": "boot", "yields": "par", "start": "2025-10-01"},
    {"kind": "nelson_siegel", "name": "ns", "yields": "par", "date": DATE},
    {"kind": "gaussian_var", "name": "latent", "yields": "par", "factor_count": 2, **_SINCE},
    {"kind": "essentially_affine", "name": "vasicek", "yields": "par"},
    {
        "kind": "hazard",
        "name": "CRUX-face",
        "quotes": "market",
        "bonds": {"issuer": "CRUX"},
        "recovery": 0.4,
        "recovery_of": "face",
        "knots": [5],
        **_GOVERNMENT,
    },
    {
        "kind": "merton",
        "name": "firm",
        "equity": {"value": 40, "volatility": 0.5, "debt": 60, "tenor": 5},
        **_GOVERNMENT,
    },
    {
        "kind": "stationary_leverage",
        "name": "Ba",
        "rates": "vasicek",
        "date": DATE,
        "leverage": 0.535,
        "payout": 0.06,
        "loadings": [0, -0.0686, 0.31],
        "risk_premium": 0.0547,
        "recovery": 0.5131,
        "default_frequency": {"tenor": 10, "probability": 0.2},
        "long_run_leverage": 0.38,
    },
    {
        "kind": "two_factor_vasicek",
        "name": "gauss",
        "yields": "par",
        "spreads": "spreads",
        "rates": "govt",
    },
]
_AFFINE = {
    "kind": "affine",
    "delta0": 0,
    "delta": [1],
    "kappa": [[0.3]],
    "theta": [0.04],
    "sigma": [[0.08]],
    "alpha": [0],
    "beta": [[1]],
    "state": [0.03],
}
_PLAIN = {"issuer": "ODD", "coupon": 0.06, "maturity": "2033-06-15"}
_PAR_CALL = [{"date": "2033-03-15", "price": 100}]
_TERMS = {
    "first": {"dated_date": "2025-09-01", "first_coupon": "2026-06-15", "day_count": "ACT/ACT"},
    "last": {"last_regular_coupon": "2033-02-28", "end_of_month": True, "frequency": 4},
    "steps": {"coupon_steps": [{"date": "2029-06-15", "coupon": 0.07}], "redemption": 101},
    "sinks": {"sinking_fund": [{"date": "2030-06-15", "amount": 40}], "payment_roll": "following"},
    "put": {"puts": [{"date": "2029-06-15", "price": 100}], "seniority": "senior"},
    "bermudan": {
        "calls": [{"date": "2028-06-15", "price": 103}, {"date": "2030-06-15", "price": 100}],
        "call_style": "bermudan",
        "call_notice_days": 30,
    },
    "whole": {"calls": _PAR_CALL, "make_whole": {"spread": 0.003, "until": "2033-03-15"}},
    "gilt": {"convention": "uk_gilt", "sector": "Gouvernement étranger"},
}
_MEASURES = [
    *("cash_flows", "yields_to_call", "g_spread", "oas", "option_value", "effective_duration"),
    *("effective_convexity", "key_rate_dv01", "cs01", "default_probability", "expected_loss"),
    *("jump_to_default", "make_whole_price", "decomposition"),
]

_BY_ISSUER = next(fit for fit in CALIBRATIONS if "group_by" in fit)
QUEUED = [{"kind": "zero_curve", "name": "queued", "yields": "par"}, _BY_ISSUER | {"name": "later"}]
SLOW_GROUPS = _BY_ISSUER | {"name": "split", "recovery": "fit", "loss": "robust"}


def store_everything(api):
    """Every kind of model, bonds with every term, corrections, and a job that failed."""
    load_demo(api)
    dates, random = simulate.month_ends(2021, 5), np.random.default_rng(0)
    spreads = 0.01 + 0.002 * np.sin(np.arange(60) / 5) + 3e-4 * random.normal(size=60)
    load_zero_rates(api, "spreads", dates, [1], spreads[:, None], basis="spread")
    api.post("/v1/bonds", [_PLAIN | terms | {"id": name} for name, terms in _TERMS.items()])
    api.post("/v1/bonds", [_PLAIN | _TERMS["put"] | {"id": "put", "rating": "BB"}])
    api.post("/v1/yields/par", [{"date": DATE, "tenor": "4Y", "yield": 0.02}])
    api.post("/v1/quotes/desk", [{"date": DATE, "id": "put", "bid": 99, "ask": 100}])
    api.post("/v1/quotes/desk", [{"date": DATE, "id": "put", "clean_price": 101.5}])
    for fit in _FITS:
        job = api.job(**fit)
        assert job["status"] == "succeeded", job
    api.post("/v1/models", {"name": "affine", "as_of": DATE, "parameters": _AFFINE})
    unmatched = _FITS[-3] | {"equity": {"value": 1e9, "volatility": 0.01, "debt": 1, "tenor": 5}}
    assert api.job(**unmatched)["status"] == "failed"
    store_desk(api)


def calls(api):
    """Requests that change nothing, and whose replies do not depend on the open jobs."""
    for path in ("bonds?limit=1000", "bonds/put?version=1", "bonds?issuer=ODD&limit=2", "yields"):
        yield get(f"/v1/{path}")
    for path in ("quotes", "quotes/desk", "quotes/desk?revision=1", "yields/par?start=2025-11-01"):
        yield get(f"/v1/{path}")
    for job in api.get("/v1/calibrations", limit=1000)["items"]:
        if job["status"] in ("succeeded", "failed"):
            yield get(f"/v1/calibrations/{job['id']}")
    for model in api.get("/v1/models", limit=1000)["items"]:
        if not model["name"].startswith(("split", "desk-")):
            yield from _calls_on(model)
    yield from _price_calls()
    yield from desk_calls(api)
    outlook = {"model": "var", "horizons": [1, 2], "tenors": [2, 10]}
    yield post("/v1/forecasts", outlook)
    option = {"type": "put", "expiry": 1, "maturity": 5, "strike": 90}
    yield post("/v1/options", {"model": "vasicek", "options": [option]})
    yield post("/v1/bonds?dry_run=true", (simulate.MARKET / "bonds.csv").read_text())
    whole = "id,issuer,coupon,maturity,call_date,call_price,make_whole_spread\n"
    yield post("/v1/bonds?dry_run=true", whole + "whole,ODD,6,2033-06-15,2033-03-15,100,0.3\n")
    yield post("/v1/yields/par?dry_run=true", "Date;3 Mo\n31.01.2026;4,25\n")
    yield post("/v1/quotes/desk?dry_run=true", "date,id,price\n2026-01-02,put,99-16+\n")
    yield post("/v1/quotes/desk", "date,id,price\n2026-01-02,put,abc\n")
    yield post("/v1/calibrations", {"kind": "cir", "yields": "absent"})
    yield get("/v1/models/absent")


def _calls_on(model):
    name = quote(model["name"])
    yield from map(get, (f"/v1/models?name={name}", f"/v1/models/{name}"))
    yield get(f"/v1/models/{model['id']}/history")
    yield post("/v1/curves", {"model": model["name"], "tenors": [1, 5, 10], "recovery": 0.4})
    bonds = ("ACME-5.5-2032", "ACME-6.75-2035", "ACME-5.75-2034", "first", "sinks")
    items = [{"bond": bond} for bond in bonds]
    yield post("/v1/prices", {"date": DATE, "model": model["name"], "items": items})


def _price_calls():
    items = [{"bond": name, "clean_price": 98.5, "notional": 1e6} for name in _TERMS]
    scenario = {"name": "up", "rate_shift": 0.01, "rate_shifts": {"2Y": 0.001}, "spread_shift": 0}
    book = {"date": DATE, "model": "corp.BOLT", "items": [*items, {"bond": "absent"}]}
    risk = book | {"measures": _MEASURES, "scenarios": [scenario]}
    optimal = risk | {"hull_white": {"kappa": 0.03, "sigma": 0.01}}
    for request in (book, risk, optimal, book | {"benchmark": "boot", "settlement": DATE}):
        yield post("/v1/prices", request)
    yield post("/v1/prices?format=csv", risk)
    quotes = {"dirty_price": 99, "yield": 0.07, "z_spread": 0.01, "oas": 0.01}
    inline = [{"bond": _PLAIN, name: value} for name, value in quotes.items()]
    yield post("/v1/prices", book | {"items": inline, "spread_compounding": "semiannual"})
    yield post("/v1/prices", {"date": DATE, "bonds": {"issuer": "BOLT"}, "quotes": "market"})
    pinned = {"quotes": "desk", "revision": 1, "items": [{"bond": "put", "bond_version": 1}]}
    yield post("/v1/prices", {"date": DATE} | pinned)
    yield post("/v1/prices", book | {"date": "2026-06-30"})
    yield post("/v1/prices", book | {"items": [{"bond": _PLAIN | {"coupon": 6}}]})
    yield get(f"/v1/prices/z_spread?bond=put&date={DATE}&model=govt&clean_price=97")
