"""What pricing asks of a way to exercise."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Curve
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.payments import Models
from app.core.pricing.request import Setting

ExerciseStyle = Literal["worst", "optimal", "intensity"]


class Outcomes(NamedTuple):
    """By bond, under the risk-neutral measure, if there is no default."""

    call_probability: Floats
    years_saved: Floats
    """By how much exercise shortens the average life."""


class Exercise(ABC):
    """Dirty prices, after exercise, of a batch of bonds that all have a provision."""

    style: ClassVar[ExerciseStyle]
    adjusts_for_options: ClassVar[bool] = False
    """Whether its spreads and risk count every provision's value, and not only the worst call."""
    least_bump: ClassVar[float] = 0.0
    """The smallest move in rates whose effect on its prices can be measured."""

    def __init__(self, batch: BondBatch, settlement: Ints, setting: Setting) -> None:
        self._batch, self._settlement, self._setting = batch, settlement, setting

    @abstractmethod
    def model_prices(self, models: Models) -> Floats: ...

    @abstractmethod
    def prices(self, curves: list[Curve], spreads: Floats) -> Floats:
        """As (curve, bond), and so are `spreads`. NaN where the spread is."""

    @abstractmethod
    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        """NaN where there is none."""

    def outcomes(self, curve: Curve, spreads: Floats) -> Outcomes:
        """NaN unless it `adjusts_for_options`."""
        return Outcomes(*np.full((2, len(spreads)), np.nan))


class CannotExercise(Invalid):
    """A model cannot value these `rows` of an exercise's batch, and can value the others."""

    def __init__(self, problem: Invalid, rows: Bools) -> None:
        super().__init__(problem.code, problem.detail, **problem.members)
        self.rows = rows
