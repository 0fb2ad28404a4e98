"""The Kalman filter for a Gaussian VAR of any size, one observation at a time."""

from typing import NamedTuple

import numpy as np

from app.core.estimation.panel import Panel
from app.core.estimation.smoother import Trace
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel


class StateSpace(NamedTuple):
    """X' = drift + transition·X + shock, seen as intercepts + loadings·X + noise."""

    drift: Floats
    transition: Floats
    shock_covariance: Floats
    intercepts: Floats
    loadings: Floats
    noise_variance: float
    first_mean: Floats
    first_covariance: Floats


def innovations(system: StateSpace, panel: Panel) -> tuple[Floats, Floats]:
    """Each observation's innovation and its variance. The panel has a row for every period."""
    return _filter(system, *panel.flat, np.empty((0, 2, 1, 1)))


def trace(system: StateSpace, panel: Panel) -> Trace:
    dates, size = len(panel.days), len(system.drift)
    log = np.empty((dates, 2, size + 1, size))
    _filter(system, *panel.flat, log)
    transitions = np.broadcast_to(system.transition, (dates, size, size))
    return Trace(log[:, 0, -1], log[:, 0, :-1], log[:, 1, -1], log[:, 1, :-1], transitions)


@kernel
def _record(log: Floats, date: int, stage: int, mean: Floats, covariance: Floats) -> None:
    for i in range(len(mean) if len(log) else 0):
        log[date, stage, -1, i] = mean[i]
        for j in range(len(mean)):
            log[date, stage, i, j] = covariance[i, j]


@kernel
def _predict(system: StateSpace, mean: Floats, covariance: Floats, scratch: Floats) -> None:
    size = len(mean)
    for i in range(size):
        scratch[size, i] = system.drift[i]
        for j in range(size):
            scratch[size, i] += system.transition[i, j] * mean[j]
            scratch[i, j] = 0.0
            for k in range(size):
                scratch[i, j] += system.transition[i, k] * covariance[k, j]
    for i in range(size):
        mean[i] = scratch[size, i]
        for j in range(i + 1):
            total = system.shock_covariance[i, j]
            for k in range(size):
                total += scratch[i, k] * system.transition[j, k]
            covariance[i, j] = covariance[j, i] = total


@kernel
def _filter(
    system: StateSpace, offsets: Ints, series: Ints, observed: Floats, log: Floats
) -> tuple[Floats, Floats]:
    mean, covariance = system.first_mean.copy(), system.first_covariance.copy()
    size, loadings = len(mean), system.loadings
    gain, scratch = np.empty(size), np.empty((size + 1, size))
    surprises, variances = np.empty(len(observed)), np.empty(len(observed))
    for date in range(len(offsets) - 1):
        if date:
            _predict(system, mean, covariance, scratch)
        _record(log, date, 0, mean, covariance)
        for n in range(offsets[date], offsets[date + 1]):
            s = series[n]
            surprise, variance = observed[n] - system.intercepts[s], system.noise_variance
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * loadings[s, j]
                gain[i] = total
                variance += loadings[s, i] * total
                surprise -= loadings[s, i] * mean[i]
            precision = 1 / variance
            for i in range(size):
                mean[i] += gain[i] * surprise * precision
                for j in range(size):
                    covariance[i, j] -= gain[i] * gain[j] * precision
            surprises[n], variances[n] = surprise, variance
        _record(log, date, 1, mean, covariance)
    return surprises, variances
