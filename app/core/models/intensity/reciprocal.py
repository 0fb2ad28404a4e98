"""The exact value of π(τ, y) = E[exp(-∫ c₁Y + c₂/Y)] for a square-root factor that meets Feller.

A change of measure by yᵛe^(uy) splits it into the usual bond formula and a Kummer function:

    π = E[exp(-∫ c₁Y)] · K(z),    K(z) = zᵛ · Γ(α - v)/Γ(α) · ₁F₁(v; α; -z)
    h = √(b² + 2c₁σ²)             v = [√((a - σ²/2)² + 2σ²c₂) - (a - σ²/2)] / σ²
    α = 2a/σ² + 2v                z = 4h²y·e^(-hτ) / (σ²(1 - e^(-hτ))(h + b + (h - b)e^(-hτ)))
"""

import math
from typing import NamedTuple

from app.core.numerics.compiled import kernel
from app.core.numerics.kummer import log_kummer


class Diffusion(NamedTuple):
    """dY = (a - bY) dt + σ√Y dW, discounted at c₁Y."""

    a: float
    b: float
    sigma: float
    c1: float


@kernel
def _bond_terms(y: Diffusion, time: float) -> tuple[float, float, float]:
    """h, 1 - e^(-hτ), and h + b + (h - b)e^(-hτ) without its cancellation."""
    h = math.sqrt(y.b**2 + 2 * y.c1 * y.sigma**2)
    large = h + abs(y.b)
    small = 2 * y.c1 * y.sigma**2 / large
    rising, fading = (large, small) if y.b >= 0 else (small, large)
    return h, -math.expm1(-h * time), rising + fading * math.exp(-h * time)


@kernel
def loading(y: Diffusion, time: float) -> float:
    """B of the usual bond formula, exp(A - B·y)."""
    _, faded, divisor = _bond_terms(y, time)
    return 2 * y.c1 * faded / divisor


@kernel
def log_scale(y: Diffusion, time: float) -> float:
    """log(z/y), which is infinite at time zero."""
    h, faded, divisor = _bond_terms(y, time)
    return math.log(4 * h * h / (y.sigma**2 * faded * divisor)) - h * time


@kernel
def power(y: Diffusion, c2: float) -> float:
    """The power v in the formula."""
    slack = max(y.a - y.sigma**2 / 2, 0.0)
    return 2 * c2 / (math.sqrt(slack * slack + 2 * y.sigma**2 * c2) + slack) if c2 > 0 else 0.0


@kernel
def log_term(y: Diffusion, c2: float, log_z: float) -> tuple[float, float]:
    """log K, and its slope in log y."""
    if c2 <= 0 or log_z > 600:
        return 0.0, 0.0
    v = power(y, c2)
    return log_kummer(v, max(2 * y.a / y.sigma**2 - 1, 0.0) + v, log_z)
