"""An index's rate for each accrual: from its fixings while they last, and then from a curve."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.core.curves.tenors import SAME_TENOR
from app.core.dates.calendars import open_days
from app.core.dates.day_counts import ACTUAL_365
from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.floating import Accruals
from app.core.instruments.bonds.record import OVERNIGHT, SIMPLE_AVERAGE, Terms
from app.core.models.base import Curve
from app.core.numerics.arrays import Bools, Floats, Ints

_SPARE_DAYS = 180
"""Enough to hold the longest lookback and lockout."""


class Series(NamedTuple):
    """One tenor's fixings, by rising day."""

    days: Ints
    rates: Floats

    def on(self, days: Ints) -> Floats:
        """NaN where there is none."""
        place = self.days.searchsorted(days)
        return np.where(
            np.append(self.days, NO_DATE)[place] == days, np.append(self.rates, 0)[place], np.nan
        )

    def last(self, today: int) -> tuple[int, float]:
        """The day and the rate of the last fixing, or NO_DATE and NaN."""
        count = self.days.searchsorted(today, side="right")
        return (
            (int(self.days[count - 1]), float(self.rates[count - 1]))
            if count
            else (NO_DATE, np.nan)
        )


NO_FIXINGS = Series(np.empty(0, np.int64), np.empty(0))


class FixingHistory(NamedTuple):
    basis: str | None
    currency: str | None
    by_tenor: Mapping[float, Series]

    def series(self, months: int) -> Series:
        years = 1 / DAYS_PER_YEAR if months == OVERNIGHT else months / 12
        found = (
            series for tenor, series in self.by_tenor.items() if abs(tenor - years) < SAME_TENOR
        )
        return next(found, NO_FIXINGS)


def decayed(kappa: float, years: Floats) -> Floats:
    """Hull and White's B."""
    return -np.expm1(-kappa * years) / kappa if kappa > 1e-12 else years


class Index(ABC):
    """For the accruals of bonds that observe it in one way. Arrays are by accrual."""

    missing: Ints
    """The first past day whose fixing is needed and lacking, or NO_DATE."""
    is_open: Bools
    """Whether some of the rate is still to be fixed."""

    def __init__(self, accruals: Accruals, today: int) -> None:
        self._accruals, self._today = accruals, today

    def _years(self, days: Ints) -> Floats:
        return np.maximum(days - self._today, 0) / DAYS_PER_YEAR

    @abstractmethod
    def projected(self, curve: Curve) -> Floats: ...

    @abstractmethod
    def held_at(self, level: float) -> Floats:
        """With every later fixing at the level, and no interest on that interest."""

    @abstractmethod
    def spot(self, curve: Curve) -> float:
        """What the curve says that today's fixing is."""

    @abstractmethod
    def slopes(self, curve: Curve, kappa: float) -> Floats:
        """Of the projected rate, in the short rate at the start of its span."""

    def spans_from(self) -> Floats:
        return self._years(self._accruals.first)

    def uncertain_for(self) -> Floats:
        """The years over which its variance builds up."""
        return self._years(self._accruals.fixed_on)


class _InAdvance(Index):
    def __init__(self, accruals: Accruals, today: int, bond: Terms, fixings: Series) -> None:
        super().__init__(accruals, today)
        self._months, self._basis = int(bond["index_months"]), _basis(bond)
        self._frequency, fixed_on = int(bond["floating_frequency"]), accruals.fixed_on
        self._known = np.where(fixed_on <= today, fixings.on(fixed_on), np.nan)
        self.missing = np.where((fixed_on < today) & np.isnan(self._known), fixed_on, NO_DATE)
        self.is_open = np.isnan(self._known) & (fixed_on >= today)

    def held_at(self, level: float) -> Floats:
        return np.where(self.is_open, level, self._known)

    def _logs(self, curve: Curve, days: Ints) -> Floats:
        """The curve is asked once for each distinct day."""
        ahead = np.maximum(days - self._today, 0)
        used = np.bincount(ahead.ravel()).nonzero()[0]
        logs = np.zeros(used[-1] + 1)
        logs[used] = curve(used / DAYS_PER_YEAR)
        return logs[ahead]


