"""Books over HTTP, from the request's bytes to the reply's, against a QuantLib loop.

Both go from terms and a price to all the default measures, on a stored curve.
"""

import datetime as dt
import gc
import sys
from pathlib import Path

import numpy as np
import orjson
import psutil
import pyarrow as pa
import QuantLib as ql

from benchmarks.measure import Row, cost, deployed, side_by_side, speedup
from demo.simulate import CALLABLE
from tests.support.api import DATE
from tests.support.models import EXPLODING
from tests.support.quantlib import THIRTY_360, WHOLE_DAY_CURVE, ql_curve, ql_date, ql_schedule
from tests.support.tables import arrow_bytes

COMPARED = [
    *("clean_price", "dirty_price", "accrued", "yield", "macaulay_duration", "modified_duration"),
    *("convexity", "dv01", "model_price", "z_spread"),
]
"""The default measures, but for the dates and those to worst, which a plain bond repeats."""
FIELDS = {"date": DATE, "settlement": DATE, "model": "curve"}


def book(count, **terms):
    """Semiannual bonds of 1 to 30 years, with coupons to a thousandth of a percent."""
    random, today = np.random.default_rng(0), dt.date.fromisoformat(DATE)
    maturities = (
        today + dt.timedelta(days) for days in random.integers(400, 30 * 365, count).tolist()
    )
    return [
        {
            "bond": {
                "coupon": round(random.uniform(0.01, 0.09), 5),
                "maturity": str(day.replace(day=min(day.day, 27))),
                **terms,
            },
            "clean_price": round(random.uniform(85, 110), 3),
        }
        for day in maturities
    ]


def quantlib_loop(items):
    today = ql.Settings.instance().evaluationDate = ql_date(DATE)
    curve, results = ql_curve(today, WHOLE_DAY_CURVE), []
    curve.enableExtrapolation()
    engine, actual = ql.DiscountingBondEngine(curve), ql.Actual365Fixed()
    for item in items:
        schedule = ql_schedule(today - 365, ql_date(item["bond"]["maturity"]))
        bond = ql.FixedRateBond(
            0, 100, schedule, [item["bond"]["coupon"]], THIRTY_360, ql.Unadjusted
        )
        bond.setPricingEngine(engine)
        price = ql.BondPrice(item["clean_price"], ql.BondPrice.Clean)
        rate = ql.InterestRate(
            bond.bondYield(price, THIRTY_360, ql.Compounded, 2), THIRTY_360, ql.Compounded, 2
        )
        macaulay = ql.BondFunctions.duration(bond, rate, ql.Duration.Macaulay)
        modified = ql.BondFunctions.duration(bond, rate, ql.Duration.Modified)
        risk = macaulay, modified, ql.BondFunctions.convexity(bond, rate)
        accrued = bond.accruedAmount()
        prices = item["clean_price"], item["clean_price"] + accrued, accrued
        spread = ql.BondFunctions.zSpread(
            bond, price, curve.currentLink(), actual, ql.Continuous, ql.Annual
        )
        results.append(
            (*prices, rate.rate(), *risk, modified * prices[1] / 1e4, bond.cleanPrice(), spread)
        )
    return results


def megabytes(server, figure):
    """VmRSS for now, or VmHWM for the peak so far."""
    if sys.platform != "linux":
        return psutil.Process(server.popen.pid).memory_info().rss / 2**20
    with Path(f"/proc/{server.popen.pid}/status").open() as status:
        return next(int(line.split()[1]) for line in status if line.startswith(figure)) / 1024


def sender(api, body, **query):
    """An action that sends the body's bytes, and gives the reply's."""
    data = body if isinstance(body, bytes) else orjson.dumps(FIELDS | body)
    return lambda: api.send("/v1/prices", data, **query).raise_for_status().content


def as_table(items):
    rows = [item["bond"] | {"clean_price": item["clean_price"]} for item in items]
    table = pa.Table.from_pylist(rows)
    return arrow_bytes(table.set_column(1, "maturity", table["maturity"].cast(pa.date32())))


def run():
    small, large = book(10_000), as_table(book(100_000))
    gc.freeze()
    with deployed() as deployment:
        server = deployment.serve()
        api = server.api()
        api.post("/v1/models", {"name": "curve", "as_of": DATE, "parameters": WHOLE_DAY_CURVE})
        found = [[r[name] for name in COMPARED] for r in api.prices(small[:500], **FIELDS)]
        np.testing.assert_allclose(found, quantlib_loop(small[:500]), atol=1e-5)

        idle, in_arrow = megabytes(server, "VmRSS"), sender(api, large, format="arrow", **FIELDS)
        peer, ours = side_by_side(lambda: quantlib_loop(small[:2000]), in_arrow, repeats=7)
        what = "100,000 bonds, Arrow in and out, a bond"
        yield speedup(what, ours / 1e5, "QuantLib", peer / 2000, at_least=100)
        grown = megabytes(server, "VmHWM") - idle
        yield Row("Its peak memory over idle", f"{grown:.0f} MB", "300 MB", grown / 300, at_most=1)
        yield from _json_books(api, small)


def _json_books(api, items):
    ids = [f"B{number:05}" for number in range(len(items))]
    stored = [item | {"bond": name} for name, item in zip(ids, items, strict=True)]
    api.post("/v1/bonds", [item["bond"] | {"id": n} for n, item in zip(ids, items, strict=True)])
    quotes = [{"date": DATE, "id": i["bond"], "clean_price": i["clean_price"]} for i in stored]
    api.post("/v1/quotes/closes", quotes)
    callables = book(len(items), calls=[{"date": "2023-09-20", "price": 100}])
    bodies = {
        "10,000 inline bonds, JSON": ({"items": items}, 35),
        "10,000 stored bonds, by id": ({"items": stored}, 35),
        "10,000 stored bonds, by selection": ({"bonds": {}}, 35),
        "The same, at stored quotes": ({"bonds": {}, "quotes": "closes"}, None),
        "10,000 open callables on `callable_intensity`": (
            {"items": callables, "model": CALLABLE},
            5,
        ),
    }
    senders = [sender(api, body) for body, _ in bodies.values()]
    peer, *times = side_by_side(lambda: quantlib_loop(items[:2000]), *senders, repeats=9)
    for (what, (_, target)), ours in zip(bodies.items(), times, strict=True):
        remark = " for plain bonds" * ("callable" in what)
        yield speedup(f"{what}, a bond", ours / len(items), "QuantLib", peer / 2000, target, remark)

    # The model's prices explode after 36 years, so only valuing the long bonds shows the fault.
    sound = [{"bond": item["bond"]} for item in items]
    too_long = {"bond": {"coupon": 0.05, "maturity": "2080-01-15"}}
    mixed = [too_long if place % 10 == 0 else item for place, item in enumerate(sound)]
    in_json, in_csv, clean, failing = side_by_side(
        senders[0],
        sender(api, {"items": items}, format="csv"),
        sender(api, {"items": sound, "model": EXPLODING}),
        some_fail := sender(api, {"items": mixed, "model": EXPLODING}),
        repeats=15,
    )
    assert orjson.loads(some_fail())["failed"] == 1000
    yield cost("10,000 bonds with a CSV reply", in_csv, "JSON", in_json, at_most=1)
    yield cost("The model fails 1,000 of 10,000 items", failing, "none fails", clean, at_most=2)
