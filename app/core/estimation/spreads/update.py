"""One date's quotes as evidence about an issuer's curve and its bonds' bases.

It is a Kalman update with two departures. A quote that the others contradict is given a larger
noise, so that a bad print moves nothing. A move that most quotes agree on is given room, so that a
jump is followed.
"""

from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.compiled import kernel

TENORS = np.array([0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 30.0])
"""The curve's nodes. It is linear in the log maturity between them, and flat outside."""
NODES = len(TENORS)
LOG_TENORS = np.log(TENORS)
NEARNESS = np.exp(-np.abs(np.subtract.outer(LOG_TENORS, LOG_TENORS)) / 0.6)
"""The correlation of the nodes' own shocks."""
TILT = np.outer(np.log(TENORS / 5), np.log(TENORS / 5))
"""The covariance of a turn about five years."""
JUMP = 1 + 0.2**2 * (NEARNESS + TILT)
"""The covariance of the nodes' moves, when the whole curve jumps by one."""
JUMP_IN_BASIS = 0.1**2
"""The variance that such a jump gives each bond's basis."""
FAR = 4.0**2
"""A quote this many variances from what the others imply is in doubt."""

_ROOM_FOR_A_JUMP = 0.4
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""
_REWEIGHTINGS = 2


class Evidence(NamedTuple):
    """What a date's quotes say, with an entry for each."""

    loadings: Floats
    """On the state: the curve's nodes, and then each bond's basis."""
    spreads: Floats
    noises: Floats
    """The variance of each quote's noise."""
    known: Bools
    """Whether the bond was quoted before."""


class Update(NamedTuple):
    mean: Floats
    covariance: Floats
    misses: Floats
    """By quote: itself less what the others imply."""
    variances: Floats
    """The variance of each of the `misses`."""
    doubted: Bools


@kernel
def median(values: Floats) -> float:
    """Of an even number, the middle one that is nearer to zero, or zero if the two straddle it.

    So it takes two values to agree on a move, and one wild value of two counts for nothing.
    """
    if not len(values):
        return 0.0
    ordered = values.copy()
    for start in range(1, len(ordered)):  # numba takes seconds to compile its own sort
        i = start
        while i and ordered[i] < ordered[i - 1]:
            ordered[i], ordered[i - 1], i = ordered[i - 1], ordered[i], i - 1
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    return float(low if low > 0 else high if high < 0 else 0.0)


@kernel
def _agreed_move(surprises: Floats, known: Bools, doubt: float) -> float:
    """A lone quote must agree with `doubt`, the surprise of a lone one before it."""
    known_surprises = surprises[known]
    return median(
        np.array([known_surprises[0], doubt]) if len(known_surprises) == 1 else known_surprises
    )


@kernel
def _doubting(misses: Floats, variances: Floats, known: Bools) -> Floats:
    """The noise to add to each quote. It grows with the miss's fourth power, so a wild one is void.

    Misses are judged against each other too, for all of them are larger on a wild day.
    """
    squares, count = misses**2 / variances, known.sum()
    usual = 1.0
    if count > 2:
        usual += max(median(squares[known]) / _MEDIAN_SQUARE - 1, 0) * (count - 2) / (count + 2)
    added = np.zeros(len(misses))
    for i in range(len(misses)):
        excess = max(squares[i] / (usual * FAR), 1.0)
        added[i] = variances[i] * (excess - 1) * excess
    return added


@kernel
def _precision(expected: Floats, noises: Floats) -> tuple[Floats, Floats]:
    """The inverse of the quotes' covariance, and its diagonal."""
    total, diagonal = expected.copy(), np.empty(len(noises))
    for i, noise in enumerate(noises):
        total[i, i] += noise
    inverse = np.ascontiguousarray(np.linalg.inv(total))
    for i in range(len(noises)):
        diagonal[i] = inverse[i, i]
    return inverse, diagonal


@kernel
def update(mean: Floats, covariance: Floats, evidence: Evidence, doubt: float) -> Update:
    loadings, spreads, noises, known = evidence
    surprises, prior = spreads - loadings @ mean, covariance.copy()
    move = _agreed_move(surprises, known, doubt)
    for i in range(len(mean)):
        if i >= NODES:
            prior[i, i] += JUMP_IN_BASIS * move**2 * (prior[i, i] > 0)
        for j in range(NODES if i < NODES else 0):
            prior[i, j] += _ROOM_FOR_A_JUMP * move**2 * JUMP[i, j]
    shared = loadings @ prior
    expected = shared @ loadings.T

    misses, variances = surprises - move * known, noises.copy()
    for i in range(len(noises)):
        variances[i] += expected[i, i]
    added, precision = np.zeros(len(noises)), expected
    for _ in range(_REWEIGHTINGS + 1):
        added = _doubting(misses, variances, known)
        precision, diagonal = _precision(expected, noises + added)
        misses = precision @ surprises / diagonal
        variances = np.maximum(1 / diagonal - added, noises)
    gains = precision @ shared
    return Update(mean + surprises @ gains, prior - shared.T @ gains, misses, variances, added > 0)
