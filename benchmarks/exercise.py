"""The OAS of ten-year Bermudan callables over HTTP, against QuantLib's tree at 200 steps."""

from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.measure import Row, cost, deployed, side_by_side, speedup
from tests.support.api import DATE
from tests.support.quantlib import THIRTY_360, WHOLE_DAY_CURVE, ql_curve, ql_date, ql_schedule

KAPPA, SIGMA = 0.03, 0.012
CALLS = [
    {"date": f"{year}-{month}-15", "price": 100}
    for year in range(2027, 2034)
    for month in ("01", "07")
]
TERMS = {"maturity": "2034-01-15", "calls": CALLS, "call_style": "bermudan"}


def quantlib_oas(items, steps):
    today = ql.Settings.instance().evaluationDate = ql_date(DATE)
    curve, spreads = ql_curve(today, WHOLE_DAY_CURVE), []
    par = ql.BondPrice(100, ql.BondPrice.Clean)
    for item in items:
        calls = [ql.Callability(par, ql.Callability.Call, ql_date(call["date"])) for call in CALLS]
        schedule = ql_schedule(ql_date("2024-01-15"), ql_date(TERMS["maturity"]))
        bond = ql.CallableFixedRateBond(
            0,
            100,
            schedule,
            [item["bond"]["coupon"]],
            THIRTY_360,
            ql.Unadjusted,
            100,
            ql_date("2024-01-15"),
            calls,
        )
        bond.setPricingEngine(
            ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, KAPPA, SIGMA), steps)
        )
        spreads.append(
            bond.OAS(
                item["clean_price"],
                curve,
                ql.Actual365Fixed(),
                ql.Continuous,
                ql.NoFrequency,
                today,
            )
        )
    return np.array(spreads)


def _against_the_oas(oas, bermudan, american):
    for style, items in (("Bermudan", bermudan), ("American", american)):
        alone, with_key_rates = side_by_side(
            partial(oas, items), partial(oas, items, "key_rate_dv01")
        )
        what = f"Key rates of the {style} callables, with their OAS"
        yield cost(what, with_key_rates / 1000, "the OAS alone", alone / 1000, at_most=2)

    terms = {"maturity": "2054-01-15", "calls": [{"date": "2053-07-15", "price": 100}]}
    bond = terms | {"coupon": 0.055, "make_whole": {"spread": 0.0025}}
    whole = [item | {"bond": bond} for item in bermudan]
    called, ours = side_by_side(partial(oas, bermudan), partial(oas, whole))
    yield cost("OAS of a 30-year make-whole", ours / 1000, "the Bermudan", called / 1000, at_most=4)


def run():
    random = np.random.default_rng(0)
    items = [
        {
            "bond": TERMS | {"coupon": random.uniform(0.045, 0.07)},
            "clean_price": random.uniform(92, 101),
        }
        for _ in range(1000)
    ]
    american = [
        item | {"bond": item["bond"] | {"calls": CALLS[:1], "call_style": "american"}}
        for item in items
    ]
    with deployed() as deployment:
        api = deployment.serve().api()

        def oas(batch, *others):
            request = {
                "model": WHOLE_DAY_CURVE,
                "settlement": DATE,
                "hull_white": {"kappa": KAPPA, "sigma": SIGMA},
                "measures": ["oas", *others],
            }
            return np.array([result["oas"] for result in api.prices(batch, **request)])

        peer, ours, open_ended = side_by_side(
            lambda: quantlib_oas(items[:4], 200), lambda: oas(items), lambda: oas(american)
        )
        peer = "QuantLib", peer / 4
        yield speedup("OAS of 1,000 Bermudan callables, a bond", ours / 1000, *peer, at_least=100)
        what = "The same, callable on any day"
        yield speedup(what, open_ended / 1000, *peer, at_least=100, remark=" for the Bermudan")
        yield from _against_the_oas(oas, items, american)
        fine = quantlib_oas(items[:4], 1600)
        own, theirs = (
            1e4 * np.abs(found - fine).max()
            for found in (oas(items[:4]), quantlib_oas(items[:4], 200))
        )
        yield Row(
            "Largest OAS gap to the tree at 1,600 steps",
            f"{own:.3f} bp",
            f"200 steps, {theirs:.3f} bp",
            own / theirs,
            at_most=1,
        )
