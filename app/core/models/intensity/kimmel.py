"""Kimmel's (2008) series for the reciprocal term, as in Cruz (2014), Example E.1.

It is kept to reproduce the paper. Three misprints are corrected: d = -θk²/σ², the prefactor is
e^(kx/σ²), and b₀ has 1 - k/(2b) in its exponent.
"""

import numpy as np

from app.core.models.intensity.reciprocal import Diffusion
from app.core.numerics.arrays import Floats


def log_series(y: Diffusion, c2: Floats, times: Floats, states: Floats, order: int) -> Floats:
    """log π, elementwise, from the terms up to `order`; not finite where their sum is negative."""
    k, variance = y.b, y.sigma**2
    alpha = 2 * y.a / variance - 0.5
    gamma = 0.5 - np.sqrt((alpha - 0.5) ** 2 + 8 * c2 / variance)
    b = np.sqrt(k * k + 2 * y.c1 * variance) / 2
    rho, y_squared = (1 - k / (2 * b)) / 4, 4 * states / variance
    z_squared, delta = 2 * b * np.exp(-2 * b * times) * y_squared, -np.expm1(-2 * b * times)

    # bₙ = b₀ Σⱼ coefficients[j]·z^(2j), and bₙ₊₁ = (γ/z·bₙ' + bₙ''/2) / (n + 1).
    steps = np.arange(-order, order + 1)[:, None]
    power = alpha - gamma + 2 * steps
    coefficients = (steps == 0) * np.ones(len(times))
    total = np.ones(len(times))
    for n in range(1, order + 1):
        lowered = np.roll(coefficients * power * (gamma + (power - 1) / 2), -1, axis=0)
        raised = np.roll(coefficients * 2 * rho**2, 1, axis=0)
        coefficients = (lowered + coefficients * rho * (2 * gamma + 2 * power + 1) + raised) / n
        total += delta**n * (coefficients * z_squared**steps).sum(axis=0)
    decay = b / 2 - y.a * k / variance + alpha * b
    exponent = k * states / variance - b * y_squared / 2 - decay * times + rho * z_squared
    return np.asarray(exponent + np.log(total))
