"""What exercise adds to a straight bond's value, at each node of the plane."""

import math
from typing import NamedTuple

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.pricing.exercise.plan import Plan, Resets, Values, bounds_value, decayed
from app.core.pricing.exercise.plane.frames import Frame, rate_with_spread, tilt_of


class Axis(NamedTuple):
    """Its nodes lie evenly about zero."""

    nodes: int
    spacing: float


class Sum(NamedTuple):
    """A sum of p·exp(c·z - |c|²/2). A term is a row of `first` times one of `second`."""

    along: Axis
    across: Axis
    first: Floats
    second: Floats


@kernel
def _series(axis: Axis, size: float, tilt: float, into: Floats) -> None:
    """size·exp(tilt·z - tilt²/2), from the middle outwards."""
    middle, growth = axis.nodes // 2, math.exp(tilt * axis.spacing)
    into[middle] = up = down = size * math.exp(-tilt * tilt / 2)
    decay = 1 / growth
    for step in range(1, middle + 1):
        up, down = up * growth, down * decay
        into[middle + step], into[middle - step] = up, down


@kernel
def _set_term(terms: Sum, place: int, size: float, tilt: tuple[float, float]) -> int:
    """Returns the next place."""
    _series(terms.along, size, tilt[0], terms.first[place])
    _series(terms.across, 1.0, tilt[1], terms.second[place])
    return place + 1


@kernel
def _total(terms: Sum, count: int) -> Floats:
    """The total at each node, indexed across and then along."""
    return terms.second[:count].T @ terms.first[:count]


@kernel
def _add_bounds(
    total: Floats,
    terms: Sum,
    frame: Frame,
    paid: float,
    resets: Resets,
    k: int,
    size: float,
    lower: float,
    upper: float,
) -> None:
    """What the bounds on coupon k gain at each node, times the sign of `size`. The mean is zero."""
    if size == 0 or not (lower > 0 or upper > 0):
        return
    kappa, start, sign = frame.factors.rate_kappa, resets.starts[k], math.copysign(1, size)
    gap = decayed(kappa, paid - frame.now) - decayed(kappa, start - frame.now)
    resolved = (frame.rate_deviation * gap) ** 2
    variance = max(resets.variances[k], resolved)
    _set_term(terms, 0, abs(size), tilt_of(frame, start, paid))
    _set_term(terms, 1, 1.0, tilt_of(frame, paid, paid))
    today = bounds_value(abs(size), lower, upper, variance)
    for j in range(terms.across.nodes):
        for i in range(terms.along.nodes):
            early, late = (
                terms.first[0, i] * terms.second[0, j],
                terms.first[1, i] * terms.second[1, j],
            )
            here = bounds_value(early, lower * late, upper * late, variance - resolved)
            total[j, i] += sign * (here - today * late)


@kernel
def _make_whole(
    plan: Plan, values: Values, row: int, e: int, lane: int, frame: Frame, terms: Sum
) -> Floats:
    """The remaining flows are discounted at default-free rates; their sum is a risky payment."""
    paid, kappa, count = plan.paid[e], frame.factors.rate_kappa, 0
    covariance, to_payment = rate_with_spread(frame, paid), decayed(kappa, paid - frame.now)
    for k in range(plan.first_remaining[e], plan.remaining_offsets[row + 1]):
        time, size = (
            plan.remaining_times[k],
            values.remaining[k, lane] * values.remaining_scale[e, lane],
        )
        size *= math.exp(covariance * (decayed(kappa, time - frame.now) - to_payment))
        count = _set_term(terms, count, size, tilt_of(frame, time, paid))
    strike = _total(terms, count)
    _set_term(terms, 0, values.units[e, lane], tilt_of(frame, paid, paid))
    for j in range(terms.across.nodes):
        for i in range(terms.along.nodes):
            unit = terms.first[0, i] * terms.second[0, j]
            strike[j, i] = min(plan.at_price[e] * unit, max(plan.at_par[e] * unit, strike[j, i]))
    return strike


@kernel
def gains_of(
    plan: Plan, values: Values, row: int, e: int, lane: int, frame: Frame, terms: Sum
) -> Floats:
    """What exercise e pays, less the flows that it replaces."""
    replaced, count = range(plan.replaced[e], plan.flow_offsets[row + 1]), 0
    floats, paid = len(values.flow_swings) > 0, plan.paid[e]
    for k in replaced:
        time, swing = plan.flow_times[k], values.flow_swings[k, lane] if floats else 0.0
        count = _set_term(terms, count, swing - values.flows[k, lane], tilt_of(frame, time, time))
        if swing:
            count = _set_term(
                terms, count, -swing, tilt_of(frame, plan.flow_resets.starts[k], time)
            )
    at_price, strike_floats = math.isnan(plan.at_par[e]), len(values.strike_swings) > 0
    if at_price:
        size = plan.at_price[e] * values.units[e, lane]
        if strike_floats:
            swing = values.strike_swings[e, lane]
            size += values.strike_interest[e, lane] - swing
            count = _set_term(
                terms, count, swing, tilt_of(frame, plan.strike_resets.starts[e], paid)
            )
        count = _set_term(terms, count, size, tilt_of(frame, paid, paid))
    gains = _total(terms, count)
    if not at_price:
        gains += _make_whole(plan, values, row, e, lane, frame, terms)
    elif strike_floats:
        size = values.strike_swings[e, lane]
        lower, upper = values.strike_lower[e, lane], values.strike_upper[e, lane]
        _add_bounds(gains, terms, frame, paid, plan.strike_resets, e, size, lower, upper)
    for k in replaced:
        if floats:
            time, size = plan.flow_times[k], -values.flow_swings[k, lane]
            lower, upper = values.flow_lower[k, lane], values.flow_upper[k, lane]
            _add_bounds(gains, terms, frame, time, plan.flow_resets, k, size, lower, upper)
    return gains
