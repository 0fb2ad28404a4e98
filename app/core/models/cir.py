"""r = shift + the sum of independent square-root factors."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field
from scipy.special import exprel

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.estimation.square_root_filter import MAX_FACTORS
from app.core.models.base import (
    Forecast,
    Outlook,
)
from app.core.models.paths import patched
from app.core.models.short_rate import AffineInState, Exponents
from app.core.models.square_root import Factor, exponents
from app.core.numerics.arrays import Floats
from app.core.schema import MAX_YEARS, Noise, Rate


def _standard_labels(noise: dict[str, float]) -> dict[str, float]:
    tenors = [years_from_label(label) for label in noise]
    if not all(0 < tenor <= MAX_YEARS for tenor in tenors):
        raise ValueError(f"tenors must be above zero and at most {MAX_YEARS:g} years")
    return dict(zip(map(label_from_years, tenors), noise.values(), strict=True))


NoiseByTenor = Annotated[dict[str, Noise], Field(min_length=1), AfterValidator(_standard_labels)]


class Cir(AffineInState):
    """Cox, Ingersoll and Ross (1985) with one to three factors. The first is the level."""

    kind: Literal["cir"]
    shift: Rate = 0.0
    factors: Annotated[tuple[Factor, ...], Field(min_length=1, max_length=MAX_FACTORS)]
    noise: NoiseByTenor | None = None
    """The deviation of each tenor's measurement error, which a re-mark needs."""

    def log_discount(self, times: Floats) -> Floats:
        logs = -self.shift * times
        for factor in self.factors:
            logs += factor.log_discount(times)
        return logs

    def exponents(self, times: Floats) -> Exponents:
        a, b = zip(*(exponents(*f.pricing_terms(), 1.0, times) for f in self.factors), strict=True)
        return Exponents(np.sum(a, axis=0) - self.shift * times, -np.column_stack(b))

    def with_rates_shifted(self, shift: float) -> "Cir":
        return patched(self, {"shift": self.shift + shift})

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        neutral = patched(self, {f"factors.{i}.eta": 0.0 for i in range(len(self.factors))})
        drifts = [factor.eta * factor.state for factor in self.factors]
        variances = [factor.sigma**2 * factor.state for factor in self.factors]
        return {
            "return_volatility": np.sqrt(self.exponents(times).loadings ** 2 @ variances),
            "term_premium": self.yields(times) - neutral.yields(times),
            "risk_premium": self.exponents(times).loadings @ drifts,
        }

    def is_gaussian(self) -> bool:
        return False

    def forecast(self, outlook: Outlook) -> Forecast:
        means, variances = np.stack([_moments(factor, outlook) for factor in self.factors], axis=2)
        yields = self.exponents(outlook.tenors).as_yields(outlook.tenors)
        return yields.moments(means, variances[..., None] * np.eye(len(self.factors)))


def _moments(factor: Factor, outlook: Outlook) -> tuple[Floats, Floats]:
    """Y is a scaled non-central χ² under each measure."""
    (a, b, sigma), t = factor.pricing_terms(), outlook.horizons
    if outlook.measure == "forward":
        h = np.sqrt(b * b + 2 * sigma**2)
        rho = 2 / (sigma**2 * t * exprel(h * t))
        onward = exponents(a, b, sigma, 1.0, outlook.maturity - t)[1]
        scale = 1 / (rho + (b + h) / sigma**2 + onward)
        carried = (2 * scale / (sigma**2 * t)) ** 2 / (exprel(h * t) * exprel(-h * t))
    else:
        speed = factor.kappa if outlook.measure == "physical" else b
        scale, carried = sigma**2 * t * exprel(-speed * t) / 2, np.exp(-speed * t)
    fresh, left = 2 * a / sigma**2 * scale, carried * factor.state
    return fresh + left, scale * (fresh + 2 * left)
