"""The scaled Kummer function K(z) = zᵛ · Γ(α - v)/Γ(α) · ₁F₁(v; α; -z), in logarithms.

With β = α - v - 1, which must be at least v,

    K(z) = zᵛ/Γ(v) ∫₀¹ e^(-zt) t^(v-1) (1 - t)^β dt.

α reaches the billions and z underflows, where library routines for ₁F₁ fail or crawl. Each route
returns log K and its slope in log z.
"""

import math

from app.core.numerics.compiled import kernel

_NEGLIGIBLE = 1e-16


@kernel
def log_kummer(v: float, beta: float, log_z: float) -> tuple[float, float]:
    z = math.exp(log_z)
    if z + beta >= 40 + 3 * v:
        value, slope = _series(v, beta, z, log_z)
        if math.isfinite(value):
            return value, slope
    return _quadrature(v, beta, z, log_z) if v >= 10 else _poisson_mean(v, beta, z, log_z)


@kernel
def _series(v: float, beta: float, z: float, log_z: float) -> tuple[float, float]:
    """Expand e^(βt)(1 - t)^β in t, which gives powers of 1/(z + β). NaN if that cancels."""
    inverse = 1 / (z + beta)
    before, term, total, moment = 0.0, 1.0, 1.0, v
    for k in range(150):
        ahead = k * term - beta * inverse * (v + k - 1) * before
        before, term = term, ahead * ((v + k) * inverse / (k + 1))
        total += term
        moment += term * (v + k + 1)
        if abs(term) > 3:
            break
        if abs(term) + abs(before) < _NEGLIGIBLE:
            log_ratio = math.log1p(beta / z) if z > beta else math.log(z + beta) - log_z
            return math.log(total) - v * log_ratio, v - z * inverse * moment / total
    return math.nan, math.nan


@kernel
def _quadrature(v: float, beta: float, z: float, log_z: float) -> tuple[float, float]:
    """The trapezoid rule in logit t, outward from the mode of an almost Gaussian integrand."""
    spread = z + v + beta + 1
    mode = 2 * v / (spread + math.sqrt(spread * spread - 4 * z * v))
    step = 0.5 / math.sqrt(mode * (1 - mode) * (spread - 2 * z * mode))
    peak = v * math.log(mode) + (beta + 1) * math.log1p(-mode) - z * mode
    total, moment = 1.0, mode
    for ratio in (math.exp(step), math.exp(-step)):
        odds, weight = mode / (1 - mode), 1.0
        while weight > _NEGLIGIBLE:
            odds *= ratio
            t = odds / (1 + odds)
            weight = math.exp(v * math.log(t) - (beta + 1) * math.log1p(odds) - z * t - peak)
            total += weight
            moment += weight * t
    return v * log_z - math.lgamma(v) + peak + math.log(total * step), v - z * moment / total


@kernel
def _poisson_mean(v: float, beta: float, z: float, log_z: float) -> tuple[float, float]:
    """K/zᵛ is the mean of Γ(β + 1 + N)/Γ(α + N) over N ~ Poisson(z). Here z is below 200."""
    term, total, moment, n = 1.0, 1.0, 0.0, 0
    while term > _NEGLIGIBLE * total:
        term *= z * (beta + 1 + n) / ((n + 1) * (beta + 1 + v + n))
        n += 1
        total += term
        moment += term * n
    first = math.lgamma(beta + 1) - math.lgamma(beta + 1 + v)
    return v * log_z + first - z + math.log(total), v - z + moment / total
