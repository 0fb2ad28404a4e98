"""The extended Kalman filter on an issuer's dirty prices.

A quote enters as its log price over its duration, so that the noise is a yield error and the
observation is almost linear in the factors.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.core.bonds.workouts import workouts
from app.core.calibration.shared.quoted import Quoted, flows_by_day
from app.core.estimation.square_root_filter import (
    NO_LOG,
    Belief,
    floored,
    no_belief,
    predict,
    record,
    transition,
    update,
)
from app.core.models.base import Curve
from app.core.models.intensity.model import CallIntensity, Issuer, Term
from app.core.models.intensity.reciprocal import Diffusion, log_reciprocal, log_scale, log_term
from app.core.models.square_root import exponents
from app.core.numerics.arrays import Bools, Floats, Ints, owners
from app.core.numerics.compiled import kernel
from app.core.pricing.payments import Payments

LOWEST_STATE = 1e-6
"""Above zero, where a reciprocal term would make a bond worthless."""


class _Quotes(NamedTuple):
    dates: Ints
    """Offsets of each date's quotes."""
    flows: Ints
    """Offsets of each quote's flows."""
    amounts: Floats
    times: Floats
    settled: Floats
    log_prices: Floats
    durations: Floats


class _Pricer(NamedTuple):
    """A flow is worth amount·exp(logs - first·y₀ - second·y₁), times a reciprocal term in y₀."""

    logs: Floats
    first: Floats
    second: Floats
    diffusion: Diffusion
    c2: Floats
    """By quote."""


class IssuerFilter:
    """Filters the factors whose states by date are not among the `known`: one, or two jointly."""

    def __init__(
        self,
        quoted: Quoted,
        steps: Floats,
        known: Mapping[str, Floats],
        exposures: Floats,
        shifts: Sequence[Curve] = (),
    ) -> None:
        """`shifts` are, by date, what a benchmark adds to the rate model's log discount."""
        self.quoted, self.steps, self._known, self._shifts = quoted, steps, known, shifts
        self.payments = p = Payments.of(
            quoted.flows, quoted.settlement, quoted.panel.days[quoted.date]
        )
        self.yields = p.yields(quoted.dirty)
        self._quotes = _Quotes(
            quoted.panel.flat[0],
            quoted.flows.offsets,
            quoted.flows.amount,
            p.times[p.paid],
            p.times[p.settled],
            np.log(quoted.dirty),
            p.durations(self.yields),
        )
        self._elapsed = p.elapsed
        self.shifted = np.zeros(len(p.owner))
        """By flow, from its settlement."""
        edges = quoted.date[p.owner].searchsorted(np.arange(len(shifts) + 1))
        for shift, own in zip(shifts, map(slice, edges[:-1], edges[1:]), strict=True):
            paid, settled = p.times[p.paid[own]], p.times[p.settled[p.owner[own]]]
            self.shifted[own] = shift(paid) - shift(settled)
        self._exposures = np.nan_to_num(exposures)
        self._provided = np.isfinite(exposures)[p.owner].astype(float)
        # A numerical derivative moves one parameter, and leaves most of these as they were.
        self._exponents = lru_cache(maxsize=12)(self._forward_exponents)
        self._known_logs = lru_cache(maxsize=12)(self._logs_of_known)

    def unknown(self, model: Issuer) -> list[Term]:
        own = [Term("factor", model.factor, 1.0)] if isinstance(model, CallIntensity) else []
        return [term for term in model.terms() + own if f"{term.path}.state" not in self._known]

    def dynamics(self, model: Issuer) -> Floats:
        return np.array([(f.kappa, f.theta, f.sigma) for _, f, _, _ in self.unknown(model)])

    def innovations(
        self, model: Issuer, used: Bools, log: Floats = NO_LOG
    ) -> tuple[Floats, Floats]:
        """For the quotes that are `used`."""
        noise = (model.noise or 0.0) ** 2
        pricer = self._pricer(model)
        return _filter(self.dynamics(model), self.steps, self._quotes, pricer, noise, used, log)

    def dirty_prices(self, model: Issuer, states: Floats) -> Floats:
        """Of every quote, given the unknown factors' `states` as (date, factor)."""
        at_quotes = states[self.quoted.date]
        y0, y1 = at_quotes[:, 0].copy(), at_quotes[:, -1].copy()
        return _prices(self._quotes, self._pricer(model), y0, y1)

    def prices_to_worst(self, model: Issuer, states: Floats) -> Floats:
        """As a price request gives them: without a call spread, a callable is valued to worst."""
        quoted = self.quoted
        if isinstance(model, CallIntensity) or not quoted.provisions.calls.any():
            return self.dirty_prices(model, states)
        ends = workouts(quoted.batch, quoted.row, quoted.settlement)
        owner = owners(ends.offsets)
        each = replace(
            quoted,
            date=quoted.date[owner],
            row=ends.holdings.row,
            settlement=ends.holdings.settlement,
            flows=flows_by_day(
                quoted.batch, ends.holdings, quoted.panel.days[quoted.date[owner]], quoted.market
            ),
            dirty=quoted.dirty[owner],
        )
        to_each = IssuerFilter(each, self.steps, self._known, np.zeros(len(owner)), self._shifts)
        return ends.least(to_each.dirty_prices(model, states))

    def straight_prices(self, model: CallIntensity, states: Floats) -> Floats:
        """The same without the call spread."""
        known = {path.removeprefix("credit."): column for path, column in self._known.items()}
        credit = known.pop("factor.state", states[:, 0])
        straight = IssuerFilter(
            self.quoted, self.steps, known, np.zeros(len(self.quoted.row)), self._shifts
        )
        return straight.dirty_prices(model.credit, credit[:, None])

    def _pricer(self, model: Issuer) -> _Pricer:
        credit = model.credit if isinstance(model, CallIntensity) else model
        logs = self.shifted - (credit.rates.shift + credit.shift) * self._elapsed
        loadings = []
        for term in model.terms():
            if f"{term.path}.state" in self._known:
                logs += self._known_logs(term.path, term.diffusion(), term.reciprocal)
            else:
                a, b = self._exponents(term.diffusion())
                logs += a
                loadings.append(b)
        if isinstance(model, CallIntensity):
            a, b = self._exponents(Diffusion(*model.factor.pricing_terms(), 1.0))
            logs += (a - model.shift * self._elapsed) * self._provided
            loadings.append(b * self._provided)
        first = self.unknown(model)[0]
        second = loadings[1] if len(loadings) > 1 else np.zeros(len(logs))
        return _Pricer(
            logs, loadings[0], second, first.diffusion(), first.reciprocal * self._exposures
        )

    def _forward_exponents(self, diffusion: Diffusion) -> tuple[Floats, Floats]:
        a, b = exponents(*diffusion, self.payments.times)
        return self.payments.forward(a), self.payments.forward(b)

    def _logs_of_known(self, path: str, diffusion: Diffusion, reciprocal: float) -> Floats:
        owner, states = self.payments.owner, self._known[f"{path}.state"][self.quoted.date]
        a, b = self._exponents(diffusion)
        logs = a - b * states[owner]
        if reciprocal:
            c2 = reciprocal * self._exposures
            logs += log_reciprocal(diffusion, c2[owner], self._quotes.times, states[owner])
            logs -= log_reciprocal(diffusion, c2, self._quotes.settled, states)[owner]
        return logs