class Term(_InAdvance):
    """Simple interest over its span."""

    def _growth(self, curve: Curve) -> Floats:
        at_first, at_last = self._logs(curve, np.array([self._accruals.first, self._accruals.last]))
        return np.asarray(np.exp(at_first - at_last))

    def projected(self, curve: Curve) -> Floats:
        return np.where(self.is_open, (self._growth(curve) - 1) / self._accruals.years, self._known)

    def spot(self, curve: Curve) -> float:
        years = np.array([self._months / 12])
        return float(np.expm1(-curve(years))[0] / (years[0] * DAYS_PER_YEAR / self._basis))

    def slopes(self, curve: Curve, kappa: float) -> Floats:
        span = self._years(self._accruals.last) - self.spans_from()
        return self._growth(curve) * decayed(kappa, span) / self._accruals.years


class Reset(_InAdvance):
    """The semiannual par yield of its tenor, or the annual one for an annual coupon."""

    def _bonds(self, curve: Curve, starts: Floats) -> tuple[Floats, Floats, Floats]:
        """Their coupons' times and year fractions, and discount factors as (start, coupon)."""
        step = 12 if self._frequency == 1 else 6
        years = np.arange(self._months, 0, -step)[::-1] / 12
        times = np.add.outer(starts, np.append(0, years))
        logs = curve(times.ravel()).reshape(times.shape)
        return years, np.diff(years, prepend=0), np.exp(logs[:, 1:] - logs[:, :1])

    def _par_yields(self, curve: Curve, starts: Floats) -> Floats:
        _, fractions, discounts = self._bonds(curve, starts)
        return np.asarray((1 - discounts[:, -1]) / (discounts @ fractions))

    def projected(self, curve: Curve) -> Floats:
        starts, place = np.unique(self.spans_from(), return_inverse=True)
        return np.where(self.is_open, self._par_yields(curve, starts)[place], self._known)

    def spot(self, curve: Curve) -> float:
        return float(self._par_yields(curve, np.zeros(1))[0])

    def slopes(self, curve: Curve, kappa: float) -> Floats:
        starts, place = np.unique(self.spans_from(), return_inverse=True)
        years, fractions, discounts = self._bonds(curve, starts)
        falls, annuity = discounts * decayed(kappa, years), discounts @ fractions
        par = (1 - discounts[:, -1]) / annuity
        return np.asarray((falls[:, -1] + par * (falls @ fractions)) / annuity)[place]


