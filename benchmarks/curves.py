"""A Svensson curve through 319 Treasuries, against QuantLib's FittedBondDiscountCurve."""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

from app.core.calibration.svensson.fit import SvenssonCalibration
from app.services.calibration.markets import load_market
from app.services.calibration.pins import pin
from app.services.context import Context
from app.services.market.snapshot import Snapshot
from app.settings import Settings
from benchmarks.measure import Row, deployed, require_real_data, side_by_side, speedup
from tests.support.markets import TREASURY_FIT, load_bonds
from tests.support.quantlib import ql_date, ql_schedule


def treasury(terms):
    dates = (ql_date(terms[name]) for name in ("dated_date", "maturity"))
    schedule = ql_schedule(*dates, end_of_month=True, first=ql_date(terms["first_coupon"]))
    day_count = ql.ActualActual(ql.ActualActual.ISMA)
    calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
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
        (job,) = side_by_side(lambda: api.calibrate(**TREASURY_FIT), repeats=9)
        stored = {terms["id"]: terms for terms in api.get("/v1/bonds", limit=1000)["items"]}
        context = Context.of(Settings(database_url=deployment.url))
        request = SvenssonCalibration(**TREASURY_FIT)
        with Snapshot.taken(context) as snapshot:
            market, _ = load_market(snapshot, request, pin(snapshot, request))

    today = ql.Settings.instance().evaluationDate = ql_date(TREASURY_FIT["date"])
    quoted = [(treasury(stored[bond["id"]]), bond["clean_price"]) for bond in fit["residuals"]]
    helpers = [ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(price)), bond) for bond, price in quoted]
    curves = []

    def quantlib_fit():
        method = ql.SvenssonFitting()
        curves.append(ql.FittedBondDiscountCurve(today, helpers, ql.Actual365Fixed(), method))
        curves[-1].fitResults()

    def ten_fits():
        for _ in range(10):
            request.prepare(market)(lambda share: None)

    peer, ten = side_by_side(quantlib_fit, ten_fits)
    engine, errors = ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curves[-1])), []
    for bond, price in quoted:
        bond.setPricingEngine(engine)
        errors.append(continuous_yield(bond, price) - continuous_yield(bond, bond.cleanPrice()))
    theirs = 1e4 * np.sqrt(np.mean(np.square(errors)))
    what = "`svensson` fit to 319 Treasuries, in process like the peer"
    yield speedup(what, ten / 10, "QuantLib", peer, at_least=30)
    yield speedup("The same as a job, submit to stored model", job, "QuantLib", peer)
    yield Row(
        "Its yield RMSE",
        f"{fit['rmse_bp']:.2f} bp",
        f"QuantLib, {theirs:.2f} bp",
        fit["rmse_bp"] / theirs,
        at_most=1,
    )
