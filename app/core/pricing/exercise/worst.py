"""The lowest value over maturity and the fixed-price calls."""

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.workouts import workouts
from app.core.models.base import Model
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.payments import Curve, Payments


class ToWorst:
    """Dirty prices of a batch. Spreads compound `frequency` times a year, or continuously at 0."""

    def __init__(self, batch: BondBatch, settlement: Ints, today: int, frequency: int) -> None:
        self._ends, self._frequency = workouts(batch, np.arange(len(batch)), settlement), frequency
        self._payments = Payments.of(self._ends.flows, self._ends.holdings.settlement, today)

    def model_prices(self, model: Model, _benchmark: Model | None) -> Floats:
        return self._ends.least(self._payments.dirty_prices(model))

    def prices(self, curve: Curve, spreads: Floats) -> Floats:
        each = self._ends.each(spreads)
        return self._ends.least(self._payments.prices_at_spread(curve, each, self._frequency))

    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        each = self._ends.each(dirty)
        return self._ends.least(self._payments.spreads_at_price(curve, each, self._frequency))
