"""Seeded random bonds against QuantLib.

Left out, because QuantLib is wrong there: 30/360 bonds that pay after the 28th, where it pays
unequal February coupons, and settlement on a 31st under 30/360, where it loses a day.
"""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from tests.support.quantlib import WHOLE_DAY_CURVE, ql_curve, ql_date, ql_schedule

DAY_COUNTS = {
    "30/360": lambda _: ql.Thirty360(ql.Thirty360.USA),
    "30/360 ISDA": lambda _: ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": lambda _: ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": lambda schedule: ql.ActualActual(ql.ActualActual.ISMA, schedule),
    "ACT/ACT ISDA": lambda _: ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/360": lambda _: ql.Actual360(),
    "ACT/365F": lambda _: ql.Actual365Fixed(),
}


def random_bond(random, today):
    day_count = str(random.choice(list(DAY_COUNTS)))
    maturity = today + dt.timedelta(int(random.integers(400, 15000)))
    if day_count.startswith("30") or random.random() < 0.5:
        maturity = maturity.replace(day=min(maturity.day, 27))
    dated = today - dt.timedelta(int(random.integers(1, 500)))
    return {
        "coupon": round(random.uniform(0, 0.12), 5),
        "maturity": str(maturity),
        "dated_date": str(dated.replace(day=min(dated.day, 27))),
        "frequency": int(random.choice([1, 2, 4, 12])),
        "day_count": day_count,
        "end_of_month": False,
        "yield_convention": "compound",
    }


@pytest.mark.parametrize("date", ["2020-02-29", "2023-04-14", "2024-12-30"])
def test_a_thousand_bonds_agree(api, date):
    today = dt.date.fromisoformat(date)
    random = np.random.default_rng(today.toordinal())
    items = [
        {"bond": random_bond(random, today), "yield": random.uniform(-0.01, 0.2)}
        for _ in range(1000)
    ]
    results = api.prices(items, date=date, settlement=date, model=WHOLE_DAY_CURVE)
    ql.Settings.instance().evaluationDate = ql_date(date)
    curve = ql_curve(ql_date(date), WHOLE_DAY_CURVE)
    for item, result in zip(items, results, strict=True):
        terms = item["bond"]
        schedule = ql_schedule(
            ql_date(terms["dated_date"]), ql_date(terms["maturity"]), terms["frequency"]
        )
        day_count = DAY_COUNTS[terms["day_count"]](schedule)
        bond = ql.FixedRateBond(0, 100, schedule, [terms["coupon"]], day_count, ql.Unadjusted)
        bond.setPricingEngine(ql.DiscountingBondEngine(curve))
        rate = ql.InterestRate(item["yield"], day_count, ql.Compounded, terms["frequency"])
        at_spread = ql.BondFunctions.cleanPrice(
            bond,
            curve.currentLink(),
            result["z_spread"],
            ql.Actual365Fixed(),
            ql.Continuous,
            ql.Annual,
        )
        expected = {
            "accrued": bond.accruedAmount(),
            "clean_price": ql.BondFunctions.cleanPrice(bond, rate),
            "modified_duration": ql.BondFunctions.duration(bond, rate, ql.Duration.Modified),
            "convexity": ql.BondFunctions.convexity(bond, rate),
            "model_price": bond.cleanPrice(),
        }
        assert {name: result[name] for name in expected} == pytest.approx(expected, abs=1e-8), terms
        assert at_spread == pytest.approx(result["clean_price"], abs=1e-8), terms
