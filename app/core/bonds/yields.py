"""Price and yield, each from the other.

With x the yield per period, w the stretch of simple interest and t a flow's time in periods,
every yield convention is one formula:

    P = Σ amount · (1 + x)^-(t - w) / (1 + w·x)

`compound` has w = 0, `street` has w = t in the last period, and `us_treasury` (31 CFR 356,
Appendix B) has w up to the next regular coupon date. A result is NaN where none exists.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.bonds.cash_flows import CashFlows
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, over_rows
from app.core.numerics.roots import halley_step

_LARGEST_LOG_GROWTH = 700.0


class YieldRisk(NamedTuple):
    dirty_price: Floats
    macaulay_duration: Floats
    modified_duration: Floats
    """-P'/P."""
    convexity: Floats
    """P''/P."""


def yield_from_dirty_price(flows: CashFlows, dirty_price: Floats) -> Floats:
    yields = np.empty(len(dirty_price))
    over_rows(_solve_yields, len(yields), flows, dirty_price, yields)
    return yields


def risk_from_yield(flows: CashFlows, yields: Floats) -> YieldRisk:
    risk = np.empty((4, len(yields)))
    over_rows(_fill_risk, len(yields), flows, yields, risk)
    return YieldRisk(*risk)


@kernel
def _moments(
    amounts: Floats, periods: Floats, simple: float, log_growth: float
) -> tuple[float, float, float]:
    """Σ v, Σ v·n and Σ v·n², for v = amount · e^(-n·log_growth) and n = periods - simple."""
    one_period = math.exp(-log_growth)
    value = first = second = factor = 0.0
    previous = -2.0
    for flow in range(len(amounts)):
        n = periods[flow] - simple
        # Most flows are one period apart, and a product is far cheaper than an exponential.
        whole = abs(n - previous - 1) < 1e-13
        factor = factor * one_period if whole else math.exp(-n * log_growth)
        present = amounts[flow] * factor
        value += present
        first += present * n
        second += present * n * n
        previous = n
    return value, first, second


@kernel
def _yield_per_period(amounts: Floats, periods: Floats, simple: float, price: float) -> float:
    """Halley's method on log P in log(1 + x), where it is almost linear, inside a bracket."""
    if not price > 0 or periods[-1] <= 0:
        return math.nan
    if len(amounts) == 1 and simple == periods[0]:
        return float((amounts[0] / price - 1) / simple)
    low, high = -_LARGEST_LOG_GROWTH, _LARGEST_LOG_GROWTH
    gain = (amounts.sum() - price) / periods[-1]
    log_growth = min(max(gain / (0.6 * price + 40), -0.05), 0.2)
    for _ in range(200):
        value, first, second = _moments(amounts, periods, simple, log_growth)
        x = math.expm1(log_growth)
        gap = math.log(value / ((1 + simple * x) * price))
        mean, stub = first / value, simple * (1 + x) / (1 + simple * x)
        curvature = second / value - mean**2 - stub * (1 - stub)
        step, is_last = halley_step(gap, mean + stub, curvature, True)
        if is_last:
            return math.expm1(log_growth + step)
        if gap < 0:
            high = log_growth
        else:
            low = log_growth
        log_growth += step
        if not low < log_growth < high:
            log_growth = (low + high) / 2
    return math.nan


@kernel
def _solve_yields(begin: int, stop: int, flows: CashFlows, prices: Floats, yields: Floats) -> None:
    for i in range(begin, stop):
        own = slice(flows.offsets[i], flows.offsets[i + 1])
        x = _yield_per_period(
            flows.amount[own], flows.periods[own], flows.simple_periods[i], prices[i]
        )
        yields[i] = x * flows.frequency[i]


@kernel
def _fill_risk(begin: int, stop: int, flows: CashFlows, yields: Floats, risk: Floats) -> None:
    for i in range(begin, stop):
        own = slice(flows.offsets[i], flows.offsets[i + 1])
        amounts, periods = flows.amount[own], flows.periods[own]
        frequency, simple = flows.frequency[i], flows.simple_periods[i]
        x = yields[i] / frequency
        # Simple interest alone allows yields below -100% a period.
        compounded = 0.0 if simple == periods[-1] else x
        value, first, second = _moments(amounts, periods, simple, math.log1p(compounded))
        n, n_squared = first / value, second / value
        stub, rest = simple / (1 + simple * x), n / (1 + compounded)
        curvature = (n_squared + n) / (1 + compounded) ** 2 + 2 * stub * (rest + stub)
        risk[0, i] = value / (1 + simple * x)
        risk[1, i] = (n + simple) / frequency
        risk[2, i] = (stub + rest) / frequency
        risk[3, i] = curvature / frequency**2
