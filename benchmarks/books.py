"""Books over HTTP, with the client's JSON work, against a QuantLib loop in this process."""

import datetime as dt
import gc
import json
import sys
from pathlib import Path

import numpy as np
import orjson
import psutil
import QuantLib as ql

from benchmarks.measure import Row, cost, deployed, side_by_side, speedup
from demo.simulate import CALLABLE
from tests.support.api import DATE
from tests.support.quantlib import THIRTY_360, WHOLE_DAY_CURVE, ql_curve, ql_date, ql_schedule

MEASURES = ["model_price", "yield", "modified_duration", "convexity", "z_spread"]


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
        risk = (
            ql.BondFunctions.duration(bond, rate, ql.Duration.Modified),
            ql.BondFunctions.convexity(bond, rate),
        )
        spread = ql.BondFunctions.zSpread(
            bond, price, curve.currentLink(), actual, ql.Continuous, ql.Annual
        )
        results.append((bond.cleanPrice(), rate.rate(), *risk, spread))
    return results


def peak_megabytes(server):
    if sys.platform != "linux":
        return psutil.Process(server.popen.pid).memory_info().rss / 2**20
    with Path(f"/proc/{server.popen.pid}/status").open() as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def run():
    small, large = book(10_000), book(100_000)
    callables = book(10_000, calls=[{"date": "2023-09-20", "price": 100}])
    gc.freeze()
    with deployed() as deployment:
        server = deployment.serve()
        api = server.api()

        def price(items, model=WHOLE_DAY_CURVE, measures=MEASURES, codec=orjson):
            request = {"date": DATE, "settlement": DATE, "model": model, "measures": measures}
            reply = api.send("/v1/prices", codec.dumps(request | {"items": items}))
            return codec.loads(reply.raise_for_status().content)["results"]

        found = [[result[name] for name in MEASURES] for result in price(small[:500])]
        np.testing.assert_allclose(found, quantlib_loop(small[:500]), atol=1e-5)
        peer, ours, plain, everything, called = side_by_side(
            lambda: quantlib_loop(small[:2000]),
            lambda: price(small),
            lambda: price(small, codec=json),
            lambda: price(small, measures=None),
            lambda: price(callables, CALLABLE),
            repeats=11,
        )
        peer = "QuantLib", peer / 2000
        yield speedup(
            "10,000 bonds, the peer's five measures, a bond", ours / 1e4, *peer, at_least=20
        )
        yield speedup("The same with `json` in the client, not `orjson`", plain / 1e4, *peer)
        yield speedup("All 14 default measures", everything / 1e4, *peer)
        what = "10,000 callables on `callable_intensity`, a bond"
        yield speedup(what, called / 1e4, *peer, at_least=5, remark=" for plain bonds")
        few, many = side_by_side(
            lambda: price(small, measures=None), lambda: price(large, measures=None), repeats=3
        )
        what = "100,000 bonds, default measures, a bond"
        yield cost(what, many / 1e5, "10,000 bonds", few / 1e4, at_most=1.3)
        peak = peak_megabytes(server)
        yield Row(
            "The API process's peak memory after that",
            f"{peak:.0f} MB",
            "1,024 MB",
            peak / 1024,
            at_most=1,
        )