@kernel
def log_price(
    quotes: _Quotes, pricer: _Pricer, i: int, y0: float, y1: float
) -> tuple[float, float, float]:
    """Quote i's log dirty price, and its slopes in the two factors."""
    c2, y = pricer.c2[i], pricer.diffusion
    log_y0 = math.log(y0) if c2 > 0 else 0.0
    price = slope0 = slope1 = 0.0
    for j in range(quotes.flows[i], quotes.flows[i + 1]):
        exponent = pricer.logs[j] - pricer.first[j] * y0 - pricer.second[j] * y1
        loading = -pricer.first[j]
        if c2 > 0:
            term, slope = log_term(y, c2, log_y0 + log_scale(y, quotes.times[j]))
            exponent, loading = exponent + term, loading + slope / y0
        value = quotes.amounts[j] * math.exp(exponent)
        price += value
        slope0 += value * loading
        slope1 -= value * pricer.second[j]
    if c2 <= 0:
        return math.log(price), slope0 / price, slope1 / price
    term, slope = log_term(y, c2, log_y0 + log_scale(y, quotes.settled[i]))
    return math.log(price) - term, slope0 / price - slope / y0, slope1 / price


@kernel
def _prices(quotes: _Quotes, pricer: _Pricer, y0: Floats, y1: Floats) -> Floats:
    prices = np.empty(len(y0))
    for i in range(len(prices)):
        prices[i] = math.exp(log_price(quotes, pricer, i, y0[i], y1[i])[0])
    return prices


@kernel
def _observe(
    belief: Belief, quotes: _Quotes, pricer: _Pricer, i: int, noise: float, passes: int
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
def _filter(
    factors: Floats,
    steps: Floats,
    quotes: _Quotes,
    pricer: _Pricer,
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
