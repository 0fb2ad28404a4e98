"""Zero rates as a level, a slope and one or two humps."""

from typing import Literal

import numpy as np

from app.core.models.base import RateModel
from app.core.numerics.arrays import Floats
from app.core.schema import Rate, Years


def slope_and_hump(times: Floats, taus: Floats) -> tuple[Floats, Floats]:
    """(1 - e^-x)/x, and that less e^-x, at x = time/tau; each as (time, tau)."""
    x = np.maximum(times[:, None] / taus, 1e-300)
    slope = -np.expm1(-x) / x
    return slope, slope - np.exp(-x)


class HumpedCurve(RateModel):
    """z(t) = β₀ + β₁·slope(t/τ₁) + β₂·hump(t/τ₁) + β₃·hump(t/τ₂) (Svensson 1994).

    Past `max_years` it keeps the instantaneous forward rate that it has there. The formula itself
    goes to β₀, which the data hardly constrain.
    """

    betas: tuple[Rate, ...]
    taus: tuple[Years, ...]

    def log_discount(self, times: Floats) -> Floats:
        if self.max_years is None:
            return self._by_formula(times)
        within = np.minimum(times, self.max_years)
        return self._by_formula(within) - self._forward_rate(self.max_years) * (times - within)

    def _by_formula(self, times: Floats) -> Floats:
        slopes, humps = slope_and_hump(times, np.array(self.taus))
        level, slope, *heights = self.betas
        return np.asarray(-times * (level + slope * slopes[:, 0] + humps @ heights))

    def _forward_rate(self, time: float) -> float:
        """f(t) = β₀ + β₁·e^-x₁ + β₂·x₁·e^-x₁ + β₃·x₂·e^-x₂, at x = t/τ."""
        x = time / np.array(self.taus)
        level, slope, *heights = self.betas
        return float(level + slope * np.exp(-x[0]) + (x * np.exp(-x)) @ heights)


class NelsonSiegel(HumpedCurve):
    """A default-free curve with a level, a slope and a hump."""

    kind: Literal["nelson_siegel"]
    betas: tuple[Rate, Rate, Rate]
    taus: tuple[Years]


class Svensson(HumpedCurve):
    """Nelson-Siegel with a second hump."""

    kind: Literal["svensson"]
    betas: tuple[Rate, Rate, Rate, Rate]
    taus: tuple[Years, Years]
