"""Price and a constant spread over a curve, each from the other.

With a `frequency`, the spread is added to the zero rate at that compounding; at 0, continuously.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.dates.days import CALENDAR_YEAR, DAYS_PER_YEAR
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel, over_rows
from app.core.numerics.roots import halley_step

_MEAN_YEAR = CALENDAR_YEAR / DAYS_PER_YEAR


class OnCurve(NamedTuple):
    """Holdings' flows, and a curve at the distinct times of their payments and settlements."""

    offsets: Ints
    amounts: Floats
    paid: Ints
    """By flow: its place among the times."""
    settled: Ints
    """By holding: its settlement's place."""
    times: Floats
    logs: Floats
    """Of the discount factors at the times."""
    frequency: int
    repeats: Ints
    """By holding, as in `CashFlows`."""


def dirty_price_from_spread(flows: OnCurve, spreads: Floats) -> Floats:
    prices = np.empty(len(spreads))
    over_rows(_price, len(prices), flows, spreads, prices)
    return prices


def spread_from_dirty_price(flows: OnCurve, prices: Floats) -> Floats:
    """NaN where there is none."""
    spreads = np.empty(len(prices))
    over_rows(_solve, len(prices), flows, np.exp(flows.logs), prices, spreads)
    return spreads


@kernel
def discount_factors(flows: OnCurve, spreads: Floats) -> Floats:
    """By flow: from its settlement, at its holding's spread."""
    factors = np.empty(len(flows.paid))
    for i in range(len(spreads)):
        start = flows.settled[i]
        for flow in range(flows.offsets[i], flows.offsets[i + 1]):
            end = flows.paid[flow]
            log, time = flows.logs[end] - flows.logs[start], flows.times[end] - flows.times[start]
            factors[flow] = _discounted(log, time, spreads[i], flows.frequency)[0]
    return factors


@kernel
def later_years(fall: float, years: float) -> float:
    """What a year of flows is worth in all the years after it, as a multiple of its own value.

    The discount factor goes on falling as it did, by the factor `fall` in `years`.
    """
    if fall == 0 or math.isnan(fall):  # the factors have underflowed
        return 0.0
    return 1 / math.expm1(-math.log(fall) * _MEAN_YEAR / years) if fall < 1 else math.inf


@kernel
def with_later_years(offsets: Ints, repeats: Ints, times: Floats, factors: Floats) -> Floats:
    """Discount factors by flow, in which a perpetual's last year stands for all later ones too."""
    grown = factors.copy()
    for i in repeats.nonzero()[0]:
        last = offsets[i + 1] - 1
        before = last - repeats[i]
        again = later_years(factors[last] / factors[before], times[last] - times[before])
        grown[before + 1 : last + 1] *= 1 + again
    return grown


@kernel
def _discounted(log: float, time: float, spread: float, frequency: int) -> tuple[float, float]:
    """The discount factor at the spread, and minus its log's slope in the spread."""
    if frequency == 0:
        return math.exp(log - spread * time), time
    growth = math.exp(-log / (frequency * time)) + spread / frequency
    return math.exp(-frequency * time * math.log(growth)), time / growth


@kernel
def _value(flows: OnCurve, i: int, spread: float) -> tuple[float, float, float]:
    """The dirty price, minus its log's slope in the spread, and nearly that log's curvature."""
    start, value, first, second = flows.settled[i], 0.0, 0.0, 0.0
    for flow in range(flows.offsets[i], flows.offsets[i + 1]):
        end = flows.paid[flow]
        log, time = flows.logs[end] - flows.logs[start], flows.times[end] - flows.times[start]
        factor, sensitivity = _discounted(log, time, spread, flows.frequency)
        present = flows.amounts[flow] * factor
        value, first = value + present, first + present * sensitivity
        second += present * sensitivity**2
    repeats = flows.repeats[i]
    if repeats:
        stop, factors = flows.offsets[i + 1], np.empty(repeats + 1)
        ends = flows.paid[stop - repeats - 1 : stop]
        times = flows.times[ends] - flows.times[start]
        for k, end in enumerate(ends):
            log = flows.logs[end] - flows.logs[start]
            factors[k] = _discounted(log, times[k], spread, flows.frequency)[0]
        again = later_years(factors[-1] / factors[0], times[-1] - times[0])
        later = again * (flows.amounts[stop - repeats : stop] * factors[1:]).sum()
        value, first = value + later, first + later * (times[-1] + 1 + again)
        second += later * (times[-1] + 1 + again) ** 2
    return value, first / value, second / value - (first / value) ** 2


@kernel
def _price(begin: int, stop: int, flows: OnCurve, spreads: Floats, prices: Floats) -> None:
    for i in range(begin, stop):
        prices[i] = _value(flows, i, spreads[i])[0]


@kernel
def _first_guess(flows: OnCurve, discount: Floats, i: int, price: float) -> float:
    """From the log price's series in a continuous spread, whose terms need no exponential.

    They are the cumulants of the flows' times, weighted by value at no spread.
    """
    start = flows.settled[i]
    value = first = second = third = 0.0
    for flow in range(flows.offsets[i], flows.offsets[i + 1]):
        time = flows.times[flows.paid[flow]] - flows.times[start]
        present = flows.amounts[flow] * discount[flows.paid[flow]]
        value, first = value + present, first + present * time
        second, third = second + present * time**2, third + present * time**3
    mean, gap = first / value, math.log(value / (discount[start] * price))
    variance = second / value - mean**2
    skew = third / value - 3 * mean * variance - mean**3
    linear, bend = gap / mean, variance / (2 * mean)
    if not abs(bend * linear) < 0.2 or not abs(linear) < 0.5:
        return 0.0
    return float(linear * (1 + linear * (bend + linear * (2 * bend**2 - skew / (6 * mean)))))


@kernel
def _solve(
    begin: int, stop: int, flows: OnCurve, discount: Floats, prices: Floats, spreads: Floats
) -> None:
    """On the log price, which is convex; a step that overflows is halved."""
    for i in range(begin, stop):
        spreads[i], spread, step = math.nan, 0.0, _first_guess(flows, discount, i, prices[i])
        if flows.repeats[i]:  # its value is infinite below some spread, so start well above
            spread, step = 0.5, 0.0
        for _ in range(200 if prices[i] > 0 else 0):
            value, duration, curvature = _value(flows, i, spread + step)
            gap = math.log(value / prices[i])
            if not math.isfinite(gap / duration):
                step /= 2
                continue
            spread += step
            is_exact = flows.frequency == 0 and not flows.repeats[i]
            step, is_last = halley_step(gap, duration, curvature, is_exact)
            if is_last and not (flows.repeats[i] and abs(gap) > 1e-12):
                spreads[i] = spread + step
                break
