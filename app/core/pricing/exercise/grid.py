"""Optimal exercise under Hull-White, by finite differences.

Values are in units of the bond that pays at the last cash flow, T. The state z is the short
rate's deviation over its standard deviation s(t), so the grid resolves tomorrow as well as it
does thirty years. In the clock u = 2κt + log s², values obey V_u + (V_zz - z·V_z)/2 = 0, and a
payment at t' that is worth p today is worth

    p · exp(a·z - a²/2),    a = s(t)·(B(T - t) - B(t' - t)),    B(τ) = (1 - e^(-κτ))/κ.

The scheme keeps the mean under its own Gaussian weights, so it reprices every cash flow exactly
and needs no fit to the curve. It runs from the last exercise date to the first, and no further.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel
from app.core.numerics.tridiagonal import crank_nicolson
from app.core.pricing.exercise.dates import PUT, RELATIVE_STEP, WINDOW

_SPACING = 0.1
_REACH = 6.0
_WIDEST_TILT = 20.0
_SOONEST = 1e-4


class Plan(NamedTuple):
    """What does not change with the curve. Times are years from the valuation date."""

    kappa: float
    sigma: float
    refinement: int
    flow_offsets: Ints
    flow_times: Floats
    offsets: Ints
    decided: Floats
    paid: Floats
    style: Ints
    replaced: Ints
    """By exercise: the first flow that it replaces."""
    remaining_offsets: Ints
    """Of the flows that a make-whole pays for."""
    first_remaining: Ints
    """By exercise."""
    remaining_times: Floats


class Values(NamedTuple):
    """Today's values, forward to settlement."""

    flows: Floats
    at_price: Floats
    at_par: Floats
    """NaN where no make-whole is open."""
    remaining: Floats
    """On the default-free curve plus the make-whole spread."""
    remaining_scale: Floats
    """By exercise: the risky discount factor over that one."""


@kernel
def _decayed(rate: float, time: float) -> float:
    return time if rate * time < 1e-12 else -math.expm1(-rate * time) / rate


@kernel
def _tilt(plan: Plan, now: float, paid: float, last: float) -> float:
    deviation = plan.sigma * math.sqrt(_decayed(2 * plan.kappa, now))
    return deviation * (_decayed(plan.kappa, last - now) - _decayed(plan.kappa, paid - now))


@kernel
def _clock(plan: Plan, time: float) -> float:
    return 2 * plan.kappa * time + math.log(_decayed(2 * plan.kappa, max(time, _SOONEST)))


@kernel
def _add_payment(total: Floats, value: float, tilt: float, spacing: float) -> None:
    value *= math.exp(-tilt * (_REACH + tilt / 2))
    growth = math.exp(tilt * spacing)
    for j in range(len(total)):
        total[j] += value
        value *= growth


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
    plan: Plan, values: Values, row: int, e: int, spacing: float, strike: Floats, work: Floats
) -> None:
    """The fixed price, or the make-whole amount where that is open and lower."""
    now, last = plan.decided[e], plan.flow_times[plan.flow_offsets[row + 1] - 1]
    tilt, unit, owed = _tilt(plan, now, plan.paid[e], last), work[0], work[1]
    unit[:] = 0
    _add_payment(unit, 1.0, tilt, spacing)
    fixed = math.inf if math.isnan(values.at_price[e]) else values.at_price[e]
    if math.isnan(values.at_par[e]):
        for j in range(len(strike)):
            strike[j] = fixed * unit[j]
        return
    owed[:] = 0
    for k in range(plan.first_remaining[e], plan.remaining_offsets[row + 1]):
        tilt = _tilt(plan, now, plan.remaining_times[k], last)
        _add_payment(owed, values.remaining[k] * values.remaining_scale[e], tilt, spacing)
    for j in range(len(strike)):
        strike[j] = min(fixed * unit[j], max(values.at_par[e] * unit[j], owed[j]))


@kernel
def _exercise(held: Floats, strike: Floats, sign: float, smooth: bool, gains: Floats) -> None:
    """Take the strike where sign·(strike - held) > 0.

    A kink between nodes biases the mean by a Bernoulli polynomial of where it falls. Taking that
    out (`smooth`) makes the price smooth in the curve, and its second differences usable.
    """
    last = len(held) - 1
    for j in range(last + 1):
        gains[j] = sign * (strike[j] - held[j])
        held[j] += sign * max(gains[j], 0.0)
    for j in range(2, last if smooth else 0):
        if (gains[j] > 0) != (gains[j - 1] > 0):
            share = gains[j - 1] / (gains[j - 1] - gains[j])
            # The slope is interpolated between the nodes, or it would jump as the kink passes one.
            slope = (1 - share) * (gains[j] - gains[j - 2]) + share * (gains[j + 1] - gains[j - 1])
            bias = sign * abs(slope) * (share * share - share + 1 / 6) / 4
            held[j - 1] += bias * (1 - share)
            held[j] += bias * share


@kernel
def _price(plan: Plan, values: Values, row: int) -> float:
    first, stop = plan.offsets[row], plan.offsets[row + 1]
    counted = plan.flow_offsets[row + 1]
    last, widest = plan.flow_times[counted - 1], 0.0
    for e in range(first, stop):
        widest = max(widest, _tilt(plan, plan.decided[e], plan.decided[e], last))
    if widest > _WIDEST_TILT:
        return math.nan
    spacing, longest = _SPACING / plan.refinement, RELATIVE_STEP / plan.refinement
    nodes = int((2 * _REACH + widest) / spacing) + 2
    weights, down, up = _diffusion(nodes, spacing)
    held, due, strike = np.zeros(nodes), np.empty(nodes), np.empty(nodes)
    work, unbounded = np.empty((2, nodes)), np.full(nodes, math.inf)

    for e in range(stop - 1, first - 1, -1):
        # `held` is the value of the flows from `counted` on. Bring in those that exercise would
        # replace, and let the strike carry any that it would not.
        now, style = plan.decided[e], plan.style[e]
        _strike(plan, values, row, e, spacing, strike, work)
        for k in range(counted, plan.replaced[e]):
            _add_payment(
                strike, values.flows[k], _tilt(plan, now, plan.flow_times[k], last), spacing
            )
        due[:] = 0
        for k in range(plan.replaced[e], counted):
            _add_payment(due, values.flows[k], _tilt(plan, now, plan.flow_times[k], last), spacing)
        counted = min(counted, plan.replaced[e])
        for j in range(nodes):
            strike[j] -= due[j]

        span = _clock(plan, plan.decided[e + 1]) - _clock(plan, now) if e + 1 < stop else 0.0
        steps = math.ceil(span / longest)
        if style != WINDOW:
            steps = max(steps, min(math.ceil(span / spacing**2), 6 * plan.refinement))
        steps = min(steps, 60 * plan.refinement)
        for step in range(steps):
            ceiling = strike if style == WINDOW and step == steps - 1 else unbounded
            crank_nicolson(held, down, up, span / steps, ceiling, work)
        isolated = style != WINDOW and (e == first or plan.style[e - 1] != WINDOW)
        _exercise(held, strike, 1.0 if style == PUT else -1.0, isolated, work[0])
        for j in range(nodes):
            held[j] += due[j]

    price = 0.0
    for j in range(nodes):
        price += weights[j] * held[j]
    for k in range(plan.flow_offsets[row], counted):
        price += values.flows[k]
    return price


@kernel
def fill_prices(
    begin: int, stop: int, plan: Plan, values: Values, wanted: Bools, prices: Floats
) -> None:
    for row in range(begin, stop):
        prices[row] = _price(plan, values, row) if wanted[row] else math.nan
