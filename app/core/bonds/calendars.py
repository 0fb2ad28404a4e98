"""Business days, as one table that kernels index by calendar and day."""

import datetime as dt
from collections.abc import Iterable
from functools import cache
from typing import Literal, get_args

import numpy as np
from holidays.countries.united_kingdom import UnitedKingdom
from holidays.countries.united_states import UnitedStates
from holidays.financial.european_central_bank import EuropeanCentralBank
from holidays.financial.sifma import SIFMA

from app.core.numerics.arrays import Bools
from app.core.numerics.compiled import kernel

Calendar = Literal["US", "UK", "TARGET", "weekends", "none"]
CALENDARS: tuple[Calendar, ...] = get_args(Calendar)

_YEARS = range(1898, 2202)
_FIRST_DAY = dt.date(_YEARS[0], 1, 1).toordinal()
_LAST_DAY = dt.date(_YEARS[-1], 12, 31).toordinal()


# The library stops at 2100, which a century bond passes; its rules hold on.
class _BondMarket(SIFMA):
    end_year = _YEARS[-1]


class _England(UnitedKingdom):
    end_year = _YEARS[-1]


class _Target(EuropeanCentralBank):
    end_year = _YEARS[-1]


def _holidays(calendar: Calendar) -> Iterable[dt.date]:
    match calendar:
        case "US":
            federal = UnitedStates(years=range(_YEARS[0], SIFMA.start_year))
            return [*federal, *_BondMarket(years=_YEARS)]
        case "UK":
            return _England(subdiv="ENG", years=_YEARS)
        case "TARGET":
            early = range(_YEARS[0], EuropeanCentralBank.start_year)
            fixed = [dt.date(year, *day) for year in early for day in ((1, 1), (12, 25))]
            return [*fixed, *_Target(years=_YEARS)]
        case _:
            return []


@cache
def business_days() -> Bools:
    """Shape (calendar, day). A row is what `add_business_days` and `following` take."""
    weekdays = (np.arange(_FIRST_DAY, _LAST_DAY + 1) - 1) % 7 < 5
    table = np.tile(weekdays, (len(CALENDARS), 1))
    for row, calendar in zip(table, CALENDARS, strict=True):
        row[[day.toordinal() - _FIRST_DAY for day in _holidays(calendar)]] = False
    table[CALENDARS.index("none")] = True
    return table


@kernel
def add_business_days(is_open: Bools, day: int, count: int) -> int:
    """The `count`-th business day after `day`, or before it if `count` is negative."""
    step = 1 if count > 0 else -1
    for _ in range(abs(count)):
        day += step
        while not is_open[day - _FIRST_DAY]:
            day += step
    return day


@kernel
def following(is_open: Bools, day: int) -> int:
    while not is_open[day - _FIRST_DAY]:
        day += 1
    return day
