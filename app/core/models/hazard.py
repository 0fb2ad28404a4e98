"""Piecewise-constant intensities, under three recovery conventions."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Strict, model_validator
from scipy.special import exprel

from app.core.curves.tenors import Tenor
from app.core.models.base import (
    CreditModel,
    RecoversFace,
    RecoveryOf,
    RecoveryRule,
)
from app.core.models.rate_kinds import AnyRateModel
from app.core.numerics.arrays import Floats
from app.core.schema import Recovery, Shaped, require_rising

HIGHEST_INTENSITY = 100.0
Knots = Annotated[tuple[Tenor, ...], Field(max_length=100)]

_WEEK = 1 / 52


class Hazard(CreditModel, RecoversFace, Shaped):
    """Default independent of rates. With no knots it is Jarrow and Turnbull (1995)."""

    kind: Literal["hazard"]
    rates: AnyRateModel
    recovery: Recovery
    recovery_of: RecoveryOf = "treasury"
    knots: Knots = ()
    intensities: tuple[Annotated[float, Strict(), Field(ge=0, le=HIGHEST_INTENSITY)], ...]
    """One more than `knots`: the last holds for ever."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"intensities": (len(self.knots) + 1,)}

    @model_validator(mode="after")
    def _knots_rise(self) -> Self:
        require_rising(self.knots, "knots")
        return self

    def log_survival(self, times: Floats) -> Floats:
        starts = np.array([0.0, *self.knots])
        spent = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        return np.asarray(-spent @ self.intensities)

    def log_discount(self, times: Floats) -> Floats:
        """D(δ + (1 - δ)S) under `treasury`, D·S^(1 - δ) under `market`, D·S under `face`."""
        risky, kept = self.log_survival(times), self.recovery
        if self.recovery_of == "market":
            risky *= 1 - kept
        elif self.recovery_of == "treasury" and kept:
            risky = np.log1p((1 - kept) * np.expm1(risky))
        return self.rates.log_discount(times) + risky

    def face_recovered(self, times: Floats) -> Floats:
        """δ ∫ D·S·λ dt, exact for a forward rate that is flat within each week."""
        if self.recovery_of != "face":
            return np.zeros(len(times))
        nodes = np.union1d(np.arange(0, times.max() + _WEEK, _WEEK), self.knots)
        points = np.concatenate([nodes, times])
        survival = self.log_survival(points)
        risky = self.rates.log_discount(points) + survival
        count = len(nodes)
        before = np.concatenate([[0], np.arange(count - 1), nodes.searchsorted(times, "right") - 1])
        pieces = (
            (survival[before] - survival) * np.exp(risky[before]) * exprel(risky - risky[before])
        )
        return np.asarray(
            self.recovery * (pieces[:count].cumsum()[before[count:]] + pieces[count:])
        )

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return -np.expm1(self.log_survival(times))

    def recovery_rule(self) -> RecoveryRule:
        return RecoveryRule(self.recovery, self.recovery_of)
