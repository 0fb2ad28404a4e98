"""One square-root factor and its bond formula, which the intensity models share."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, Strict
from scipy.special import exprel

from app.core.errors import OutOfReach
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.schema import Frozen, Speed, Volatility

Level = Annotated[float, Strict(), Field(ge=0, le=1000)]


class Factor(Frozen):
    """dY = κ(θ - Y) dt + σ√Y dW. Under the pricing measure the drift is κθ - (κ + η)Y."""

    kappa: Speed
    theta: Level
    sigma: Volatility
    eta: Annotated[float, Strict(), Field(ge=-1000, le=1000)]
    state: Level

    def pricing_terms(self) -> tuple[float, float, float]:
        """(a, b, σ) of the drift a - bY."""
        return self.kappa * self.theta, self.kappa + self.eta, self.sigma

    def meets_feller(self) -> bool:
        return 2 * self.kappa * self.theta >= self.sigma**2 * (1 - 1e-12)

    def log_discount(self, times: Floats, weight: float = 1.0) -> Floats:
        """log E[exp(-∫ weight·Y)]."""
        a, b = exponents(*self.pricing_terms(), weight, times)
        if weight < 0 and np.isinf(a).any():
            years = float(times[np.isinf(a)].min())
            detail = (
                f"E[exp(∫ {-weight:.3g}·Y)] is infinite from about {years:.3g} years on: "
                "a loading is too negative for the factor's volatility"
            )
            raise OutOfReach("model_explodes", detail, years=years)
        return a - b * self.state


def exponents_from(
    a: float, b: float, sigma: float, starts: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """A and B of E[exp(-∫ Y)] from each start until its time, if that is later.

    Y at the start is a scaled non-central χ², whose Laplace transform is taken at the bond's B.
    """
    intercepts, loadings = exponents(a, b, sigma, 1.0, np.maximum(times - starts, 0))
    spread = loadings * sigma**2 * starts * exprel(-b * starts) / 2
    carried = loadings * np.exp(-b * starts) / (1 + spread)
    return intercepts - 2 * a / sigma**2 * np.log1p(spread), carried


@kernel
def exponents(a: float, b: float, sigma: float, c: float, times: Floats) -> tuple[Floats, Floats]:
    """A and B of E[exp(-∫ cY)] = exp(A - B·y), for dY = (a - bY) dt + σ√Y dW.

    With h = √(b² + 2cσ²), whichever of h ± b would cancel is found from their product, so that
    neither a long time nor a tiny σ loses digits. A is infinite where the expectation is.
    """
    intercepts, loadings = np.zeros(len(times)), np.zeros(len(times))
    variance = sigma * sigma
    power, squared = 2 * a / variance, b * b + 2 * c * variance
    h = math.sqrt(max(abs(squared), 1e-24))
    for i in range(len(times) if c != 0 else 0):
        t = times[i]
        if squared < 0:
            angle = h * t / 2
            q = math.cos(angle) + b / h * math.sin(angle) if angle < math.pi else -1.0
            loading = 2 * c * math.sin(angle) / (h * q)
            intercept = power * (b * t / 2 - math.log(q))
        elif b >= 0:
            faded, gap = -math.expm1(-h * t), 2 * c * variance / (h + b)
            q = 1 - gap * faded / (2 * h)
            loading = c * faded / (h * q)
            intercept = -power * (gap * t / 2 + math.log1p(-gap * faded / (2 * h)))
        else:
            faded, share = -math.expm1(-h * t), c * variance / ((h - b) * h)
            q = share * faded + math.exp(-h * t)
            loading = c * faded / (h * q)
            grown = math.log1p(share * math.expm1(h * t)) if h * t < 500 else math.log(q) + h * t
            intercept = power * (share * h * t - grown)
        intercepts[i], loadings[i] = (intercept, loading) if q > 0 else (math.inf, 0.0)
    return intercepts, loadings
