"""Optimal exercise under Hull-White, by finite differences.

Values are in units of the bond that pays at the last cash flow, T. The state z is the short
rate's deviation over its standard deviation s(t), so the grid resolves tomorrow as well as it
does thirty years. In the clock u = 2κt + log s², values obey V_u + (V_zz - z·V_z)/2 = 0, and a
payment at t' that is worth p today is worth

    p · exp(a·z - a²/2),    a = s(t)·(B(T - t) - B(t' - t)),    B(τ) = (1 - e^(-κτ))/κ.

The scheme keeps the mean under its own Gaussian weights, so it reprices every cash flow exactly
and needs no fit to the curve. It runs from the last exercise date to the first, and no further.

A floating coupon follows the node: see `Swings` in `coupons.py`. Exercise in the middle of a period
takes the rate that was fixed at its start to have moved with the node too.

Several curves can share one pass, each in its own lane, since the grid does not depend on them.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel
from app.core.numerics.tridiagonal import crank_nicolson
from app.core.pricing.exercise.dates import RELATIVE_STEP, Style
from app.core.pricing.exercise.plan import (
    Plan,
    Resets,
    Values,
    bounds_value,
    decayed,
    exercise_where_better,
)

_SPACING = 0.1
_REACH = 6.0
_WIDEST_TILT = 20.0
_SOONEST = 1e-4


class _Frame(NamedTuple):
    """A moment on the grid."""

    kappa: float
    now: float
    deviation: float
    """s(t)."""
    to_last: float
    """B(T - t)."""
    spacing: float


@kernel
def _frame(plan: Plan, now: float, last: float) -> _Frame:
    deviation = plan.sigma * math.sqrt(decayed(2 * plan.kappa, now))
    to_last = decayed(plan.kappa, last - now)
    return _Frame(plan.kappa, now, deviation, to_last, _SPACING / plan.refinement)


@kernel
def _clock(plan: Plan, time: float) -> float:
    return 2 * plan.kappa * time + math.log(decayed(2 * plan.kappa, max(time, _SOONEST)))


@kernel
def _unit_paid(frame: _Frame, paid: float, shape: Floats) -> None:
    """exp(a·z - a²/2) at each node, as four geometric series that need not wait for each other."""
    tilt = frame.deviation * (frame.to_last - decayed(frame.kappa, paid - frame.now))
    first, growth = math.exp(-tilt * (_REACH + tilt / 2)), math.exp(tilt * frame.spacing)
    second, third, fourth = first * growth, first * growth**2, first * growth**3
    stride = growth**4
    for block in range(len(shape) // 4):
        j = 4 * block
        shape[j], shape[j + 1], shape[j + 2], shape[j + 3] = first, second, third, fourth
        first, second = first * stride, second * stride
        third, fourth = third * stride, fourth * stride


@kernel
def _add_flows(
    total: Floats, frame: _Frame, times: Floats, values: Floats, flows: range, shape: Floats
) -> None:
    nodes, lanes = total.shape
    flat = total.reshape(-1)
    for k in flows:
        _unit_paid(frame, times[k], shape)
        if lanes == 1:  # Then the loop over nodes is the one to vectorise.
            value = values[k, 0]
            for j in range(nodes):
                flat[j] += value * shape[j]
        else:
            for j in range(nodes):
                unit = shape[j]
                for lane in range(lanes):
                    total[j, lane] += unit * values[k, lane]


@kernel
def _add_swing(
    total: Floats,
    frame: _Frame,
    paid: float,
    resets: Resets,
    k: int,
    swings: tuple[Floats, Floats, Floats],
) -> None:
    """What coupon k, which is paid at `paid`, gains at each node. Its mean is zero."""
    sizes, lowers, uppers = swings
    if not sizes[k].any():
        return
    early, late = np.empty(len(total)), np.empty(len(total))
    _unit_paid(frame, resets.starts[k], early)
    _unit_paid(frame, paid, late)
    gap = decayed(frame.kappa, paid - frame.now) - decayed(
        frame.kappa, resets.starts[k] - frame.now
    )
    # A rate that follows the node after it was fixed has spread further than it truly does.
    resolved = (frame.deviation * gap) ** 2
    variance = max(resets.variances[k], resolved)
    unresolved = variance - resolved
    for lane in range(total.shape[1]):
        size, lower, upper = sizes[k, lane], lowers[k, lane], uppers[k, lane]
        today = bounds_value(abs(size), lower, upper, variance) if size else 0.0
        for j in range(len(total)):
            total[j, lane] += size * (early[j] - late[j])
            if size and (lower > 0 or upper > 0):
                unit = late[j]
                here = bounds_value(abs(size) * early[j], lower * unit, upper * unit, unresolved)
                total[j, lane] += math.copysign(1, size) * (here - today * unit)


@kernel
def _add_coupons(
    total: Floats, frame: _Frame, plan: Plan, values: Values, flows: range, shape: Floats
) -> None:
    _add_flows(total, frame, plan.flow_times, values.flows, flows, shape)
    if len(values.flow_swings):
        swings = values.flow_swings, values.flow_lower, values.flow_upper
        for k in flows:
            _add_swing(total, frame, plan.flow_times[k], plan.flow_resets, k, swings)


@kernel
def _diffusion(nodes: int, spacing: float) -> tuple[Floats, Floats, Floats]:
    """Gaussian weights, and jump rates that keep them and make z revert at exactly 1/2."""
    weights, down, up = np.empty(nodes), np.zeros(nodes), np.zeros(nodes)
    for j in range(nodes):
        weights[j] = spacing * math.exp(-((j * spacing - _REACH) ** 2) / 2) / math.sqrt(2 * math.pi)
    middle, flux = round(_REACH / spacing), 0.0
    for j in range(middle):
        flux += weights[j] * (_REACH - j * spacing) / (2 * spacing)
        up[j], down[j + 1] = flux / weights[j], flux / weights[j + 1]
    flux = 0.0
    for j in range(nodes - 1, middle, -1):
        flux += weights[j] * (j * spacing - _REACH) / (2 * spacing)
        down[j], up[j - 1] = flux / weights[j], flux / weights[j - 1]
    return weights, down, up


@kernel
def _strike(
    plan: Plan, values: Values, row: int, e: int, frame: _Frame, strike: Floats, shape: Floats
) -> None:
    """The fixed price, or the make-whole amount where that is open and lower."""
    nodes, lanes = strike.shape
    price, par, units = plan.at_price[e], plan.at_par[e], values.units[e]
    if math.isnan(par):
        _unit_paid(frame, plan.paid[e], shape)
        for j in range(nodes):
            paid = price * shape[j]
            for lane in range(lanes):
                strike[j, lane] = paid * units[lane]
        if len(values.strike_swings):
            _add_flows(strike, frame, plan.paid, values.strike_interest, range(e, e + 1), shape)
            swings = values.strike_swings, values.strike_lower, values.strike_upper
            _add_swing(strike, frame, plan.paid[e], plan.strike_resets, e, swings)
        return
    strike.reshape(-1)[:] = 0
    remaining = range(plan.first_remaining[e], plan.remaining_offsets[row + 1])
    _add_flows(strike, frame, plan.remaining_times, values.remaining, remaining, shape)
    _unit_paid(frame, plan.paid[e], shape)
    for j in range(nodes):
        for lane in range(lanes):
            unit, owed = shape[j] * units[lane], strike[j, lane] * values.remaining_scale[e, lane]
            strike[j, lane] = min(price * unit, max(par * unit, owed))


@kernel
def _add(total: Floats, times: float, other: Floats) -> None:
    into, added = total.reshape(-1), other.reshape(-1)
    for i in range(len(into)):
        into[i] += times * added[i]


@kernel
def _steps(plan: Plan, e: int, span: float) -> int:
    """From exercise e + 1 back to e, which are `span` apart on the clock."""
    steps = math.ceil(span / (RELATIVE_STEP / plan.refinement))
    if plan.style[e] != Style.WINDOW:
        spacing = _SPACING / plan.refinement
        steps = max(steps, min(math.ceil(span / spacing**2), 6 * plan.refinement))
    return min(steps, 60 * plan.refinement)


@kernel
def _price(plan: Plan, values: Values, row: int, first: int, prices: Floats) -> None:
    """By lane, with the exercises from `first` on."""
    stop, counted = plan.offsets[row + 1], plan.flow_offsets[row + 1]
    last, widest = plan.flow_times[counted - 1], 0.0
    for e in range(first, stop):
        frame = _frame(plan, plan.decided[e], last)
        widest = max(widest, frame.deviation * frame.to_last)
    if widest > _WIDEST_TILT:
        return
    spacing, lanes = _SPACING / plan.refinement, len(prices)
    nodes = 4 * math.ceil(((2 * _REACH + widest) / spacing + 1) / 4)
    weights, down, up = _diffusion(nodes, spacing)
    room = np.zeros((4, nodes, lanes))
    held, due, strike, gains = room[0], room[1], room[2], room[3]
    unbounded, carried = np.full((nodes, lanes), math.inf), np.zeros((nodes + 1, lanes))
    shape = np.empty(nodes)

    for e in range(stop - 1, first - 1, -1):
        # `held` is the value of the flows from `counted` on. Bring in those that exercise would
        # replace, and let the strike carry any that it would not.
        frame, style = _frame(plan, plan.decided[e], last), plan.style[e]
        kept, replaced = range(counted, plan.replaced[e]), range(plan.replaced[e], counted)
        counted = min(counted, plan.replaced[e])
        _strike(plan, values, row, e, frame, strike, shape)
        _add_coupons(strike, frame, plan, values, kept, shape)
        if replaced.start < replaced.stop:
            due.reshape(-1)[:] = 0
            _add_coupons(due, frame, plan, values, replaced, shape)
            _add(strike, -1.0, due)

        span = _clock(plan, plan.decided[e + 1]) - _clock(plan, frame.now) if e + 1 < stop else 0.0
        steps, is_open = _steps(plan, e, span), style == Style.WINDOW
        for step in range(steps):
            ceiling = strike if is_open and step == steps - 1 else unbounded
            crank_nicolson(held, down, up, span / steps, ceiling, carried, shape)
        isolated = not is_open and (e == first or plan.style[e - 1] != Style.WINDOW)
        exercise_where_better(held, strike, 1.0 if style == Style.PUT else -1.0, isolated, gains)
        if replaced.start < replaced.stop:
            _add(held, 1.0, due)

    for lane in range(lanes):
        before = values.flows[plan.flow_offsets[row] : counted, lane]
        prices[lane] = (weights * held[:, lane]).sum() + before.sum()


@kernel
def _first_worth_trying(plan: Plan, values: Values, row: int, idle_until: int) -> int:
    """Skip the make-whole's own days if it can never pay less than the bond is worth.

    That is so in every state, while the bond's forward spread is not below the make-whole's.
    """
    first, scale = plan.offsets[row], values.remaining_scale
    if idle_until - first < 2:
        return int(first)
    for e in range(first + 1, plan.offsets[row + 1]):
        for lane in range(scale.shape[1]):
            if not math.isnan(plan.at_par[e]) and scale[e, lane] > scale[e - 1, lane]:
                return int(first)
    return idle_until


@kernel
def fill_prices(
    begin: int, stop: int, plan: Plan, values: Values, idle: Ints, wanted: Bools, prices: Floats
) -> None:
    """`prices` is (bond, lane). `idle` holds each bond's first exercise that is never skipped."""
    for row in range(begin, stop):
        if wanted[row]:
            _price(
                plan, values, row, _first_worth_trying(plan, values, row, idle[row]), prices[row]
            )
