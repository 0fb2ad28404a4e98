"""When a Gaussian log leverage first reaches zero, for all horizons in one solve.

The state is (f, r, l, I): two rate factors, the log leverage, and I = ∫r over the current step.
Paths are weighted by e^(-∫r), so the share of the weight that has defaulted by t is the default
probability under the t-forward measure. With I left at zero it is the plain probability.

Fortet's identity says that whatever lies above the barrier at t crossed it before. Applied to the
mass, mean and covariance of (f, r) there, it gives those of each step's crossings, which then go
on as one more Gaussian. The one approximation, apart from the time step, is that (f, r) is
Gaussian given the time of default. Simon (2005, Proposition 2) uses a grid in (f, r) instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.ticket import checkpoint, expect

Moves = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From start and end times to the mean maps (step, 4, 5) and covariances (step, 4, 4)."""

_ROOT_STEP = 1 / 64
_OWN_LAG = 0.4176
"""A step's crossings are seen at this share of it, which cancels the midpoint rule's error on
the kernel's square-root kink: (√½ - ζ(-½, ½))²."""
_F, _R, _L, _I = range(4)
_STEPS_A_BOND = 1000
"""So many steps of a path take about as long as pricing a plain bond."""


class _Step(NamedTuple):
    maps: Floats
    covariances: Floats


def _nodes(horizon: float) -> Floats:
    """Even in √t and the same for any horizon, so that no tenor depends on the others asked for."""
    return (np.arange(math.ceil(math.sqrt(horizon) / _ROOT_STEP) + 3) * _ROOT_STEP) ** 2


def _between(nodes: Floats, values: Floats, times: Floats) -> Floats:
    return np.asarray(PchipInterpolator(np.sqrt(nodes), values)(np.sqrt(times)))


def solve(moves: Moves, start: Floats, times: Floats) -> Floats:
    """The default probability by each time, from the state (f, r, l)."""
    nodes = _nodes(times.max())
    ends, widths = nodes[1:], np.diff(nodes)
    steps = [
        _Step(*map(np.ascontiguousarray, moves(ends - lag * widths, ends)))
        for lag in (1, 0.5, _OWN_LAG)
    ]
    return _between(nodes, np.clip(_fortet(start, *steps), 0, 1), times)


def simulate(
    moves: Moves, start: Floats, times: Floats, paths: int, seed: int
) -> tuple[Floats, Floats]:
    """The default probability and its standard error, by exact steps and Brownian bridges."""
    nodes, random = _nodes(times.max()), np.random.default_rng(seed)
    state, weight, alive = np.tile(start[:, None], paths), np.ones(paths), np.ones(paths)
    estimates = np.zeros((2, len(nodes)))
    expect(paths * len(nodes) / _STEPS_A_BOND)
    for step, (mean_map, covariance) in enumerate(zip(*moves(nodes[:-1], nodes[1:]), strict=True)):
        checkpoint()
        variances, axes = np.linalg.eigh(covariance)
        shocks = axes * np.sqrt(np.maximum(variances, 0)) @ random.standard_normal((4, paths))
        moved = mean_map[:, :3] @ state + mean_map[:, 4:] + shocks
        # The start's distance decays over the step, or a reverting bridge would cross too seldom.
        below = mean_map[_L, _L] * np.minimum(state[_L], 0) * np.minimum(moved[_L], 0)
        alive *= -np.expm1(-2 * below / covariance[_L, _L])
        state, weight = moved[:3], weight * np.exp(-moved[_I])
        weight /= weight.sum()
        survival = weight @ alive
        estimates[:, step + 1] = 1 - survival, np.linalg.norm(weight * (alive - survival))
    return _between(nodes, np.clip(estimates[0], 0, 1), times), _between(nodes, estimates[1], times)


