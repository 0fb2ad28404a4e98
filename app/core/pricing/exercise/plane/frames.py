"""The two factors as a pair of independent standard normal variables, z.

The rate's factor x and the spread's y are Gaussian, and are taken as deviations from their means
under the forward measure of the bond's last flow, T. A payment at t' that is worth p today is then
worth, at t and in units of that flow's zero-coupon bond,

    p · exp(c·z - |c|²/2),    c = Lᵀ(B(T - t) - B(t' - t)),

where (x, y) = L·z, and B(τ) holds (1 - e^(-κτ))/κ for each factor. L is turned so that the bond's
value moves mostly with the first of z, and the second needs few nodes.
"""

import math
from typing import NamedTuple

from app.core.numerics.compiled import kernel
from app.core.pricing.exercise.plan import decayed

_SOONEST = 1e-4
_MOST_FORGOTTEN = 12.0
"""After this many mean reversions nothing is left of a state, so no step need be longer."""


class Factors(NamedTuple):
    rate_kappa: float
    rate_sigma: float
    spread_kappa: float
    spread_sigma: float
    rho: float


class Matrix(NamedTuple):
    """[[a, b], [c, d]]."""

    a: float
    b: float
    c: float
    d: float


class Frame(NamedTuple):
    """A moment on the grid."""

    factors: Factors
    now: float
    rate_deviation: float
    spread_deviation: float
    correlation: float
    mixing: Matrix
    """From z to x and y, each over its deviation."""
    rate_to_last: float
    """B(T - t) of x."""
    spread_to_last: float


@kernel
def frame_at(factors: Factors, angle: float, now: float, last: float) -> Frame:
    a, b, elapsed = factors.rate_kappa, factors.spread_kappa, max(now, _SOONEST)
    rate, spread = math.sqrt(decayed(2 * a, elapsed)), math.sqrt(decayed(2 * b, elapsed))
    r = min(max(factors.rho, -0.99999), 0.99999) * decayed(a + b, elapsed) / (rate * spread)
    rest, cos, sin = math.sqrt(1 - r * r), math.cos(angle), math.sin(angle)
    mixing = Matrix(cos, -sin, r * cos + rest * sin, rest * cos - r * sin)
    rate, spread = rate * factors.rate_sigma * (now > 0), spread * factors.spread_sigma * (now > 0)
    return Frame(
        factors, now, rate, spread, r, mixing, decayed(a, last - now), decayed(b, last - now)
    )


@kernel
def on_axes(frame: Frame, on_rate: float, on_spread: float) -> tuple[float, float]:
    """Loadings on x and y as loadings on z."""
    x, y, mixing = on_rate * frame.rate_deviation, on_spread * frame.spread_deviation, frame.mixing
    return mixing.a * x + mixing.c * y, mixing.b * x + mixing.d * y


@kernel
def tilt_of(frame: Frame, rate_until: float, spread_until: float) -> tuple[float, float]:
    """c, of a payment that bears the rate until one time and the spread until another."""
    factors = frame.factors
    return on_axes(
        frame,
        frame.rate_to_last - decayed(factors.rate_kappa, rate_until - frame.now),
        frame.spread_to_last - decayed(factors.spread_kappa, spread_until - frame.now),
    )


@kernel
def _with_the_past(speed: float, other: float, time: float) -> float:
    """The covariance of a factor with the integral of another, for unit shocks that are one."""
    if other * time < 1e-6:
        return (
            decayed(speed, time) ** 2 / 2
            if speed * time < 1e-6
            else (decayed(speed, time) - time * math.exp(-speed * time)) / speed
        )
    return (decayed(speed, time) - decayed(speed + other, time)) / other


@kernel
def rate_with_spread(frame: Frame, until: float) -> float:
    """The covariance of x with the integral of y, from today until a later time."""
    a, rate_sigma, b, spread_sigma, rho = frame.factors
    later = (
        frame.correlation
        * frame.rate_deviation
        * frame.spread_deviation
        * decayed(b, until - frame.now)
    )
    return rho * rate_sigma * spread_sigma * _with_the_past(a, b, frame.now) + later


@kernel
def risk_neutral_mean(frame: Frame) -> tuple[float, float]:
    """Of z: its covariance with the integral of the risky rate, from today until T."""
    (a, rate_sigma, b, spread_sigma, rho), now = frame.factors, frame.now
    if now <= 0:
        return 0.0, 0.0
    x = rate_sigma * _with_the_past(a, a, now) + rho * spread_sigma * _with_the_past(a, b, now)
    y = spread_sigma * _with_the_past(b, b, now) + rho * rate_sigma * _with_the_past(b, a, now)
    x, y = x / math.sqrt(decayed(2 * a, now)), y / math.sqrt(decayed(2 * b, now))
    back, later = _inverse(frame.mixing), on_axes(frame, frame.rate_to_last, frame.spread_to_last)
    return back.a * x + back.b * y + later[0], back.c * x + back.d * y + later[1]


@kernel
def _inverse(m: Matrix) -> Matrix:
    determinant = m.a * m.d - m.b * m.c
    return Matrix(m.d / determinant, -m.b / determinant, -m.c / determinant, m.a / determinant)


@kernel
def _forgotten(kappa: float, start: float, end: float) -> float:
    """Minus the log of a factor's correlation with itself between two times."""
    start, end = max(start, _SOONEST), max(end, _SOONEST)
    return kappa * (end - start) + math.log(decayed(2 * kappa, end) / decayed(2 * kappa, start)) / 2


@kernel
def generator(early: Frame, late: Frame) -> Matrix:
    """G = log M, where z at the later moment has the mean M·z.

    Values then pass from that moment to the earlier by exp(𝓛), 𝓛 = Σ Gᵢⱼ·(zⱼ - ∂ⱼ)·∂ᵢ, exactly.
    """
    on_x = min(_forgotten(early.factors.rate_kappa, early.now, late.now), _MOST_FORGOTTEN)
    on_y = min(_forgotten(early.factors.spread_kappa, early.now, late.now), _MOST_FORGOTTEN)
    x, y = math.exp((on_y - on_x) / 2), math.exp((on_x - on_y) / 2)
    back, on = _inverse(late.mixing), early.mixing
    m = Matrix(
        back.a * x * on.a + back.b * y * on.c,
        back.a * x * on.b + back.b * y * on.d,
        back.c * x * on.a + back.d * y * on.c,
        back.c * x * on.b + back.d * y * on.d,
    )
    # M is similar to a triangular matrix, so its eigenvalues are real: middle ± half.
    middle, determinant = (m.a + m.d) / 2, m.a * m.d - m.b * m.c
    half = math.sqrt(max(middle**2 - determinant, 0.0))
    slope = (
        1 / middle
        if half < 1e-6 * middle
        else math.log((middle + half) ** 2 / determinant) / (2 * half)
    )
    level = (math.log(determinant) - on_x - on_y) / 2
    return Matrix(
        level + slope * (m.a - middle), slope * m.b, slope * m.c, level + slope * (m.d - middle)
    )
