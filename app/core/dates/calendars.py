"""Business days, as one table that kernels index by calendar and day."""

import datetime as dt
from calendar import SATURDAY, SUNDAY
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from functools import cache
from typing import Literal, get_args

import numpy as np
from dateutil.easter import easter
from dateutil.relativedelta import MO, TU, relativedelta
from holidays.countries.australia import Australia
from holidays.countries.united_kingdom import UnitedKingdom
from holidays.countries.united_states import UnitedStates
from holidays.financial.european_central_bank import EuropeanCentralBank
from holidays.financial.japan_exchange import JPX
from holidays.financial.sifma import SIFMA
from holidays.financial.six_swiss_exchange import SIX

from app.core.dates.days import month_of
from app.core.numerics.arrays import Bools, Ints
from app.core.numerics.compiled import kernel

Calendar = Literal["US", "UK", "TARGET", "weekends", "none", "CA", "JP", "CH", "AU"]
CALENDARS: tuple[Calendar, ...] = get_args(Calendar)

DateRoll = Literal["none", "following", "modified_following"]


class Roll(IntEnum):
    """In the order of `DateRoll`."""

    NONE = 0
    FOLLOWING = 1
    MODIFIED_FOLLOWING = 2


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


class _Tokyo(JPX):
    end_year = _YEARS[-1]


class _Zurich(SIX):
    end_year = _YEARS[-1]


class _Sydney(Australia):
    end_year = _YEARS[-1]


_US_CLOSURES = (
    *("1963-11-25", "1968-04-09", "1969-03-31", "1973-12-24", "1994-04-27"),  # mourning, or decree
    *("1969-07-21", "1977-07-14", "1985-09-27", "2001-09-11"),  # Apollo 11, blackout, storm, attack
    *("1964-02-21", "1964-05-29", "1964-07-03", "1965-05-31", "1965-12-24", "1970-02-23"),
    *("1969-10-13", "1978-05-30", "1979-05-30", "1985-01-21"),  # these and the above: as observed
)
"""Further days on which the Federal Reserve's H.15 release has no Treasury yields."""


def _before_sifma(year: int) -> Iterator[dt.date]:
    """The federal holidays as the bond market kept them, and two of New York's."""
    moved = {(12, 31), (11, 10)}  # a Saturday's New Year or Veterans Day left the Friday open
    for day in UnitedStates(years=year):
        veterans_in_october = 1974 <= year <= 1977 and day.month == 10 and day.day > 20
        if (day.month, day.day) not in moved and not veterans_in_october:
            yield day
    if 1974 <= year <= 1977:
        yield dt.date(year, 11, 11)
    if year <= 1985:
        lincoln = dt.date(year, 2, 12)
        yield lincoln + dt.timedelta(lincoln.weekday() == SUNDAY)
    if year <= 1984:
        yield dt.date(year, 11, 2) + relativedelta(weekday=TU)  # Election Day


def _canadian(year: int) -> Iterator[dt.date]:
    """The days on which Canadian bonds do not settle. One on a weekend moves to a later day."""
    yield easter(year) - dt.timedelta(2)
    yield dt.date(year, 5, 24) + relativedelta(weekday=MO(-1))  # Victoria Day
    mondays, dates = [(8, 1), (9, 1), (10, 2)], [(1, 1), (7, 1), (11, 11), (12, 25), (12, 26)]
    if year >= 2008:
        mondays.append((2, 3))  # Family Day
    if year >= 2021:
        dates.append((9, 30))  # Truth and Reconciliation
    yield from (dt.date(year, month, 1) + relativedelta(weekday=MO(n)) for month, n in mondays)
    taken = set()
    for month, number in dates:
        day = dt.date(year, month, number)
        while day.weekday() >= SATURDAY or day in taken:
            day += dt.timedelta(1)
        taken.add(day)
    yield from taken


def _holidays(calendar: Calendar) -> Iterable[dt.date]:
    match calendar:
        case "US":
            # Nothing settles on a Good Friday, even on one that SIFMA makes an early close.
            return [
                *(easter(year) - dt.timedelta(2) for year in _YEARS),
                *(
                    day
                    for year in range(_YEARS[0], SIFMA.start_year)
                    for day in _before_sifma(year)
                ),
                *_BondMarket(years=_YEARS),
                *map(dt.date.fromisoformat, _US_CLOSURES),
            ]
        case "UK":
            return _England(subdiv="ENG", years=_YEARS)
        case "TARGET":
            early = range(_YEARS[0], EuropeanCentralBank.start_year)
            fixed = [dt.date(year, *day) for year in early for day in ((1, 1), (12, 25))]
            return [*fixed, *_Target(years=_YEARS)]
        case "CA":
            return [day for year in _YEARS for day in _canadian(year)]
        case "JP":
            return _Tokyo(years=_YEARS)
        case "CH":
            only_the_exchange = ((12, 24), (12, 31))
            return [d for d in _Zurich(years=_YEARS) if (d.month, d.day) not in only_the_exchange]
        case "AU":
            return _Sydney(subdiv="NSW", categories=("public", "bank"), years=_YEARS)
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


def with_holidays(added: Mapping[Calendar, Iterable[dt.date]]) -> Bools:
    """`business_days`, with these closed too."""
    table = business_days().copy()
    for calendar, days in added.items():
        table[CALENDARS.index(calendar), [day.toordinal() - _FIRST_DAY for day in days]] = False
    return table


def open_days(is_open: Bools, first: int, last: int) -> Ints:
    """A calendar's business days from `first` to `last`."""
    first = max(first, _FIRST_DAY)
    return is_open[first - _FIRST_DAY : last + 1 - _FIRST_DAY].nonzero()[0] + first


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


@kernel
def modified_following(is_open: Bools, day: int) -> int:
    """The next business day, or the one before if the month would change."""
    later = following(is_open, day)
    return later if month_of(later) == month_of(day) else add_business_days(is_open, day, -1)


@kernel
def rolled(is_open: Bools, roll: int, day: int) -> int:
    if roll == Roll.NONE:
        return day
    return following(is_open, day) if roll == Roll.FOLLOWING else modified_following(is_open, day)


@kernel
def looked_back(is_open: Bools, day: int, count: int) -> int:
    """The `count`-th business day before `day`; for none, the last one on or before it."""
    return add_business_days(is_open, day + (count == 0), -max(count, 1))
