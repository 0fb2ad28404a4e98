"""Price and yield, each from the other.

With x the yield per period, w the stretch of simple interest and t a flow's time in periods,
every yield convention is one formula:

    P = Σ amount · (1 + x)^-(t - w) / (1 + w·x)

`compound` has w = 0, `street` has w = t in the last period, and `us_treasury` (31 CFR 356,
Appendix B) has w up to the next regular coupon date. Where w spans several flows, each earns
simple interest until the last. A floater discounts each period by simple interest. A perpetual's
last year of flows is summed as a geometric series. A result is NaN where none exists.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.cash_flows import CashFlows
from app.core.instruments.bonds.periods import EACH_PERIOD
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
def _compounded(
    amounts: Floats, periods: Floats, simple: float, repeats: int, log_growth: float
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
    if repeats:
        year = periods[-1] - periods[-1 - repeats]
        again = 1 / math.expm1(year * log_growth) if log_growth > 0 else math.inf
        wait = year * (1 + again)
        for flow in range(len(amounts) - repeats, len(amounts)):
            n = periods[flow] - simple
            later = again * amounts[flow] * math.exp(-n * log_growth)
            value += later
            first += later * (n + wait)
            second += later * (n * n + 2 * n * wait + wait * year * (1 + 2 * again))
    return value, first, second


@kernel
def _price(flows: CashFlows, i: int, x: float) -> tuple[float, float, float, float]:
    """P, -P'/P and P''/P in the yield per period, and the flows' mean time in periods."""
    of_bond = slice(flows.offsets[i], flows.offsets[i + 1])
    amounts, periods, simple = (
        flows.amount[of_bond],
        flows.periods[of_bond],
        flows.simple_periods[i],
    )
    if simple == EACH_PERIOD:
        return _period_by_period(amounts, periods, x)
    stub = simple / (1 + simple * x)
    if simple == periods[-1]:
        waits = (amounts * (simple - periods)).sum()
        value = amounts.sum() + x * waits
        fall = stub - waits / value
        return value / (1 + simple * x), fall, 2 * stub * fall, fall * (1 + simple * x)
    value, first, second = _compounded(amounts, periods, simple, flows.repeats[i], math.log1p(x))
    n, n_squared = first / value, second / value
    rest = n / (1 + x)
    curvature = (n_squared + n) / (1 + x) ** 2 + 2 * stub * (rest + stub)
    return value / (1 + simple * x), stub + rest, curvature, n + simple


@kernel
def _period_by_period(
    amounts: Floats, periods: Floats, x: float
) -> tuple[float, float, float, float]:
    value = first = second = timed = fall = squares = previous = 0.0
    factor = 1.0
    for flow in range(len(amounts)):
        length, previous = periods[flow] - previous, periods[flow]
        discount = 1 / (1 + length * x) if length * x > -1 else math.inf
        factor, fall = factor * discount, fall + length * discount
        squares += (length * discount) ** 2
        present = amounts[flow] * factor
        value, first, timed = value + present, first + present * fall, timed + present * previous
        second += present * (fall * fall + squares)
    return value, first / value, second / value, timed / value


@kernel
def _yield_per_period(flows: CashFlows, i: int, price: float) -> float:
    """Halley's method on log P in log(1 + x), where it is almost linear, inside a bracket."""
    of_bond = slice(flows.offsets[i], flows.offsets[i + 1])
    amounts, periods, total = (
        flows.amount[of_bond],
        flows.periods[of_bond],
        flows.amount[of_bond].sum(),
    )
    if not price > 0 or periods[-1] <= 0 or math.isnan(total):
        return math.nan
    last, simple = periods[-1], flows.simple_periods[i]
    if simple == last or (simple == EACH_PERIOD and len(amounts) == 1):
        # Simple interest alone allows yields below -100% a period.
        slope = price * last - (amounts * (last - periods)).sum()
        return float((total - price) / slope) if slope > 0 else math.nan
    low, high = -_LARGEST_LOG_GROWTH, _LARGEST_LOG_GROWTH
    log_growth = min(max((total - price) / last / (0.6 * price + 40), -0.05), 0.2)
    if flows.repeats[i]:
        low, log_growth = 0.0, math.log1p(total / last / price)
    for _ in range(200):
        x = math.expm1(log_growth)
        value, fall, curvature, _mean = _price(flows, i, x)
        gap, fall = math.log(value / price), fall * (1 + x)
        step, is_last = halley_step(gap, fall, curvature * (1 + x) ** 2 - fall - fall**2, True)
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
        yields[i] = _yield_per_period(flows, i, prices[i]) * flows.frequency[i]


@kernel
def _fill_risk(begin: int, stop: int, flows: CashFlows, yields: Floats, risk: Floats) -> None:
    for i in range(begin, stop):
        frequency = flows.frequency[i]
        risk[0, i], fall, curvature, mean = _price(flows, i, yields[i] / frequency)
        risk[1, i], risk[2, i] = mean / frequency, fall / frequency
        risk[3, i] = curvature / frequency**2
