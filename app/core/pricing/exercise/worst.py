"""The lowest value over maturity and the fixed-price calls."""

from typing import ClassVar

import numpy as np

from app.core.instruments.bonds.workouts import Workouts, workouts
from app.core.models.base import Curve
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.core.pricing.coupons import resolve
from app.core.pricing.exercise.base import Exercise, ExerciseStyle
from app.core.pricing.payments import Models, Payments


class ToWorst(Exercise):
    style: ClassVar[ExerciseStyle] = "worst"

    @lazy
    def _ends(self) -> Workouts:
        return workouts(self._batch, np.arange(len(self._batch)), self._settlement)

    @lazy
    def _payments(self) -> Payments:
        day = self._setting.day
        return Payments.resolved(resolve(self._batch, self._ends.holdings, day), day.today)

    def model_prices(self, models: Models) -> Floats:
        return self._ends.least(models.take(self._ends.holdings.row).dirty_prices(self._payments))

    def prices(self, curves: list[Curve], spreads: Floats) -> Floats:
        ends, frequency = self._ends, self._setting.spread_frequency
        return np.array(
            [
                ends.least(self._payments.prices_at_spread(curve, ends.each(of_curve), frequency))
                for curve, of_curve in zip(curves, spreads, strict=True)
            ]
        )

    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        each, frequency = self._ends.each(dirty), self._setting.spread_frequency
        return self._ends.least(self._payments.spreads_at_price(curve, each, frequency))
