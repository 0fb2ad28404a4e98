"""Zero rates at nodes."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.curves.interpolation import Interpolation, zero_rates_at
from app.core.curves.tenors import Tenors
from app.core.models.base import RateModel
from app.core.numerics.arrays import Floats
from app.core.schema import Rate, Shaped, require_rising


class ZeroCurve(RateModel, Shaped):
    """Continuously compounded zero rates, flat outside the nodes."""

    kind: Literal["zero_curve"]
    tenors: Tenors
    zero_rates: tuple[Rate, ...]
    interpolation: Interpolation = "linear"

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"zero_rates": (len(self.tenors),)}

    @model_validator(mode="after")
    def _tenors_rise(self) -> Self:
        require_rising(self.tenors, "tenors")
        return self

    def log_discount(self, times: Floats) -> Floats:
        nodes = np.array(self.tenors), np.array(self.zero_rates)
        return -times * zero_rates_at(times, *nodes, self.interpolation)

    def kinks(self) -> Floats:
        return np.array(self.tenors, float)

    def curve_reach(self) -> float:
        """One rate at every node is a flat curve, which is meant to hold everywhere."""
        is_flat = len(set(self.zero_rates)) == 1
        return min(super().curve_reach(), math.inf if is_flat else self.tenors[-1])

    def highest_rate(self) -> float:
        return max(self.zero_rates, key=abs)
