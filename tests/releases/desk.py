"""The simulated desk of a recorded release: its histories, aliases, retirements and runs."""

from urllib.parse import quote

from demo.run import DATE
from tests.support import closes
from tests.support.api import CURVE

DAYS = closes.DAYS
HISTORIES = ("yields", "quotes", "positions", "cds-quotes", "swaptions", "series")

_MARKS = {"kind": "evaluated", "name": "marks", "rates": "rates", "quotes": "market"}
_MARKS |= {"bonds": {"issuer": ["ACME", "BOLT"]}, "group_by": "issuer", "market": "index"}
_ON_SWAPS = {"rates": "sofr-curve", "date": DATE}
_FITS = [
    {"kind": "spread_index", "name": "index", "rates": "rates", "quotes": "market"}
    | {"bonds": {"currency": "USD"}},
    _MARKS | {"start": "2024-01-01", "end": "2025-11-30"},
    _MARKS | {"parameters_by": ["marks.{issuer}"], "date": DATE},
    {"kind": "zero_curve", "name": "sofr-curve", "yields": "swaps", "interpolation": "log_linear"},
    {"kind": "hazard", "name": "cds", "cds": "names", "group_by": "issuer", "recovery": 0.4}
    | _ON_SWAPS,
    {"kind": "hull_white", "name": "hw", "swaptions": "vols", **_ON_SWAPS},
    {"kind": "hull_white", "name": "hw-realised", "yields": "par", "sampling": "monthly"},
]
_FLOATING = {"index": "sofr", "tenor": "3M", "margin": 0.012}
_HYBRID = {"coupon": 0.05, "calls": [{"date": "2030-06-15", "price": 100}]}
_TERMS = {
    "floater": {"maturity": "2030-03-17", "floating": _FLOATING | {"floor": 0.02}},
    "overnight": {
        "maturity": "2029-03-29",
        "floating": _FLOATING | {"tenor": "1D", "lookback_days": 1, "observation_shift": True},
    },
    "hybrid": {"maturity": "2031-06-15", "floating": _FLOATING | {"start": "2030-06-15"}} | _HYBRID,
    "perpetual": {"perpetual": True, "first_coupon": "2020-06-15"} | _HYBRID,
    "bill": {"convention": "us_bill", "maturity": "2026-06-18"},
    "unknown-calls": {"coupon": 0.07, "maturity": "2032-06-15", "calls_unknown": True},
    "US0000000AA1": {"coupon": 0.05, "maturity": "2034-06-15", "aliases": ["0000000AA"]},
}
_STERLING = {"id": "sterling", "issuer": "NEW", "currency": "GBP", "calendar": "UK"}
_STERLING |= {"maturity": "2030-03-17", "floating": _FLOATING | {"index": "sonia"}}

CLOSE = closes.CLOSE | {
    "calibrations": [
        step
        | {"name": f"desk-{step['name']}"}
        | ({"rates": "desk-govt"} if "rates" in step else {})
        for step in closes.CLOSE["calibrations"]
    ],
    "prices": closes.PRICES
    | {"model_by": ["desk-corp.{issuer}", "desk-market"], "totals_by": ["rating"]},
}
_WIDE_PRICES = {
    "bonds": {"issuer": ["ODD", "NEW"], "currency": "USD"},
    "model": "corp.BOLT",
    "measures": ["clean_price", "worst_date", "cash_flows", "key_rate_dv01", "oas"],
    "scenarios": [{"name": "up", "rate_shift": 0.01}],
    "include": ["issuer", "maturity"],
}
_SLOW_PRICES = CLOSE["prices"] | {"measures": ["clean_price", "model_price", "key_rate_dv01"]}
IN_PARTS = {"name": "close", "date": DAYS[-1], "prices": _SLOW_PRICES}
"""It is recorded while it is open, with only some of its parts priced."""
QUEUED = CLOSE | {"name": "queued"}
PART_SIZE = 2


def store_desk(api):
    _store_histories(api)
    api.post("/v1/bonds", [terms | {"id": name, "issuer": "NEW"} for name, terms in _TERMS.items()])
    api.post("/v1/bonds", [_STERLING])
    for fit in _FITS:
        job = api.job(**fit)
        assert job["status"] == "succeeded", job
    _store_closes(api)
    api.post("/v1/bonds/bill/retire")
    retired = api.post("/v1/models", {"name": "retired", "as_of": DATE, "parameters": CURVE})
    api.post(f"/v1/models/{retired['id']}/retire")


def _rates(date, by_tenor):
    return [{"date": date, "tenor": tenor, "yield": rate} for tenor, rate in by_tenor.items()]


