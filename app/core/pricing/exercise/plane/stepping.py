"""Explicit steps on the plane. Arrays are (across, along), with one ghost node all round."""

import math

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.pricing.exercise.plane.frames import Matrix
from app.core.pricing.exercise.plane.gains import Axis


@kernel
def positions(axis: Axis) -> Floats:
    return (np.arange(axis.nodes, dtype=np.float64) - axis.nodes // 2) * axis.spacing


@kernel
def steps_for(g: Matrix, along: Axis, across: Axis) -> int:
    """A third of the longest stable step cancels the leading errors in space and in time.

    A grid of one row takes as many, so that its error is that of a spread that barely moves.
    """
    first, second, turning = (
        abs(g.a) / along.spacing**2,
        abs(g.d) / across.spacing**2,
        abs(g.b) + abs(g.c),
    )
    return math.ceil(
        max(6 * first, 3 * (first + second) + turning / (along.spacing * across.spacing))
    )


@kernel
def step(
    values: Floats,
    into: Floats,
    g: Matrix,
    drift: tuple[float, float],
    along: Floats,
    across: Floats,
    spacings: tuple[float, float],
) -> None:
    """`into` becomes (1 + 𝓛)·`values`, for the 𝓛 of `frames.generator` and a further drift."""
    rows, columns, (h, k) = len(across), len(along), spacings
    for j in range(1, rows + 1):
        values[j, 0], values[j, columns + 1] = values[j, 1], values[j, columns]
    for i in range(columns + 2):
        values[0, i], values[rows + 1, i] = values[1, i], values[rows, i]
    curving, curving_across, mixed = -g.a / h**2, -g.d / k**2, -(g.b + g.c) / (4 * h * k)
    pull, pull_across = g.a / (2 * h), g.c / (2 * k)
    for j in range(rows):
        below, centre, above, new = values[j], values[j + 1], values[j + 2], into[j + 1]
        flow, flow_across = (
            (g.b * across[j] + drift[0]) / (2 * h),
            (g.d * across[j] + drift[1]) / (2 * k),
        )
        for i in range(columns):
            left, middle, right = centre[i], centre[i + 1], centre[i + 2]
            new[i + 1] = (
                middle
                + curving * (left - 2 * middle + right)
                + curving_across * (below[i + 1] - 2 * middle + above[i + 1])
                + mixed * (above[i + 2] - above[i] - below[i + 2] + below[i])
                + (flow + pull * along[i]) * (right - left)
                + (flow_across + pull_across * along[i]) * (above[i + 1] - below[i + 1])
            )


@kernel
def mean_of(values: Floats, along: Floats, across: Floats, centre: tuple[float, float]) -> float:
    """Under a standard normal distribution about `centre`."""
    first, second = (
        np.exp(-((along - centre[0]) ** 2) / 2),
        np.exp(-((across - centre[1]) ** 2) / 2),
    )
    total = 0.0
    for j, weight in enumerate(second):
        for i in range(len(first)):
            total += weight * first[i] * values[j + 1, i + 1]
    return float(total / (first.sum() * second.sum()))


@kernel
def call_at(values: Floats, early: Floats, late: Floats, share: float) -> None:
    """Exercise a call whose gains are `share` of the way from `late` to `early`."""
    for j in range(len(early)):
        middle, one, other = values[j + 1], early[j], late[j]
        for i in range(len(one)):
            middle[i + 1] = min(middle[i + 1], other[i] + share * (one[i] - other[i]))


@kernel
def settle(
    outcomes: Floats, values: Floats, gains: Floats, sign: float, results: tuple[float, float]
) -> None:
    """Give the `results` of exercise to the share of each node's cell in which it pays."""
    rows, columns = gains.shape
    better = sign * (gains - values[1:-1, 1:-1])
    for j in range(rows):
        for i in range(columns):
            along = better[j, min(i + 1, columns - 1)] - better[j, max(i - 1, 0)]
            across = better[min(j + 1, rows - 1), i] - better[max(j - 1, 0), i]
            width = math.hypot(along, across) / 2 + 1e-12
            share = min(max(0.5 + (better[j, i] - 1e-9) / width, 0.0), 1.0)
            for kind in range(2):
                outcomes[kind, j + 1, i + 1] += share * (
                    results[kind] - outcomes[kind, j + 1, i + 1]
                )
