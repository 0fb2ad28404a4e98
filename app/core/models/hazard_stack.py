"""Survival, discounting and recovery for any number of piecewise-constant intensities."""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.core.instruments.cds.legs import Pieces
from app.core.models.base import Curve, RecoveryOf
from app.core.models.stack import Discounts, Points, Stack
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel

_WEEK = 1 / 52


@dataclass(frozen=True)
class HazardStack(Stack):
    rates: Curve
    pieces: Pieces
    recoveries: Floats
    """Each member's recovery."""
    recovery_of: RecoveryOf

    def default_free(self) -> Curve:
        return self.rates

    def discounts(self, points: Points) -> Discounts:
        safe = self.rates(points.times)[points.at]
        survival, kept = _log_survival(self.pieces, points), self.recoveries[points.members]
        logs = safe + log_risky_share(survival, kept, self.recovery_of)
        if self.recovery_of != "face":
            return Discounts(logs, np.zeros(len(logs)))
        horizon = points.times.max()
        weekly = self.rates(np.arange(int(horizon / _WEEK) + 1, dtype=np.float64) * _WEEK)
        at_starts = self.rates(np.minimum(self.pieces.starts, horizon))
        return Discounts(
            logs, kept * _paid_at_default(self.pieces, weekly, at_starts, points, logs)
        )

    def default_probabilities(self, points: Points, recovery: float) -> Floats:
        return -np.expm1(_log_survival(self.pieces, points))

    def with_rates_shifted(self, shift: float) -> Stack:
        return replace(self, rates=lambda times: self.rates(times) - shift * times)


def log_risky_share(log_survival: Floats, recovery: Floats | float, of: RecoveryOf) -> Floats:
    """Of a promise's default-free value: δ + (1 - δ)S under `treasury`, S^(1 - δ) under `market`,
    and S under `face`."""
    if of == "treasury":
        lost = (1 - recovery) * np.expm1(log_survival)
        return np.log1p(lost, out=log_survival.copy(), where=np.asarray(recovery) > 0)
    return log_survival * (1 - recovery) if of == "market" else log_survival


@kernel
def _log_survival(pieces: Pieces, points: Points) -> Floats:
    logs = np.zeros(len(points.at))
    for i, member in enumerate(points.members):
        until = points.times[points.at[i]]
        for piece in range(pieces.offsets[member + 1] - 1, pieces.offsets[member] - 1, -1):
            if until > pieces.starts[piece]:
                logs[i] -= pieces.intensities[piece] * (until - pieces.starts[piece])
                until = pieces.starts[piece]
    return logs


@kernel
def _exprel(x: float) -> float:
    """(eˣ - 1)/x. The series is exact to rounding for a usual week, and far quicker."""
    if abs(x) < 0.005:
        return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return math.expm1(x) / x


@kernel
def _paid_at_default(
    pieces: Pieces, weekly: Floats, at_starts: Floats, points: Points, logs: Floats
) -> Floats:
    """∫ D·S·λ dt until each point, exact for a forward rate that is flat between nodes.

    The nodes are the weeks and the starts of a member's pieces. `weekly` and `at_starts` are log D
    there, and `logs` are log D·S at the points.
    """
    paid, begin = np.empty(len(logs)), 0
    room = len(weekly) + np.diff(pieces.offsets).max()
    node_time, node_log = np.zeros(room), np.zeros(room)
    node_value, node_paid = np.ones(room), np.zeros(room)
    while begin < len(logs):
        member, end, horizon = points.members[begin], begin, 0.0
        while end < len(logs) and points.members[end] == member:
            end, horizon = end + 1, max(horizon, points.times[points.at[end]])
        first, last = pieces.offsets[member], pieces.offsets[member + 1] - 1

        piece, week, weeks, node = first, 1, int(horizon / _WEEK), 0
        time, safe, log, value, so_far = 0.0, 0.0, 0.0, 1.0, 0.0
        while True:
            intensity = pieces.intensities[piece]
            knot = pieces.starts[piece + 1] if piece < last else math.inf
            if week <= weeks and week * _WEEK < knot:
                next_time, next_safe, week = week * _WEEK, weekly[week], week + 1
            elif knot <= horizon or week <= weeks:
                next_time, next_safe, piece = knot, at_starts[piece + 1], piece + 1
            else:
                break
            defaults = intensity * (next_time - time)
            change = next_safe - safe - defaults
            mean = _exprel(change)
            so_far, value = so_far + value * (defaults * mean), value * (1 + change * mean)
            time, safe, log, node = next_time, next_safe, log + change, node + 1
            node_time[node], node_log[node] = time, log
            node_value[node], node_paid[node] = value, so_far

        for i in range(begin, end):
            time, piece = points.times[points.at[i]], first
            while piece < last and pieces.starts[piece + 1] <= time:
                piece += 1
            node = int(time / _WEEK) + piece - first
            defaults = pieces.intensities[piece] * (time - node_time[node])
            mean = _exprel(logs[i] - node_log[node])
            paid[i] = node_paid[node] + node_value[node] * defaults * mean
        begin = end
    return paid
