"""Models that hold a spread for each bond, and not only a curve."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Curve, Model
from app.core.models.dynamics import ExerciseDynamics
from app.core.models.stack import Discounts, Points, Stack
from app.core.numerics.arrays import Floats, Ints


class BondMarks(NamedTuple):
    """What a model says of each bond."""

    spreads: Floats
    """Continuously compounded, after exercise."""
    half_widths: Floats
    """Of the band in which a quote's spread would fall nine times in ten."""
    ages: Floats
    """Days since its last quote; NaN if it has had none."""


class MarksBonds(ABC):
    @abstractmethod
    def marks_of(self, batch: BondBatch, rows: Ints, today: int) -> BondMarks: ...

    @abstractmethod
    def exercised_under(self) -> ExerciseDynamics:
        """What its spreads were taken under. Its prices must be too."""


class Remembers(ABC):
    """A filter that can go on from its last state."""

    @abstractmethod
    def remembered_until(self, ids: Iterable[str]) -> int | None:
        """That state's day, if it is kept and is about some of these bonds."""


def goes_on_from(
    model: Model | None, ids: Iterable[str], start: dt.date | None, last_day: int
) -> int | None:
    """The day of the model's last state, if a filter of these bonds and dates can go on from it."""
    day = model.remembered_until(ids) if isinstance(model, Remembers) else None
    return day if day and day < (start.toordinal() if start else last_day) else None


@dataclass(frozen=True)
class FlatSpreads(Stack):
    """A constant spread for each member, under recovery of market value."""

    rates: Curve
    spreads: Floats

    def default_free(self) -> Curve:
        return self.rates

    def _lost(self, points: Points) -> Floats:
        return self.spreads[points.members] * points.times[points.at]

    def discounts(self, points: Points) -> Discounts:
        logs = self.rates(points.times)[points.at] - self._lost(points)
        return Discounts(logs, np.zeros(len(logs)))

    def default_probabilities(self, points: Points, recovery: float) -> Floats:
        return -np.expm1(-self._lost(points) / (1 - recovery))

    def with_rates_shifted(self, shift: float) -> Stack:
        return replace(self, rates=lambda times: self.rates(times) - shift * times)
