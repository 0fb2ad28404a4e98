"""Calendar arithmetic for kernels. A day is a proleptic ordinal, as `date.toordinal` gives."""

import datetime as dt
from typing import cast

import numpy as np
from numpy.typing import NDArray

from app.core.numerics.arrays import Ints
from app.core.numerics.compiled import kernel

DAYS_PER_YEAR = 365.0
"""Model time is ACT/365F."""

CALENDAR_YEAR = 365.25
"""The mean days in one."""

UNIX_EPOCH = dt.date(1970, 1, 1).toordinal()
BASE_YEAR = 1890
_MONTH_STARTS = np.array(
    [dt.date(BASE_YEAR + m // 12, m % 12 + 1, 1).toordinal() for m in range(12 * 320)]
)


def iso(day: int) -> str:
    return dt.date.fromordinal(day).isoformat()


def day_of(iso_date: str) -> int:
    return dt.date.fromisoformat(iso_date).toordinal()


def numpy_dates(days: Ints) -> NDArray[np.datetime64]:
    return (days - UNIX_EPOCH).astype("datetime64[D]")


def dates_from_days(days: Ints) -> list[dt.date]:
    return cast(list[dt.date], numpy_dates(days).tolist())


@kernel
def month_of(day: int) -> int:
    """Months since January of the base year, so that `month % 12` is 0 in January."""
    month = int((day - _MONTH_STARTS[0]) / 30.436875)
    if day < _MONTH_STARTS[month]:
        return month - 1
    return month + 1 if day >= _MONTH_STARTS[month + 1] else month


@kernel
def day_in_month(month: int, day_of_month: int) -> int:
    """That day of the month, or the month's last day if it is shorter."""
    return int(min(_MONTH_STARTS[month] + day_of_month, _MONTH_STARTS[month + 1]) - 1)


@kernel
def day_of_month(day: int) -> int:
    return int(day - _MONTH_STARTS[month_of(day)] + 1)


@kernel
def is_month_end(day: int) -> bool:
    return day_of_month(day + 1) == 1
