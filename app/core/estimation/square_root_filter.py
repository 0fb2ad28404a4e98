"""The Kalman filter's steps for up to three independent square-root (CIR) factors.

The belief is held in scalars, so that it stays in registers; unused factors are zero.
Observations enter one at a time, which needs no matrix inverse and skips gaps.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.estimation.smoother import Trace
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel

MAX_FACTORS = 3
Triple = tuple[float, float, float]


class Belief(NamedTuple):
    """The factors' mean y and covariance p."""

    y0: float
    y1: float
    y2: float
    p00: float
    p01: float
    p02: float
    p11: float
    p12: float
    p22: float


@kernel
def _moves(factors: Floats, index: int, step: float) -> tuple[float, float, float, float]:
    """(f, c, q0, q1): after `step` the mean is c + f·y and the variance q0 + q1·y."""
    if index >= len(factors):
        return 0.0, 0.0, 0.0, 0.0
    kappa, theta, sigma = factors[index, 0], factors[index, 1], factors[index, 2]
    faded = -math.expm1(-kappa * step)
    spread = sigma * sigma * faded / kappa
    return 1 - faded, theta * faded, 0.5 * spread * theta * faded, spread * (1 - faded)


Transition = tuple[tuple[float, float, float, float], ...]


@kernel
def transition(factors: Floats, step: float) -> Transition:
    """`factors` has a row (κ, θ, σ, ...) each. An infinite step gives the stationary law."""
    return _moves(factors, 0, step), _moves(factors, 1, step), _moves(factors, 2, step)


@kernel
def predict(b: Belief, moves: Transition) -> Belief:
    """The transition variance is taken at the filtered state (Cruz 2014, F.1.1)."""
    (f0, c0, a0, s0), (f1, c1, a1, s1), (f2, c2, a2, s2) = moves
    return Belief(
        c0 + f0 * b.y0,
        c1 + f1 * b.y1,
        c2 + f2 * b.y2,
        f0 * f0 * b.p00 + a0 + s0 * b.y0,
        f0 * f1 * b.p01,
        f0 * f2 * b.p02,
        f1 * f1 * b.p11 + a1 + s1 * b.y1,
        f1 * f2 * b.p12,
        f2 * f2 * b.p22 + a2 + s2 * b.y2,
    )


@kernel
def update(b: Belief, loading: Triple, innovation: float, noise: float) -> tuple[Belief, float]:
    """Take in one observation of variance `noise`; also return the innovation's variance."""
    h0, h1, h2 = loading
    k0 = b.p00 * h0 + b.p01 * h1 + b.p02 * h2
    k1 = b.p01 * h0 + b.p11 * h1 + b.p12 * h2
    k2 = b.p02 * h0 + b.p12 * h1 + b.p22 * h2
    variance = (h0 * k0 + h1 * k1) + (h2 * k2 + noise)
    precision = 1 / variance
    surprise = innovation * precision
    updated = Belief(
        b.y0 + k0 * surprise,
        b.y1 + k1 * surprise,
        b.y2 + k2 * surprise,
        b.p00 - k0 * k0 * precision,
        b.p01 - k0 * k1 * precision,
        b.p02 - k0 * k2 * precision,
        b.p11 - k1 * k1 * precision,
        b.p12 - k1 * k2 * precision,
        b.p22 - k2 * k2 * precision,
    )
    return updated, variance


@kernel
def floored(b: Belief, floor: float) -> Belief:
    y0, y1, y2 = max(b.y0, floor), max(b.y1, floor), max(b.y2, floor)
    return Belief(y0, y1, y2, b.p00, b.p01, b.p02, b.p11, b.p12, b.p22)


@kernel
def no_belief() -> Belief:
    return Belief(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel
def record(log: Floats, date: int, stage: int, belief: Belief) -> None:
    """Write the predicted (stage 0) or filtered (1) belief, if `log` has room for dates."""
    if len(log):
        for i, value in enumerate(belief):
            log[date, stage, i] = value


def new_log(dates: int) -> Floats:
    return np.empty((dates, 2, len(Belief._fields)))


NO_LOG = new_log(0)


def trace_from_log(log: Floats, factors: Floats, steps: Floats) -> Trace:
    count = len(factors)
    means = log[:, :, :count]
    covariances = log[:, :, [[3, 4, 5], [4, 6, 7], [5, 7, 8]]][:, :, :count, :count]
    decay = np.exp(-np.outer(steps, factors[:, 0]))[:, :, None] * np.eye(count)
    return Trace(means[:, 0], covariances[:, 0], means[:, 1], covariances[:, 1], decay, 0.0)


@kernel
def filter_linear(
    factors: Floats,
    steps: Floats,
    offsets: Ints,
    series: Ints,
    observed: Floats,
    design: Floats,
    log: Floats,
) -> tuple[Floats, Floats]:
    """Innovations and their variances, for observations that are linear in the factors.

    Date t has the observations `offsets[t]:offsets[t + 1]` and follows a step of `steps[t]`
    years. `design` has a row for each series: intercept, three loadings, noise variance.
    """
    innovations, variances = np.empty(len(observed)), np.empty(len(observed))
    belief, step = no_belief(), math.inf
    moves = transition(factors, step)
    for date in range(len(steps)):
        if steps[date] != step:
            step = steps[date]
            moves = transition(factors, step)
        belief = predict(belief, moves)
        record(log, date, 0, belief)
        for i in range(offsets[date], offsets[date + 1]):
            s = series[i]
            h0, h1, h2 = design[s, 1], design[s, 2], design[s, 3]
            expected = (design[s, 0] + h0 * belief.y0) + (h1 * belief.y1 + h2 * belief.y2)
            innovation = observed[i] - expected
            belief, variances[i] = update(belief, (h0, h1, h2), innovation, design[s, 4])
            innovations[i] = innovation
        belief = floored(belief, 0.0)
        record(log, date, 1, belief)
    return innovations, variances
