"""Observations by date and series, with gaps, and how they are sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR, numpy_dates
from app.core.numerics.arrays import Bools, Floats, Ints, offsets_from_counts

Sampling = Literal["daily", "weekly", "monthly", "monthly_mean"]


def period_numbers(days: Ints, sampling: Sampling) -> Ints:
    """Consecutive numbers for consecutive days, weeks (Monday to Sunday) or months."""
    if sampling == "daily":
        return days
    if sampling == "weekly":
        return (days - 1) // 7
    return numpy_dates(days).astype("datetime64[M]").astype(np.int64)


def time_steps(days: Ints, sampling: Sampling) -> Floats:
    """Years from the date before; infinite for the first, where a filter starts stationary."""
    per_year = {"daily": DAYS_PER_YEAR, "weekly": DAYS_PER_YEAR / 7}.get(sampling, 12)
    return np.concatenate([[np.inf], np.diff(period_numbers(days, sampling)) / per_year])


@dataclass(frozen=True)
class Panel:
    days: Ints
    values: Floats
    """Shape (date, series); NaN is a gap."""

    @cached_property
    def present(self) -> Bools:
        return np.isfinite(self.values)

    @cached_property
    def flat(self) -> tuple[Ints, Ints, Floats]:
        """Offsets by date, each observation's series, and the observations."""
        offsets = offsets_from_counts(self.present.sum(axis=1))
        return offsets, self.present.nonzero()[1].copy(), self.values[self.present]

    def dates_with(self, series: Ints | slice = slice(None)) -> Bools:
        """The dates that hold any of these series."""
        return np.asarray(self.present[:, series].any(axis=1))

    def spread_out(self, flat: Floats) -> Floats:
        """One value for each observation, back in the panel's shape."""
        values = np.full(self.values.shape, np.nan)
        values[self.present] = flat
        return values

    def on(self, rows: Bools | Ints) -> "Panel":
        return Panel(self.days[rows], self.values[rows])

    def sampled(self, sampling: Sampling) -> "Panel":
        """Each period's last date, or under `monthly_mean` its means, dated on that last date."""
        if not len(self.days):
            return self
        firsts = np.flatnonzero(np.diff(period_numbers(self.days, sampling), prepend=-(10**6)))
        lasts = np.append(firsts[1:], len(self.days)) - 1
        if sampling != "monthly_mean":
            return self.on(lasts)
        totals = np.add.reduceat(np.nan_to_num(self.values), firsts)
        counts = np.add.reduceat(self.present, firsts, dtype=float)
        return Panel(self.days[lasts], totals / np.where(counts > 0, counts, np.nan))