class Overnight(Index):
    """Compounded or averaged in arrears, from one cumulative index over the business days."""

    def __init__(
        self, accruals: Accruals, today: int, bond: Terms, fixings: Series, is_open: Bools
    ) -> None:
        super().__init__(accruals, today)
        first, last = accruals.first, accruals.last
        self._compounds = bond["floating_averaging"] != SIMPLE_AVERAGE
        self._lockout = int(bond["floating_lockout_days"])
        self._lag = 0 if bond["floating_observation_shift"] else int(bond["floating_lookback_days"])
        self._days = days = open_days(
            is_open,
            first.min() - _SPARE_DAYS,
            max(last.max(), accruals.locked_from.max()) + _SPARE_DAYS,
        )
        self._basis, self._past = _basis(bond), min(int(days.searchsorted(today)), len(days) - 1)
        self._fixings = fixings.on(days[: self._past])
        place = np.zeros(days[-1] + 1 - days[0], np.int64)
        place[days[1:] - days[0]] = 1
        self._place = place.cumsum()
        """By day from the first: its business day, or else the one before."""

        lacking = np.append(np.isnan(self._fixings).nonzero()[0], len(days))
        observed_until = np.minimum(last, accruals.locked_from)
        soonest = lacking[
            lacking.searchsorted(self._at(np.minimum(first, observed_until - 1)) - self._lag)
        ]
        is_needed = soonest <= self._at(observed_until - 1) - self._lag
        self.missing = np.where(is_needed, days[np.where(is_needed, soonest, 0)], NO_DATE)
        self._known_until = days[min(self._past + self._lag, len(days) - 1)]
        self.is_open = observed_until > self._known_until

    def _at(self, days: Ints) -> Ints:
        return np.asarray(self._place[days - self._days[0]])

    def _grown(self, growth: Floats, interest: Floats) -> Floats:
        """After some more interest, which an average earns on the face alone."""
        return growth * (1 + interest) if self._compounds else growth + interest

    def _growth(self, later: Floats, last: Ints) -> Floats:
        """Of a unit until `last`, given the fixings from today on. A missing one counts as zero."""
        days, fixings = self._days, np.append(np.nan_to_num(self._fixings), later)
        daily = np.append(np.zeros(self._lag), fixings)[: len(days) - 1] / self._basis
        first, locked_from = self._accruals.first, self._accruals.locked_from
        growth = self._growth_between(daily, first, np.clip(locked_from, first, last))
        for locked_day in range(self._lockout):
            place = self._at(locked_from) + locked_day
            span = np.minimum(days[place + 1], last) - np.maximum(days[place], first)
            growth = self._grown(growth, daily[self._at(locked_from) - 1] * span.clip(0))
        return growth

    def _growth_between(self, daily: Floats, first: Ints, last: Ints) -> Floats:
        """The first and the last fixing may count for only some of their days."""
        days, opens = self._days, self._at(first)
        closes = np.maximum(self._at(last - 1), opens)
        head = 1 + daily[opens] * (np.minimum(days[opens + 1], last) - first)
        tail, whole_days = daily[closes] * (last - days[closes]), daily * np.diff(days)
        index = np.append(0, (np.log1p(whole_days) if self._compounds else whole_days).cumsum())
        middle = index[closes] - index[opens + 1]
        growth = head * (np.exp(middle) * (1 + tail)) if self._compounds else head + middle + tail
        return np.where(closes > opens, growth, head)

    def _annual(self, growth: Floats) -> Floats:
        return np.asarray((growth - 1) * self._basis / (self._accruals.last - self._accruals.first))

    def _projected_growth(self, curve: Curve) -> Floats:
        ahead = self._days[self._past :]
        forwards = np.expm1(-np.diff(curve(self._years(ahead)))) * self._basis / np.diff(ahead)
        return self._growth(forwards, self._accruals.last)

    def projected(self, curve: Curve) -> Floats:
        return self._annual(self._projected_growth(curve))

    def held_at(self, level: float) -> Floats:
        first, last = self._accruals.first, self._accruals.last
        until = np.where(self.is_open, np.clip(self._known_until, first, last), last)
        known = self._growth(np.zeros(len(self._days) - 1 - self._past), until)
        later = np.where(self.is_open, level * (last - until) / self._basis, 0.0)
        return self._annual(self._grown(known, later))

    def spot(self, curve: Curve) -> float:
        return float(np.expm1(-curve(np.array([1 / DAYS_PER_YEAR])))[0] * self._basis)

    def slopes(self, curve: Curve, kappa: float) -> Floats:
        span = self._years(self._accruals.last) - self.spans_from()
        reinvested = self._projected_growth(curve) if self._compounds else 1.0
        return self._annual(1 + reinvested * decayed(kappa, span))

    def uncertain_for(self) -> Floats:
        """An average over a span varies as a fixing a third of the way into it does."""
        return (2 * self.spans_from() + self._years(self._accruals.last)) / 3


def _basis(bond: Terms) -> int:
    return 365 if bond["floating_day_count"] == ACTUAL_365 else 360


def index_of(
    bond: Terms, accruals: Accruals, today: int, fixings: Series, business: Bools
) -> Index:
    if bond["index_months"] == OVERNIGHT:
        return Overnight(accruals, today, bond, fixings, business[bond["calendar"]])
    return (Reset if bond["index_months"] > 12 else Term)(accruals, today, bond, fixings)
