"""The exact value of π(τ, y) = E[exp(-∫ c₁Y + c₂/Y)] for a square-root factor that meets Feller.

A change of measure by yᵛe^(uy) splits it into the usual bond formula and a Kummer function:

    π = E[exp(-∫ c₁Y)] · K(z),    K(z) = zᵛ · Γ(α - v)/Γ(α) · ₁F₁(v; α; -z)
    h = √(b² + 2c₁σ²)             v = [√((a - σ²/2)² + 2σ²c₂) - (a - σ²/2)] / σ²
    α = 2a/σ² + 2v                z = 4h²y·e^(-hτ) / (σ²(1 - e^(-hτ))(h + b + (h - b)e^(-hτ)))
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, over_rows
from app.core.numerics.kummer import log_kummer


class Diffusion(NamedTuple):
    """dY = (a - bY) dt + σ√Y dW, discounted at c₁Y."""

    a: float
    b: float
    sigma: float
    c1: float


@kernel
def log_scale(y: Diffusion, time: float) -> float:
    """log(z/y), which is infinite at time zero."""
    variance = y.sigma**2
    h = math.sqrt(y.b**2 + 2 * y.c1 * variance)
    large = h + abs(y.b)
    small = 2 * y.c1 * variance / large
    rising, fading = (large, small) if y.b >= 0 else (small, large)
    faded = -math.expm1(-h * time)
    return (
        math.log(4 * h * h / (variance * faded * (rising + fading * math.exp(-h * time))))
        - h * time
    )


@kernel
def log_term(y: Diffusion, c2: float, log_z: float) -> tuple[float, float]:
    """log K, and its slope in log y."""
    if c2 <= 0 or log_z > 600:
        return 0.0, 0.0
    variance = y.sigma**2
    slack = max(y.a - variance / 2, 0.0)
    v = 2 * c2 / (math.sqrt(slack * slack + 2 * variance * c2) + slack)
    return log_kummer(v, 2 * slack / variance + v, log_z)


def log_reciprocal(y: Diffusion, c2: Floats, times: Floats, states: Floats) -> Floats:
    """log π less the log of the usual bond formula, elementwise."""
    logs = np.empty(len(times))
    over_rows(_fill, len(times), y, c2, times, states, logs, grain=5000)
    return logs


@kernel
def _fill(
    begin: int, stop: int, y: Diffusion, c2: Floats, times: Floats, states: Floats, logs: Floats
) -> None:
    for i in range(begin, stop):
        logs[i] = log_term(y, c2[i], math.log(states[i]) + log_scale(y, times[i]))[0]
