"""A callable bond under two Gaussian factors in QuantLib: the straight bond less a swaption."""

import QuantLib as ql

from tests.support.api import DATE
from tests.support.cds import ql_date

CALL_DATES = [f"{year}-{month}-15" for year in range(2027, 2034) for month in ("01", "07")]
BERMUDAN = {
    "maturity": "2034-01-15",
    "call_style": "bermudan",
    "calls": [{"date": date, "price": 100} for date in CALL_DATES],
}
RATE = 0.045
FLAT = {"kind": "zero_curve", "tenors": [1], "zero_rates": [RATE]}


def call_value(coupon, spread, rate_factor, spread_factor, grid):
    """Per 100, by `FdG2SwaptionEngine` on a `grid` of times and of nodes in each factor."""
    today = ql.Settings.instance().evaluationDate = ql_date(DATE)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE + spread, ql.Actual365Fixed()))
    dates, none = [*map(ql_date, CALL_DATES), ql_date(BERMUDAN["maturity"])], ql.NullCalendar()
    schedule, thirty = ql.Schedule(dates, none, ql.Unadjusted), ql.Thirty360(ql.Thirty360.BondBasis)
    index = ql.IborIndex(
        "i", ql.Period("6M"), 0, ql.USDCurrency(), none, ql.Unadjusted, False, thirty, curve
    )
    swap = ql.VanillaSwap(
        ql.Swap.Receiver, 100, schedule, coupon, thirty, schedule, index, 0, thirty
    )
    option = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    factors = (own[name] for own in (rate_factor, spread_factor) for name in ("kappa", "sigma"))
    option.setPricingEngine(
        ql.FdG2SwaptionEngine(ql.G2(curve, *factors, spread_factor["rho"]), *grid)
    )
    return option.NPV()
