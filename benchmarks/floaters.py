"""Compounded overnight floaters over HTTP, against a QuantLib loop, from terms and a price."""

import datetime as dt

import numpy as np
import QuantLib as ql

from benchmarks.books import FIELDS, book, sender
from benchmarks.measure import deployed, side_by_side, speedup
from tests.support.api import DATE
from tests.support.bonds import floating, load_fixings, simulated_fixing
from tests.support.quantlib import WHOLE_DAY_CURVE, ql_curve, ql_date, ql_overnight_bond

MEASURES = ["accrued", "model_price", "z_spread"]


def floaters(count):
    """One to ten years, with a two-day shift."""
    random, today = np.random.default_rng(0), dt.date.fromisoformat(DATE)
    items = []
    for item in book(count):
        day = today + dt.timedelta(int(random.integers(400, 3650)))
        terms = floating(
            tenor="1D", margin=item["bond"]["coupon"] / 5, lookback_days=2, observation_shift=True
        )
        maturity = str(day.replace(day=min(day.day, 27)))
        items.append(
            {"bond": {"maturity": maturity} | terms, "clean_price": 95 + item["clean_price"] / 20}
        )
    return items


def quantlib_loop(items):
    today = ql.Settings.instance().evaluationDate = ql_date(DATE)
    index, results = ql.Sofr(curve := ql_curve(today, WHOLE_DAY_CURVE)), []
    for day in index.fixingCalendar().businessDayList(today - 120, today - 1):
        index.addFixing(day, simulated_fixing(day.to_date()))
    engine, actual = ql.DiscountingBondEngine(curve), ql.Actual365Fixed()
    for item in items:
        dates = [maturity := ql_date(item["bond"]["maturity"])]
        while dates[-1] > today:
            dates.append(maturity - ql.Period(3 * len(dates), ql.Months))
        bond = ql_overnight_bond(dates[::-1], index, item["bond"]["floating"]["margin"], 2, True)
        bond.setPricingEngine(engine)
        price = ql.BondPrice(item["clean_price"], ql.BondPrice.Clean)
        spread = ql.BondFunctions.zSpread(
            bond, price, curve.currentLink(), actual, ql.Continuous, ql.Annual
        )
        results.append((bond.accruedAmount(), bond.cleanPrice(), spread))
    return results


def run():
    items = floaters(10_000)
    with deployed() as deployment:
        api = deployment.serve().api()
        api.post("/v1/models", {"name": "curve", "as_of": DATE, "parameters": WHOLE_DAY_CURVE})
        load_fixings(api)
        found = [[r[name] for name in MEASURES] for r in api.prices(items[:50], **FIELDS)]
        # QuantLib observes other days where a period ends on a holiday.
        np.testing.assert_allclose(found, quantlib_loop(items[:50]), atol=5e-3)
        peer, same, usual = side_by_side(
            lambda: quantlib_loop(items[:100]),
            sender(api, {"items": items, "measures": MEASURES}),
            sender(api, {"items": items}),
        )
    what = "10,000 overnight floaters: accrued, price and Z-spread, a bond"
    yield speedup(what, same / len(items), "QuantLib", peer / 100, at_least=50)
    yield speedup("With all the default measures", usual / len(items), "QuantLib", peer / 100)
