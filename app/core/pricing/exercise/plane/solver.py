"""The value of a bond's options on the plane, and how they are likely to be used.

Only the options' value is stepped: the straight bond is known exactly at every node.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel
from app.core.pricing.exercise.dates import Style
from app.core.pricing.exercise.plan import Plan, Values, exercise_where_better
from app.core.pricing.exercise.plane.frames import (
    Factors,
    Frame,
    Matrix,
    frame_at,
    generator,
    risk_neutral_mean,
    tilt_of,
)
from app.core.pricing.exercise.plane.gains import Axis, Sum, gains_of
from app.core.pricing.exercise.plane.stepping import (
    call_at,
    mean_of,
    positions,
    settle,
    step,
    steps_for,
)

_REACH = 4.6
_ALONG, _ACROSS, _ACROSS_A_MAKE_WHOLE = 0.2, 0.45, 0.25
"""Spacings. A make-whole is called on the spread alone, which lies across the bond's value."""
_WIDEST_TILT = 8.0
_REMOTE = 5.0
"""An exercise that is this many deviations from paying is not tried."""


class Plane(NamedTuple):
    """What the plane needs beside the `Plan`."""

    spread_kappa: float
    rho: float
    fineness: float
    """The spacings of the grid are divided by it."""
    idle: Ints
    """By bond: its first exercise that is more than a make-whole which may be idle."""
    years_saved: Floats
    """By exercise: how much sooner the face is repaid. Empty if the outcomes are not wanted."""


@kernel
def _worth_trying(
    plan: Plan, values: Values, row: int, lane: int, idle: int, factors: Factors
) -> Ints:
    first, stop, k = plan.offsets[row], plan.offsets[row + 1], plan.flow_offsets[row + 1]
    last, tried, count = plan.flow_times[k - 1], np.empty(stop - first, np.int64), 0
    flows, floats, least_gap, later = 0.0, False, math.inf, -1
    for e in range(stop - 1, first - 1, -1):
        while k > plan.replaced[e]:
            k -= 1
            flows += values.flows[k, lane]
            floats |= len(values.flow_swings) > 0 and values.flow_swings[k, lane] != 0
        frame, is_whole = (
            frame_at(factors, 0.0, plan.decided[e], last),
            not math.isnan(plan.at_par[e]),
        )
        if is_whole and later >= 0 and plan.paid[later] > plan.paid[e]:
            # By how much the bond's forward spread exceeds the make-whole's, from here on.
            lost = math.log(values.remaining_scale[e, lane] / values.remaining_scale[later, lane])
            least_gap = min(least_gap, lost / (plan.paid[later] - plan.paid[e]))
        later = e if is_whole else later
        if e < idle and _REMOTE * frame.spread_deviation < least_gap < math.inf:
            continue
        strike = (plan.at_par[e] if is_whole else plan.at_price[e]) * values.units[e, lane]
        room = math.log(flows / strike) * (1 if plan.style[e] == Style.PUT else -1)
        widest = (
            frame.rate_deviation * frame.rate_to_last
            + frame.spread_deviation * frame.spread_to_last
        )
        if floats or k < plan.replaced[e] or not room > (_REMOTE + widest) * widest:
            count += 1
            tried[-count] = e
    return tried[len(tried) - count :]


@kernel
def _angle(factors: Factors, first: float, final: float, last: float) -> float:
    """That turns the first axis to the bond's value, early in the time of exercise."""
    frame = frame_at(factors, 0.0, max(first + (final - first) / 4, 1e-3), last)
    along, across = tilt_of(frame, frame.now, frame.now)
    return math.atan2(across, along)


@kernel
def _axes(
    plan: Plan, tried: Ints, factors: Factors, angle: float, last: float, fineness: float
) -> tuple[Axis, Axis]:
    """With no nodes if the bond is too long, or the factors too wild, for a grid."""
    along, across, spacing = 0.0, 0.0, _ACROSS
    for e in tried:
        frame = frame_at(factors, angle, plan.decided[e], last)
        tilt = tilt_of(frame, frame.now, frame.now)
        along, across = max(along, abs(tilt[0])), max(across, abs(tilt[1]))
        spacing = spacing if math.isnan(plan.at_par[e]) else _ACROSS_A_MAKE_WHOLE
    first, second = _ALONG / fineness, spacing / fineness
    if not along + across < _WIDEST_TILT:
        return Axis(0, first), Axis(0, second)
    rows = 2 * math.ceil((_REACH + across) / second) + 1 if factors.spread_sigma else 1
    return Axis(2 * math.ceil((_REACH + along) / first) + 1, first), Axis(rows, second)


