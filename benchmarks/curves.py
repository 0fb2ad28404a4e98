"""A Svensson curve through 319 Treasuries, against QuantLib's FittedBondDiscountCurve."""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

from benchmarks.measure import Row, deployed, require_real_data, seconds, shown, side_by_side
from tests.support.markets import TREASURY_FIT, load_bonds
from tests.support.quantlib import ql_date, ql_schedule


def treasury(terms):
    dates = (ql_date(terms[name]) for name in ("dated_date", "maturity"))
    schedule = ql_schedule(*dates, end_of_month=True, first=ql_date(terms["first_coupon"]))
    day_count, calendar = (
        ql.ActualActual(ql.ActualActual.ISMA),
        ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    )
    return ql.FixedRateBond(
        1, 100, schedule, [terms["coupon"]], day_count, ql.Unadjusted, 100, ql.Date(), calendar
    )


def continuous_yield(bond, clean):
    settlement = bond.settlementDate()
    flows = [
        ((f.date() - settlement) / 365, f.amount())
        for f in bond.cashflows()
        if f.date() > settlement
    ]
    return brentq(
        lambda y: sum(a * np.exp(-y * t) for t, a in flows) - clean - bond.accruedAmount(), -1, 1
    )


def run():
    require_real_data()
    with deployed() as deployment:
        api = deployment.serve().api()
        load_bonds(api, "us-2023-04-14", "us")
        fit = api.calibrate(**TREASURY_FIT)["fit"]
        (ours,) = side_by_side(lambda: api.calibrate(**TREASURY_FIT), repeats=9)
        stored = {terms["id"]: terms for terms in api.get("/v1/bonds", limit=1000)["items"]}

    today = ql.Settings.instance().evaluationDate = ql_date(TREASURY_FIT["date"])
    quoted = [(treasury(stored[bond["id"]]), bond["clean_price"]) for bond in fit["residuals"]]
    helpers = [ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(price)), bond) for bond, price in quoted]
    curve = ql.FittedBondDiscountCurve(today, helpers, ql.Actual365Fixed(), ql.SvenssonFitting())
    peer = seconds(curve.fitResults)
    engine, errors = ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)), []
    for bond, price in quoted:
        bond.setPricingEngine(engine)
        errors.append(continuous_yield(bond, price) - continuous_yield(bond, bond.cleanPrice()))
    theirs = 1e4 * np.sqrt(np.mean(np.square(errors)))
    yield Row(
        "`svensson` job on 319 Treasuries",
        shown(ours),
        f"QuantLib, {shown(peer)}",
        peer / ours,
        at_least=30,
    )
    yield Row(
        "Its yield RMSE",
        f"{fit['rmse_bp']:.2f} bp",
        f"QuantLib, {theirs:.2f} bp",
        fit["rmse_bp"] / theirs,
        at_most=1,
    )
