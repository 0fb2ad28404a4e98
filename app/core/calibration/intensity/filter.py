"""The extended Kalman filter on an issuer's dirty prices.

A quote enters as its log price over its duration, so that the noise is a yield error and the
observation is almost linear in the factors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from app.core.calibration.intensity.kernels import Pricer, Quotes, quote_prices, run_filter
from app.core.calibration.shared.quoted import Quoted, flows_by_day
from app.core.estimation.square_root_filter import (
    NO_LOG,
)
from app.core.instruments.bonds.workouts import workouts
from app.core.models.base import Curve, Exposures
from app.core.models.intensity.model import CallIntensity, Issuer, Term, switch_of
from app.core.models.intensity.reciprocal import Diffusion
from app.core.models.intensity.switching import (
    Switch,
    log_switching,
)
from app.core.models.square_root import exponents, exponents_from
from app.core.numerics.arrays import Bools, Floats, owners
from app.core.pricing.payments import Payments


class IssuerFilter:
    """Filters the factors whose states by date are not among the `known`: one, or two jointly."""

    def __init__(
        self,
        quoted: Quoted,
        steps: Floats,
        known: Mapping[str, Floats],
        exposures: Exposures | None = None,
        shifts: Sequence[Curve] = (),
    ) -> None:
        """`shifts` are, by date, what a benchmark adds to the rate model's log discount."""
        self.quoted, self.steps, self._known, self._shifts = quoted, steps, known, shifts
        self.payments = p = Payments.of(
            quoted.flows, quoted.settlement, quoted.panel.days[quoted.date]
        )
        self.yields = p.yields(quoted.dirty)
        self._quotes = Quotes(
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
        for shift, dates in zip(shifts, map(slice, edges[:-1], edges[1:]), strict=True):
            paid, settled = p.times[p.paid[dates]], p.times[p.settled[p.owner[dates]]]
            self.shifted[dates] = shift(paid) - shift(settled)
        none = np.full(len(quoted.row), np.nan)
        self._exposures = exposures or Exposures(none, none, np.full(len(none), np.inf))
        self._call_exponents = lru_cache(maxsize=6)(self._exponents_of_provision)
        # A numerical derivative moves one parameter, and leaves most of these as they were.
        self._exponents = lru_cache(maxsize=12)(self._forward_exponents)
        self._known_logs = lru_cache(maxsize=12)(self._logs_of_known)

    def unknown(self, model: Issuer) -> list[Term]:
        call_terms = [Term("factor", model.factor, 1.0)] if isinstance(model, CallIntensity) else []
        return [
            term for term in model.terms() + call_terms if f"{term.path}.state" not in self._known
        ]

    def dynamics(self, model: Issuer) -> Floats:
        return np.array([(f.kappa, f.theta, f.sigma) for _, f, _, _ in self.unknown(model)])

    def innovations(
        self, model: Issuer, used: Bools, log: Floats = NO_LOG
    ) -> tuple[Floats, Floats]:
        """For the quotes that are `used`."""
        noise = (model.noise or 0.0) ** 2
        pricer = self._pricer(model)
        return run_filter(self.dynamics(model), self.steps, self._quotes, pricer, noise, used, log)

    def dirty_prices(self, model: Issuer, states: Floats) -> Floats:
        """Of every quote, given the unknown factors' `states` as (date, factor)."""
        at_quotes = states[self.quoted.date]
        y0, y1 = at_quotes[:, 0].copy(), at_quotes[:, -1].copy()
        return quote_prices(self._quotes, self._pricer(model), y0, y1)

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
        to_each = IssuerFilter(each, self.steps, self._known, None, self._shifts)
        return ends.least(to_each.dirty_prices(model, states))

    def straight_prices(self, model: CallIntensity, states: Floats) -> Floats:
        """The prices without the call spread."""
        known = {path.removeprefix("credit."): column for path, column in self._known.items()}
        credit = known.pop("factor.state", states[:, 0])
        straight = IssuerFilter(self.quoted, self.steps, known, None, self._shifts)
        return straight.dirty_prices(model.credit, credit[:, None])

    def _pricer(self, model: Issuer) -> Pricer:
        credit = model.credit if isinstance(model, CallIntensity) else model
        logs = self.shifted - (credit.rates.shift + credit.shift) * self._elapsed
        loadings, calls = [], model if isinstance(model, CallIntensity) else None
        for term in model.terms():
            if f"{term.path}.state" in self._known:
                logs += self._known_logs(term.path, term.diffusion(), *model.c2_loadings(term))
            else:
                a, b = self._exponents(term.diffusion())
                logs += a
                loadings.append(b)
        if calls:
            a, b, years = self._call_exponents(calls.provision, *calls.factor.pricing_terms())
            logs += a - calls.shift * years
            loadings.append(b)
            if (whole := calls.make_whole_model()) and whole is not calls:
                a, b, years = self._call_exponents("make_whole", *whole.factor.pricing_terms())
                states = self._known["make_whole.factor.state"][self.quoted.date]
                logs += a - b * states[self.payments.owner] - whole.shift * years
        first = self.unknown(model)[0]
        second = loadings[1] if len(loadings) > 1 else np.zeros(len(logs))
        c2 = switch_of(self._exposures, *model.c2_loadings(first))
        return Pricer(logs, loadings[0], second, first.diffusion(), c2)

    def _exponents_of_provision(self, provision: str, a: float, b: float, sigma: float) -> Floats:
        """By flow, from its settlement: A, B, and the years for which its spread runs."""
        (coupon, spread, first_call), owner = self._exposures, self.payments.owner

        def until(times: Floats, switch: Floats) -> Floats:
            if provision == "make_whole":
                ends = np.minimum(times, switch)
                return np.array([*exponents(a, b, sigma, 1.0, ends), ends])
            starts = np.minimum(times, switch)
            return np.array([*exponents_from(a, b, sigma, starts, times), times - starts])

        has_it = np.isfinite(spread if provision == "make_whole" else coupon)
        if len(switches := np.unique(first_call[has_it])) == 1:
            by_time = until(self.payments.times, switches)
            return np.asarray(np.array(list(map(self.payments.forward, by_time))) * has_it[owner])
        paid, settled = (
            until(self._quotes.times, first_call[owner]),
            until(self._quotes.settled, first_call),
        )
        return np.asarray((paid - settled[:, owner]) * has_it[owner])

    def _forward_exponents(self, diffusion: Diffusion) -> tuple[Floats, Floats]:
        a, b = exponents(*diffusion, self.payments.times)
        return self.payments.forward(a), self.payments.forward(b)

    def _logs_of_known(
        self, path: str, diffusion: Diffusion, before: float, after: float
    ) -> Floats:
        owner, states = self.payments.owner, self._known[f"{path}.state"][self.quoted.date]
        a, b = self._exponents(diffusion)
        logs = a - b * states[owner]
        if before or after:
            c2 = switch_of(self._exposures, before, after)
            by_flow = Switch._make(column[owner] for column in c2)
            logs += log_switching(diffusion, by_flow, self._quotes.times, states[owner])
            logs -= log_switching(diffusion, c2, self._quotes.settled, states)[owner]
        return logs