@kernel
def _further_drift(g: Matrix, early: Frame, late: Frame, steps: int) -> tuple[float, float]:
    """Of a step under the risk-neutral measure, whose `g` is given."""
    before, after = risk_neutral_mean(early), risk_neutral_mean(late)
    along, across = (before[0] + after[0]) / 2, (before[1] + after[1]) / 2
    return (
        (after[0] - before[0]) / steps - g.a * along - g.b * across,
        (after[1] - before[1]) / steps - g.c * along - g.d * across,
    )


@kernel
def _solve(
    plan: Plan, values: Values, plane: Plane, row: int, lane: int, spread_sigma: float
) -> tuple[float, float, float]:
    """The options' value to the holder, the probability of a call, and the years saved."""
    factors = Factors(plan.kappa, plan.sigma, plane.spread_kappa, spread_sigma, plane.rho)
    tried = _worth_trying(plan, values, row, lane, plane.idle[row], factors)
    if not len(tried):
        return 0.0, 0.0, 0.0
    last, tracks = plan.flow_times[plan.flow_offsets[row + 1] - 1], len(plane.years_saved) > 0
    angle = _angle(factors, plan.decided[tried[0]], plan.decided[tried[-1]], last)
    along, across = _axes(plan, tried, factors, angle, last, plane.fineness)
    if not along.nodes:
        return math.nan, math.nan, math.nan
    room = 2 * (plan.flow_offsets[row + 1] - plan.flow_offsets[row]) + 4
    terms = Sum(along, across, np.empty((room, along.nodes)), np.empty((room, across.nodes)))
    first, second, spacings = positions(along), positions(across), (along.spacing, across.spacing)
    # The options' value, and the two outcomes.
    held, spare = (
        np.zeros((3, across.nodes + 2, along.nodes + 2)),
        np.zeros((3, across.nodes + 2, along.nodes + 2)),
    )

    late, after, later_gains = (
        frame_at(factors, angle, plan.decided[tried[-1]], last),
        -1,
        np.empty((0, 0)),
    )
    for e in tried[::-1]:
        frame, style = frame_at(factors, angle, plan.decided[e], last), plan.style[e]
        gains, whole = gains_of(plan, values, row, e, lane, frame, terms), generator(frame, late)
        steps = steps_for(whole, along, across) if frame.now < late.now else 0
        is_open = style == Style.WINDOW and after == e + 1 and plan.style[after] != Style.PUT
        for done in range(steps):
            g = Matrix(whole.a / steps, whole.b / steps, whole.c / steps, whole.d / steps)
            for kind in range(3 if tracks else 1):
                drift = _further_drift(g, frame, late, steps) if kind else (0.0, 0.0)
                step(held[kind], spare[kind], g, drift, first, second, spacings)
            held, spare = spare, held
            if is_open and done + 1 < steps:
                call_at(held[0], gains, later_gains, (done + 1) / steps)
        sign = 1.0 if style == Style.PUT else -1.0
        if tracks:
            settle(held[1:], held[0], gains, sign, (1.0 * (sign < 0), plane.years_saved[e]))
        if style == Style.WINDOW or (
            e > plan.offsets[row] and plan.style[e - 1] == Style.WINDOW and sign < 0
        ):
            call_at(held[0], gains, gains, 1.0)
        else:
            _exercise_once(held[0], gains, sign)
        late, after, later_gains = frame, e, gains
    centre = risk_neutral_mean(late)
    return (
        mean_of(held[0], first, second, (0.0, 0.0)),
        mean_of(held[1], first, second, centre) if tracks else 0.0,
        mean_of(held[2], first, second, centre) if tracks else 0.0,
    )


@kernel
def _exercise_once(held: Floats, gains: Floats, sign: float) -> None:
    columns = gains.shape[1]
    room = np.empty((columns, 1))
    for j in range(len(gains)):
        column = np.ascontiguousarray(held[j + 1, 1 : columns + 1]).reshape(columns, 1)
        exercise_where_better(column, gains[j].reshape(columns, 1), sign, True, room)


@kernel
def fill_options(
    begin: int, stop: int, plan: Plan, values: Values, plane: Plane, sigmas: Floats, found: Floats
) -> None:
    """`sigmas` are the spread's, as (bond, lane); NaN where none is wanted.

    `found` is (bond, lane, what `_solve` gives).
    """
    for row in range(begin, stop):
        for lane, sigma in enumerate(sigmas[row]):
            if not math.isnan(sigma):
                found[row, lane, 0], found[row, lane, 1], found[row, lane, 2] = _solve(
                    plan, values, plane, row, lane, sigma
                )
