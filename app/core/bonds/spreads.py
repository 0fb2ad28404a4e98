"""Price and a constant spread over a curve, each from the other.

`logs` holds each flow's log discount factor from settlement, and `times` its years from then.
With a `frequency`, the spread is added to the zero rate at that compounding.
"""

import math

import numpy as np

from app.core.bonds.cash_flows import CashFlows
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel, over_rows


def dirty_price_from_spread(
    flows: CashFlows, times: Floats, logs: Floats, spreads: Floats, frequency: int = 0
) -> Floats:
    prices = np.empty(len(spreads))
    over_rows(
        _price, len(prices), flows.offsets, flows.amount, times, logs, spreads, frequency, prices
    )
    return prices


def spread_from_dirty_price(
    flows: CashFlows, times: Floats, logs: Floats, prices: Floats, frequency: int = 0
) -> Floats:
    """NaN where there is none."""
    spreads = np.empty(len(prices))
    over_rows(
        _solve, len(prices), flows.offsets, flows.amount, times, logs, prices, frequency, spreads
    )
    return spreads


@kernel
def discount_factors(times: Floats, logs: Floats, spreads: Floats, frequency: int) -> Floats:
    """Each flow's, at its own spread."""
    factors = np.empty(len(times))
    for flow in range(len(times)):
        factors[flow] = _discounted(logs[flow], times[flow], spreads[flow], frequency)[0]
    return factors


@kernel
def _discounted(log: float, time: float, spread: float, frequency: int) -> tuple[float, float]:
    """The discount factor at the spread, and minus its log's slope in the spread."""
    if frequency == 0:
        return math.exp(log - spread * time), time
    growth = math.exp(-log / (frequency * time)) + spread / frequency
    return math.exp(-frequency * time * math.log(growth)), time / growth


@kernel
def _value(
    amounts: Floats, times: Floats, logs: Floats, spread: float, frequency: int
) -> tuple[float, float]:
    value = moment = 0.0
    for flow in range(len(amounts)):
        factor, sensitivity = _discounted(logs[flow], times[flow], spread, frequency)
        value += amounts[flow] * factor
        moment += amounts[flow] * factor * sensitivity
    return value, moment / value


@kernel
def _price(
    begin: int,
    stop: int,
    offsets: Ints,
    amounts: Floats,
    times: Floats,
    logs: Floats,
    spreads: Floats,
    frequency: int,
    prices: Floats,
) -> None:
    for i in range(begin, stop):
        own = slice(offsets[i], offsets[i + 1])
        prices[i] = _value(amounts[own], times[own], logs[own], spreads[i], frequency)[0]


@kernel
def _solve(
    begin: int,
    stop: int,
    offsets: Ints,
    amounts: Floats,
    times: Floats,
    logs: Floats,
    prices: Floats,
    frequency: int,
    spreads: Floats,
) -> None:
    """Newton's method on the log price, which is convex; a step that overflows is halved."""
    for i in range(begin, stop):
        own = slice(offsets[i], offsets[i + 1])
        spreads[i], spread, step = math.nan, 0.0, 0.0
        for _ in range(200 if prices[i] > 0 else 0):
            value, duration = _value(amounts[own], times[own], logs[own], spread + step, frequency)
            gap = math.log(value / prices[i])
            if not math.isfinite(gap / duration):
                step /= 2
                continue
            spread, step = spread + step, gap / duration
            if abs(gap) < 1e-8:
                spreads[i] = spread + step
                break
