"""The compiled part of the issuer filter: a quote's log price, its slopes, and the recursion."""

import math
from typing import NamedTuple

import numpy as np

from app.core.estimation.square_root_filter import (
    Belief,
    floored,
    no_belief,
    predict,
    record,
    transition,
    update,
)
from app.core.models.intensity.reciprocal import Diffusion, log_scale, log_term
from app.core.models.intensity.switching import (
    Ahead,
    Switch,
    ahead,
    log_term_after,
    no_law,
)
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel

LOWEST_STATE = 1e-6
"""Above zero, where a reciprocal term would make a bond worthless."""


class Quotes(NamedTuple):
    dates: Ints
    """Offsets of each date's quotes."""
    flows: Ints
    """Offsets of each quote's flows."""
    amounts: Floats
    times: Floats
    settled: Floats
    log_prices: Floats
    durations: Floats


class Pricer(NamedTuple):
    """A flow is worth amount·exp(logs - first·y₀ - second·y₁), times a reciprocal term in y₀."""

    logs: Floats
    first: Floats
    second: Floats
    diffusion: Diffusion
    c2: Switch
    """The constant of the call spread, for each quote."""


@kernel
def _reciprocal(
    pricer: Pricer, i: int, law: Ahead, log_y0: float, time: float
) -> tuple[float, float]:
    """Quote i's term, and its slope in log y₀."""
    y, c2 = pricer.diffusion, pricer.c2
    if time > law.date:
        return log_term_after(y, law, c2.after[i], time)
    constant = c2.before[i] if time <= c2.date[i] else c2.after[i]
    return log_term(y, constant, log_y0 + log_scale(y, time))


@kernel
def log_price(
    quotes: Quotes, pricer: Pricer, i: int, y0: float, y1: float
) -> tuple[float, float, float]:
    """Quote i's log dirty price, and its slopes in the two factors."""
    has_term = pricer.c2.before[i] > 0 or pricer.c2.after[i] > 0
    log_y0 = math.log(y0) if has_term else 0.0
    switches = has_term and 0 < pricer.c2.date[i] < math.inf
    law = (
        ahead(pricer.diffusion, pricer.c2.before[i], pricer.c2.date[i], y0)
        if switches
        else no_law()
    )
    price = slope0 = slope1 = 0.0
    for j in range(quotes.flows[i], quotes.flows[i + 1]):
        exponent = pricer.logs[j] - pricer.first[j] * y0 - pricer.second[j] * y1
        loading = -pricer.first[j]
        if has_term:
            term, slope = _reciprocal(pricer, i, law, log_y0, quotes.times[j])
            exponent, loading = exponent + term, loading + slope / y0
        value = quotes.amounts[j] * math.exp(exponent)
        price += value
        slope0 += value * loading
        slope1 -= value * pricer.second[j]
    if not has_term:
        return math.log(price), slope0 / price, slope1 / price
    term, slope = _reciprocal(pricer, i, law, log_y0, quotes.settled[i])
    return math.log(price) - term, slope0 / price - slope / y0, slope1 / price


@kernel
def quote_prices(quotes: Quotes, pricer: Pricer, y0: Floats, y1: Floats) -> Floats:
    prices = np.empty(len(y0))
    for i in range(len(prices)):
        prices[i] = math.exp(log_price(quotes, pricer, i, y0[i], y1[i])[0])
    return prices


@kernel
def _observe(
    belief: Belief, quotes: Quotes, pricer: Pricer, i: int, noise: float, passes: int
) -> tuple[Belief, float, float]:
    """Each further pass linearises again, at the state that the one before reached."""
    updated, innovation, variance = belief, 0.0, 0.0
    for _ in range(passes):
        at = floored(updated, LOWEST_STATE)
        fitted, h0, h1 = log_price(quotes, pricer, i, at.y0, at.y1)
        fitted += h0 * (belief.y0 - at.y0) + h1 * (belief.y1 - at.y1)
        scale = 1 / quotes.durations[i]
        innovation = (quotes.log_prices[i] - fitted) * scale
        updated, variance = update(belief, (h0 * scale, h1 * scale, 0.0), innovation, noise)
    return updated, innovation, variance


@kernel
def run_filter(
    factors: Floats,
    steps: Floats,
    quotes: Quotes,
    pricer: Pricer,
    noise: float,
    used: Bools,
    log: Floats,
) -> tuple[Floats, Floats]:
    innovations, variances = np.empty(len(used)), np.empty(len(used))
    belief, count = no_belief(), 0
    for date in range(len(steps)):
        belief = predict(belief, transition(factors, steps[date]))
        record(log, date, 0, belief)
        for i in range(quotes.dates[date], quotes.dates[date + 1]):
            if used[i]:
                # The stationary mean, where the filter starts, can be far from the first quote.
                passes = 1 if count else 6
                belief, innovations[count], variances[count] = _observe(
                    belief, quotes, pricer, i, noise, passes
                )
                count += 1
        belief = floored(belief, LOWEST_STATE)
        record(log, date, 1, belief)
    return innovations[:count], variances[:count]
