"""The standard contract's terms and dates. Only weekends count as holidays."""

import datetime as dt
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, Strict

from app.core.bonds.dates import UNIX_EPOCH, numpy_dates
from app.core.curves.tenors import Tenor
from app.core.numerics.arrays import Floats, Ints
from app.core.schema import HIGH_RATE

CASH_SETTLEMENT_DAYS = 3
LONGEST_YEARS = 100
_SEMIANNUAL_FROM = dt.date(2015, 12, 20).toordinal()
"""Until then, the contracts rolled every quarter."""


def _in_quarters(years: float) -> float:
    if years * 4 % 1 or years > LONGEST_YEARS:
        raise ValueError(f"a CDS tenor is a whole number of quarters, up to {LONGEST_YEARS}Y")
    return years


CdsTenor = Annotated[Tenor, AfterValidator(_in_quarters)]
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


def weekdays_after(days: Ints, count: int) -> Ints:
    """With a count of 0: the day itself, or the Monday after it."""
    later = np.busday_offset(numpy_dates(days), count, "backward" if count else "forward")
    return later.astype(np.int64) + UNIX_EPOCH


def standard_maturities(today: int, tenors: Floats) -> Ints:
    """They move on 20 March and 20 September, to a 20 June or a 20 December."""
    quarter = _quarter(today)
    if today >= _SEMIANNUAL_FROM:
        quarter -= 1 - quarter % 2
    return _twentieth(quarter + 1 + np.round(4 * tenors).astype(np.int64))


def coupon_days(today: int, until: int) -> Ints:
    """From well before the trade, to `until`."""
    return weekdays_after(_twentieth(np.arange(_quarter(today) - 1, _quarter(until) + 1)), 0)
