"""A square-root factor whose reciprocal term changes on a date, s.

For t > s, E[exp(-∫ c₁Y + c₂(u)/Y)] is π(s, y) under the earlier c₂, times the mean of π(t - s, Y)
under the later one. In that mean Y, the state on the date, is g·X, and X has the density

    x^(α - v - 1) · e^(-x) · ₀F₁(; α; z·x),

up to a constant. α, v and z are those of `reciprocal` at s, and g = σ²·B(s)/(2c₁). The mean is
taken by the trapezoid rule in log x, which converges geometrically.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.models.intensity.reciprocal import Diffusion, loading, log_scale, log_term, power
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, over_rows

_MOST_NODES = 200
_LEAST_LOG_WEIGHTS = -34.0, -22.0
"""On the left, to which discounting shifts the weight, and on the right."""
_ALL_BUT_CERTAIN = 1e-5
_STEP_IN_Z = 1e-4


class Ahead(NamedTuple):
    """The factor's law on the switching date."""

    date: float
    states: Floats
    weights: Floats
    scores: Floats
    """The slope of each log weight in today's log state."""
    scale: float
    z: float
    log_before: float
    """log K until the date, as `slope_before` is its slope."""
    slope_before: float


@kernel
def log_0f1(alpha: float, x: float) -> float:
    """log ₀F₁(; α; x) less log Γ(α): by its series, or by Debye's expansion of I_(α-1)(2√x)."""
    order = alpha - 1
    r = math.sqrt(order * order + 4 * x)
    if r < 30:
        term, total, n = 1.0, 1.0, 0
        while term > 1e-17 * total:
            term *= x / ((alpha + n) * (n + 1))
            total, n = total + term, n + 1
        return math.log(total) - math.lgamma(alpha)
    p = (order / r) ** 2
    first = (3 - 5 * p) / 24
    second = (81 - p * (462 - 385 * p)) / 1152
    third = (30375 - p * (369603 - p * (765765 - 425425 * p))) / 414720
    series = 1 + (first + (second + third / r) / r) / r
    return r - order * math.log((order + r) / 2) + math.log(series / math.sqrt(2 * math.pi * r))


@kernel
def ahead(y: Diffusion, c2: float, date: float, state: float) -> Ahead:
    """`c2` holds until the `date`, which is after today."""
    log_z = math.log(state) + log_scale(y, date)
    z, v, scale = math.exp(log_z), power(y, c2), y.sigma**2 * loading(y, date) / (2 * y.c1)
    before, slope = log_term(y, c2, log_z)
    shape, events = 2 * y.a / y.sigma**2 + v, max(z - v + slope, 0.0)
    mean = shape + events
    width = math.sqrt(shape + 2 * events) / mean
    if width < _ALL_BUT_CERTAIN:
        sides = np.array([-1.0, 1.0])
        states, scores = scale * mean * (1 + width * sides), z / (mean * width) * sides
        return Ahead(date, states, np.full(2, 0.5), scores, scale, z, before, slope)

    xs, logs, count = np.empty(_MOST_NODES), np.empty(_MOST_NODES), 0
    step, middle = 0.8 * width / (1 + width), log_0f1(shape + v, z * mean)
    for side, least in enumerate(_LEAST_LOG_WEIGHTS):
        for node in range(side, _MOST_NODES // 2):
            offset = (2 * side - 1) * node * step
            xs[count] = mean * math.exp(offset)
            mixing = log_0f1(shape + v, z * xs[count]) - middle
            logs[count] = shape * offset - mean * math.expm1(offset) + mixing
            count += 1
            if logs[count - 1] < least:
                break
    weights, scores = np.exp(logs[:count]), np.empty(count)
    weights /= weights.sum()
    for j in range(count):
        above = log_0f1(shape + v, z * xs[j] * math.exp(_STEP_IN_Z))
        below = log_0f1(shape + v, z * xs[j] * math.exp(-_STEP_IN_Z))
        scores[j] = (above - below) / (2 * _STEP_IN_Z)
    scores -= (scores * weights).sum()
    return Ahead(date, scale * xs[:count], weights, scores, scale, z, before, slope)


@kernel
def log_term_after(y: Diffusion, law: Ahead, c2: float, time: float) -> tuple[float, float]:
    """`reciprocal.log_term` of a time after the switch to `c2`."""
    b, zoom = loading(y, time - law.date), log_scale(y, time - law.date)
    # The same mean with no reciprocal term at all is a Laplace transform.
    carried = law.z * b * law.scale / (1 + b * law.scale)
    plain = -2 * y.a / y.sigma**2 * math.log1p(b * law.scale) - carried
    total = moment = 0.0
    for j, state in enumerate(law.states):
        log = log_term(y, c2, math.log(state) + zoom)[0] - b * state - plain
        value = law.weights[j] * math.exp(log)
        total, moment = total + value, moment + value * law.scores[j]
    return law.log_before + math.log(total), law.slope_before + moment / total + carried


class Switch(NamedTuple):
    """Elementwise: c₂ is `before` until the `date`, and then `after`."""

    before: Floats
    date: Floats
    after: Floats


def log_switching(y: Diffusion, c2: Switch, times: Floats, states: Floats) -> Floats:
    """log π less the log of the usual bond formula, elementwise. Keep equal switches together."""
    logs = np.empty(len(times))
    over_rows(_fill, len(times), y, c2, times, states, logs, grain=5000, step=20_000)
    return logs


@kernel
def no_law() -> Ahead:
    none = np.empty(0)
    return Ahead(math.nan, none, none, none, 0.0, 0.0, 0.0, 0.0)


@kernel
def _fill(
    begin: int, stop: int, y: Diffusion, c2: Switch, times: Floats, states: Floats, logs: Floats
) -> None:
    law, made_for = no_law(), (math.nan, math.nan, math.nan)
    for i in range(begin, stop):
        before, date, after = c2.before[i], c2.date[i], c2.after[i]
        if times[i] <= date or date <= 0 or before == after:
            constant = before if times[i] <= date else after
            logs[i] = log_term(y, constant, math.log(states[i]) + log_scale(y, times[i]))[0]
            continue
        if made_for != (before, date, states[i]):
            law, made_for = ahead(y, before, date, states[i]), (before, date, states[i])
        logs[i] = log_term_after(y, law, after, times[i])[0]