@kernel
def _advance(source: Floats, step: _Step, k: int, target: Floats, work: Floats) -> float:
    """Move a Gaussian (covariance rows, then mean) and tilt it by e^-I; return the tilt's mass."""
    maps, shocks = step.maps[k], step.covariances[k]
    for i in range(4):
        for j in range(4):
            work[i, j] = (
                maps[i, 0] * source[j, 0] + maps[i, 1] * source[j, 1] + maps[i, 2] * source[j, 2]
            )
    for i in range(4):
        for j in range(4):
            spread = work[i, 0] * maps[j, 0] + work[i, 1] * maps[j, 1] + work[i, 2] * maps[j, 2]
            work[4 + i, j] = spread + shocks[i, j]
    for i in range(3):
        target[3, i] = work[i, 3] + maps[i, 4] - work[4 + i, _I]
        for j in range(3):
            target[i, j] = work[4 + i, j]
    return math.exp(work[4 + _I, _I] / 2 - work[_I, 3] - maps[_I, 4])


@kernel
def _add_above(gaussian: Floats, weight: float, centre: Floats, sums: Floats) -> None:
    """Add the moments of (f, r, 1) about `centre`, over l > 0, to the 3 x 3 `sums`."""
    deviation = math.sqrt(gaussian[_L, _L])
    z = gaussian[3, _L] / deviation
    mass = weight * math.erfc(-z / math.sqrt(2)) / 2
    edge = weight * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    sums[2, 2] += mass
    for i in range(2):
        mean_i, slope_i = gaussian[3, i] - centre[i], gaussian[i, _L] / deviation
        sums[2, i] += mean_i * mass + slope_i * edge
        for j in range(2):
            mean_j, slope_j = gaussian[3, j] - centre[j], gaussian[j, _L] / deviation
            sums[i, j] += (mean_i * mean_j + gaussian[i, j]) * mass
            sums[i, j] += (mean_i * slope_j + mean_j * slope_i - z * slope_i * slope_j) * edge


@kernel
def _crossings(
    free: Floats, missing: Floats, last_step: _Step, k: int, source: Floats, work: Floats
) -> float:
    """Fill `source` with the Gaussian on the barrier that gives the `missing` moments; its mass."""
    seen, sums = np.empty((4, 3)), np.empty((3, 3))
    for i in range(2):
        source[3, i] = free[3, i]
    for _ in range(4):
        sums[:] = 0
        _add_above(seen, _advance(source, last_step, k, seen, work), free[3], sums)
        if not (missing[2, 2] > 1e-15 and sums[2, 2] > 1e-6):
            return 0.0
        for i in range(2):
            want_i, have_i = missing[2, i] / missing[2, 2], sums[2, i] / sums[2, 2]
            reach = 10 * math.sqrt(free[i, i])
            offset = source[3, i] - free[3, i] + want_i - have_i
            source[3, i] = free[3, i] + min(max(offset, -reach), reach)
            for j in range(2):
                source[i, j] += (missing[i, j] - want_i * missing[2, j]) / missing[2, 2]
                source[i, j] -= (sums[i, j] - have_i * sums[2, j]) / sums[2, 2]
            # Where almost nothing crosses the moments are rounding noise: keep them possible.
            source[i, i] = min(max(source[i, i], 0.0), 2 * free[i, i])
        limit = math.sqrt(source[_F, _F] * source[_R, _R])
        source[_F, _R] = source[_R, _F] = min(max(source[_F, _R], -limit), limit)
    return float(missing[2, 2] / sums[2, 2])


@kernel
def _fortet(start: Floats, whole: _Step, half: _Step, last_step: _Step) -> Floats:
    count = len(whole.maps)
    free, work, missing = np.zeros((4, 3)), np.empty((8, 4)), np.empty((3, 3))
    for i in range(3):
        free[3, i] = start[i]
    sources, weights, defaulted = np.zeros((count, 4, 3)), np.zeros(count), np.zeros(count + 1)
    for k in range(count):
        # Weights are kept as shares of the whole, which is the discount factor.
        discount = _advance(free, whole, k, free, work)
        missing[:] = 0
        _add_above(free, 1.0, free[3], missing)
        for j in range(k):
            if weights[j] > 0:
                weights[j] *= _advance(sources[j], whole, k, sources[j], work) / discount
                _add_above(sources[j], -weights[j], free[3], missing)
                defaulted[k + 1] += weights[j]
        weights[k] = _crossings(free, missing, last_step, k, sources[k], work)
        weights[k] *= _advance(sources[k], half, k, sources[k], work)
        defaulted[k + 1] += weights[k]
    return defaulted
