"""Bonds and curves as QuantLib builds them, for the comparisons."""

import datetime as dt

import QuantLib as ql


def ql_date(date):
    date = dt.date.fromisoformat(date) if isinstance(date, str) else date
    return ql.Date(date.day, date.month, date.year)


def ql_schedule(start, maturity, frequency=2, end_of_month=False, first=None):
    return ql.Schedule(
        start,
        maturity,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        end_of_month,
        first or ql.Date(),
    )


def ql_curve(today, curve):
    """Linear in zero rates. The tenors must be whole days, and the last past every cash flow."""
    dates = [today, *(today + round(365 * tenor) for tenor in curve["tenors"])]
    rates = [curve["zero_rates"][0], *curve["zero_rates"]]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, ql.Actual365Fixed()))


WHOLE_DAY_CURVE = {
    "kind": "zero_curve",
    "tenors": [1, 2, 5, 10, 60],
    "zero_rates": [0.052, 0.046, 0.043, 0.043, 0.044],
}
THIRTY_360 = ql.Thirty360(ql.Thirty360.BondBasis)


def ql_overnight_bond(dates, index, margin, lookback, shift):
    """A compounded floater with these accrual dates."""
    coupons = ql.OvernightLeg(
        [100.0],
        ql.Schedule(dates),
        index,
        ql.Actual360(),
        ql.Unadjusted,
        spreads=[margin],
        lookbackDays=lookback,
        applyObservationShift=shift,
    )
    return ql.Bond(0, ql.NullCalendar(), dates[0], coupons)
