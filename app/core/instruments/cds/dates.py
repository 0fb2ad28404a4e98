"""The standard contract's terms and dates."""

import datetime as dt
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, Strict

from app.core.curves.tenors import TenorOrZero
from app.core.dates.calendars import CALENDARS, add_business_days, business_days, following
from app.core.dates.currencies import market_of
from app.core.dates.days import UNIX_EPOCH
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.schema import HIGH_RATE, LAST_DATE

CASH_SETTLEMENT_DAYS = 3
LONGEST_YEARS = 100
_LAST_KNOWN = LAST_DATE.toordinal()
"""The calendars end soon after it."""
_SEMIANNUAL_FROM = dt.date(2015, 12, 20).toordinal()
"""Until then, the contracts rolled every quarter."""


def _in_quarters(years: float) -> float:
    if years * 4 % 1 or years > LONGEST_YEARS:
        raise ValueError(f"a CDS tenor is a whole number of quarters, up to {LONGEST_YEARS}Y")
    return years


CdsTenor = Annotated[TenorOrZero, AfterValidator(_in_quarters)]
"""0M ends three months before 3M, so it is open for only half of the year."""
CdsSpread = Annotated[float, Strict(), Field(gt=0, le=10)]
CdsCoupon = Annotated[float, Strict(), Field(ge=0, lt=HIGH_RATE)]


def _twentieth(quarters: Ints) -> Ints:
    """Of March, June, September or December. Quarter 0 is December 1969."""
    months = (3 * quarters - 1).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(np.int64) + 19 + UNIX_EPOCH


def _quarter(day: int) -> int:
    """The last whose twentieth is not after the day."""
    date = dt.date.fromordinal(day)
    return (12 * (date.year - 1970) + date.month - (date.day < 20)) // 3


def _open_days(currency: str | None) -> Bools:
    return np.asarray(business_days()[CALENDARS.index(market_of(currency).cds_calendar)])


def payment_days(days: Ints, currency: str | None) -> Ints:
    """Each day, or the business day after it."""
    is_open, (distinct, place) = _open_days(currency), np.unique(days, return_inverse=True)
    rolled = [following(is_open, day) if day <= _LAST_KNOWN else day for day in distinct.tolist()]
    return np.array(rolled, np.int64)[place]


def cash_settlement(today: int) -> int:
    """Three weekdays on, in every currency."""
    return add_business_days(_open_days(None), today, CASH_SETTLEMENT_DAYS)


def standard_maturities(today: int, tenors: Floats) -> Ints:
    """They move on 20 March and 20 September, to a 20 June or a 20 December."""
    quarter = _quarter(today)
    if today >= _SEMIANNUAL_FROM:
        quarter -= 1 - quarter % 2
    return _twentieth(quarter + 1 + np.round(4 * tenors).astype(np.int64))


def coupon_days(today: int, until: int, currency: str | None) -> Ints:
    """From well before the trade, to `until`."""
    return payment_days(_twentieth(np.arange(_quarter(today) - 1, _quarter(until) + 1)), currency)
