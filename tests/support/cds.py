"""The same CDS and swaps in QuantLib."""

import datetime as dt

import QuantLib as ql

from tests.support.api import CURVE

FLAT_FORWARDS = CURVE | {"interpolation": "log_linear", "tenors": [0.2, 1, 2, 5, 10, 40]}
FLAT_FORWARDS["zero_rates"] = [0.053, 0.05, 0.046, 0.041, 0.04, 0.037]
"""Its nodes are whole days, as QuantLib's must be."""
_YEAR, _WEEKENDS = ql.Actual365Fixed(), ql.WeekendsOnly()


def ql_date(text):
    date = dt.date.fromisoformat(str(text))
    return ql.Date(date.day, date.month, date.year)


def discount_curve(date):
    today = ql.Settings.instance().evaluationDate = ql_date(date)
    tenors, rates = FLAT_FORWARDS["tenors"], FLAT_FORWARDS["zero_rates"]
    dates = [today, *(today + round(365 * tenor) for tenor in tenors)]
    factors = [
        1,
        *(
            ql.InterestRate(r, _YEAR, ql.Continuous, 1).discountFactor(t)
            for r, t in zip(rates, tenors, strict=True)
        ),
    ]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, _YEAR))


def contract(today, maturity, coupon):
    schedule = ql.Schedule(
        today,
        maturity,
        ql.Period("3M"),
        _WEEKENDS,
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS2015,
        False,
    )
    return ql.CreditDefaultSwap(
        ql.Protection.Buyer,
        100,
        0,
        coupon,
        schedule,
        ql.Following,
        ql.Actual360(),
        True,
        True,
        today,
        _WEEKENDS.advance(today, 3, ql.Days),
        ql.FaceValueClaim(),
        ql.Actual360(True),
        True,
        today,
    )


def upfronts(curve, maturity, coupon, recovery, *spreads):
    """Per 100, at each quoted spread."""
    today = curve.referenceDate()
    traded, found = contract(today, maturity, coupon), []
    for spread in spreads:
        flat = contract(today, maturity, spread).impliedHazardRate(
            0, curve, _YEAR, recovery, 1e-10, ql.CreditDefaultSwap.ISDA
        )
        survival = ql.FlatHazardRate(today, ql.makeQuoteHandle(flat), _YEAR)
        traded.setPricingEngine(
            ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), recovery, curve)
        )
        found.append(100 * traded.fairUpfront())
    return found


def bootstrapped(curve, spreads, recovery=0.4):
    """The intensities from par spreads by tenor label."""
    helpers = [
        ql.SpreadCdsHelper(
            spread,
            ql.Period(tenor),
            0,
            _WEEKENDS,
            ql.Quarterly,
            ql.Following,
            ql.DateGeneration.CDS2015,
            ql.Actual360(),
            recovery,
            curve,
            True,
            True,
            ql.Date(),
            ql.Actual360(True),
            True,
            ql.CreditDefaultSwap.ISDA,
        )
        for tenor, spread in spreads.items()
    ]
    survival = ql.PiecewiseFlatHazardRate(curve.referenceDate(), helpers, _YEAR)
    return [intensity for _, intensity in survival.nodes()[1:]]


def swap_curve(date, currency, rates):
    today = ql.Settings.instance().evaluationDate = ql_date(date)
    index, spot, lag = {"USD": (ql.Sofr, 2, 2), "GBP": (ql.Sonia, 0, 0), "EUR": (ql.Estr, 2, 1)}[
        currency
    ]
    helpers = [
        ql.OISRateHelper(
            spot, ql.Period(tenor), rate, index(), telescopicValueDates=True, paymentLag=lag
        )
        for tenor, rate in rates.items()
    ]
    return ql.PiecewiseLogLinearDiscount(today, helpers, _YEAR)