def _store_histories(api):
    fixings = [_rates(f"2025-12-{day}", {"1D": 0.039, "3M": 0.04}) for day in range(10, 32)]
    api.post("/v1/yields/sofr", [one for day in fixings for one in day], basis="fixing")
    swaps = {"1Y": 0.036, "2Y": 0.035, "5Y": 0.036, "10Y": 0.039, "30Y": 0.041, "40Y": 0.09}
    api.post("/v1/yields/swaps", _rates(DATE, swaps), basis="swap")
    api.delete("/v1/yields/swaps", tenor="40Y")
    api.post(
        "/v1/cds-quotes/names", "ticker,1Y,5Y,10Y\nACME,50,90,120\nBOLT,80,150,190\n", date=DATE
    )
    corrected = {"date": DATE, "issuer": "ACME", "tenor": "5Y", "spread": 0.0095}
    api.post("/v1/cds-quotes/names", [corrected])
    api.delete("/v1/cds-quotes/names", issuer="BOLT", tenor="10Y")
    api.post("/v1/swaptions/vols", "expiry,2Y,10Y\n1Y,105,92\n5Y,98,86\n10Y,90,80\n", date=DATE)
    api.post("/v1/series/macro", "date,CPI,output gap\n2025-11-30,311.2,-0.4\n2025-12-31,312,0\n")
    api.delete("/v1/series/macro", series="CPI", end="2025-11-30")
    # These come before the bond's terms, so they are stored under its alias.
    api.post("/v1/quotes/early", [{"date": DATE, "id": "0000000AA", "clean_price": 97.5}])
    api.post("/v1/positions/early", [{"date": DATE, "id": "0000000AA", "notional": 1e6}])


def _store_closes(api):
    quoted = closes.load_desk(api)
    mistyped = {"date": DAYS[1], "id": "I1-3", "clean_price": quoted[DAYS[1]]["I1-3"] - 9}
    api.post("/v1/quotes/q", [mistyped])
    api.delete("/v1/quotes/q", id="I0-2", start=DAYS[1], end=DAYS[1])
    api.post("/v1/positions/p", [{"date": DAYS[0], "id": "absent", "notional": 1e5}])
    api.delete("/v1/positions/p", id="absent")
    runs = [CLOSE | {"date": day} for day in DAYS[:2]]
    runs.append({"name": "wide", "date": DATE, "prices": _WIDE_PRICES})
    for request in runs:
        run = api.run(**request)
        assert run["status"] == "succeeded", run
    too_few = {"kind": "svensson", "name": "thin", "quotes": "q", "bonds": {"issuer": "I3"}}
    failing = too_few | {"kind": "hazard", "rates": "desk-govt", "recovery": "fit", "knots": [1, 2]}
    steps = [CLOSE["calibrations"][0], failing]
    assert api.run(**CLOSE | {"name": "fails", "calibrations": steps})["status"] == "failed"


def get(path):
    return {"method": "GET", "path": path, "body": None}


def post(path, body):
    return {"method": "POST", "path": path, "body": body}


def desk_calls(api):
    for kind in HISTORIES[2:]:
        yield get(f"/v1/{kind}")
    for kind in HISTORIES:
        for history in api.get(f"/v1/{kind}")["items"]:
            for revision in range(1, history["revision"] + 1):
                yield get(f"/v1/{kind}/{history['name']}?revision={revision}&limit=3")
    for path in (
        "0000000AA",
        "I1-3/marks?end=2024-03-14",
        "?retired=true",
        "?search=acme%205%2028",
    ):
        yield get(f"/v1/bonds/{path}".replace("/?", "?"))
    yield from map(get, ("/v1/models?retired=true", "/v1/models/retired", "/v1/measures"))
    yield get("/v1/quotes/early?id=US0000000AA1")
    for run in api.get("/v1/runs")["items"]:
        if run["status"] in ("succeeded", "failed"):
            parts = ("", "/results", "/results?format=csv", "/results?limit=3", "/exceptions")
            yield from (get(f"/v1/runs/{quote(run['id'])}{part}") for part in parts)
    yield from _price_calls()
    yield from _book_calls()


def _price_calls():
    items = [{"bond": name, "clean_price": 100.5} for name in _TERMS]
    request = {"date": DATE, "items": items, "model": "cds.ACME", "benchmark": "sofr-curve"}
    of_swaps = ["i_spread", "asset_swap_spread", "discount_margin", "cds_basis", "cs01_by_tenor"]
    yield from (post("/v1/prices", request | more) for more in ({}, {"measures": of_swaps}))
    yield post("/v1/prices", request | {"hull_white": "hw", "measures": ["oas", "option_value"]})
    marked = {"bonds": {"issuer": ["ACME", "BOLT"]}, "model_by": ["marks.{issuer}"]}
    yield post("/v1/prices", {"date": DATE} | marked)
    yield post("/v1/prices", {"date": DATE, "positions": "early", "quotes": "early"})
    contracts = [
        {"tenor": "5Y", "coupon": 0.01, "notional": 1e7} | q for q in ({}, {"spread": 0.02})
    ]
    yield post("/v1/cds", {"date": DATE, "model": "cds.ACME", "items": contracts})


def _book_calls():
    book = {"positions": "p", "quotes": "q", "model_by": CLOSE["prices"]["model_by"]}
    on_the_day = book | {"date": DAYS[1], "totals_by": ["issuer"]}
    yield post("/v1/prices", on_the_day)
    yield post("/v1/prices", on_the_day | {"revision": 1, "positions_revision": 2})
    yield post(
        "/v1/attribution", book | {"start": DAYS[0], "end": DAYS[1], "benchmark": "desk-govt"}
    )
    hedges = {"bonds": [{"bond": "I0-0"}, {"bond": "I1-7"}]}
    yield post("/v1/hedges", book | {"date": DAYS[1], "hedges": hedges})
    past = {"history": {"yields": "par"}, "confidence": 0.95}
    yield post("/v1/value-at-risk", on_the_day | past)
