"""Prices and option-adjusted spreads under optimal exercise, for a batch of bonds."""

from collections.abc import Callable

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.cash_flows import cash_flows, to_maturity
from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.spreads import discount_factors
from app.core.errors import Invalid
from app.core.models.base import Model
from app.core.models.payments import Curve, Payments
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import over_rows
from app.core.numerics.roots import falling_roots
from app.core.pricing.exercise.dates import exercises
from app.core.pricing.exercise.grid import Plan, Values, fill_prices
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.make_whole import make_whole_flows
from app.core.pricing.request import HullWhite


class Optimal:
    """The same methods as `ToWorst`."""

    def __init__(
        self, batch: BondBatch, settlement: Ints, today: int, frequency: int, rates: HullWhite
    ) -> None:
        self._worst, self._frequency = ToWorst(batch, settlement, today, frequency), frequency
        flows = cash_flows(batch, to_maturity(batch, np.arange(len(batch)), settlement))
        self._exercises = tried = exercises(batch, flows, settlement, today, rates.refinement)
        self._flows = Payments.of(flows, settlement, today)
        self._strikes = Payments.of(tried.at_price, settlement[tried.holding], today)
        remaining, self._margins = make_whole_flows(batch, settlement)
        self._remaining = Payments.of(remaining, settlement, today)
        self._plan = Plan(
            rates.kappa,
            rates.sigma,
            rates.refinement,
            flows.offsets,
            (flows.day - today) / DAYS_PER_YEAR,
            tried.offsets,
            (tried.decided - today) / DAYS_PER_YEAR,
            (tried.at_price.day - today) / DAYS_PER_YEAR,
            tried.style,
            tried.replaced,
            remaining.offsets,
            (remaining.day - today) / DAYS_PER_YEAR,
        )

    def model_prices(self, model: Model, benchmark: Model | None) -> Floats:
        """The model's spread is deterministic, and so is what it recovers within each period."""
        flows, strikes = self._flows, self._strikes
        times = np.concatenate([flows.times, strikes.times])
        logs = np.split(model.log_discount(times), [len(flows.times)])
        recovered = model.recovery_value(times)
        extras = np.zeros(len(flows.paid)), np.zeros(len(strikes.paid))
        if recovered is not None:
            extras = self._recoveries(
                recovered[: len(flows.times)], recovered[len(flows.times) :], np.exp(-logs[0])
            )
        curve = model.default_free() or benchmark
        if curve is None and self._exercises.make_whole.any():
            detail = "a make-whole needs a default-free curve: give benchmark, or the model's rates"
            raise Invalid("no_curve", detail, field="benchmark")
        factors = np.exp(flows.forward(logs[0])), np.exp(strikes.forward(logs[1]))
        owed = self._owed((curve or model).log_discount)
        return self._solve(factors, extras, owed, np.ones(len(self._margins), bool))

    def prices(self, curve: Curve, spreads: Floats) -> Floats:
        return self._pricer(curve)(spreads, np.isfinite(spreads))

    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        pricer, start = self._pricer(curve), self._worst.spreads(curve, dirty)
        durations = self._flows.durations(np.full(len(dirty), 0.05))
        return falling_roots(
            lambda s, rows: np.log(pricer(s, rows) / dirty), start, -0.7 * durations
        )

    def _pricer(self, curve: Curve) -> Callable[[Floats, Bools], Floats]:
        legs = [
            (leg.elapsed, leg.forward(curve(leg.times))) for leg in (self._flows, self._strikes)
        ]
        owed = self._owed(curve)

        def price(spreads: Floats, wanted: Bools) -> Floats:
            flows = discount_factors(*legs[0], spreads[self._flows.owner], self._frequency)
            strikes = discount_factors(*legs[1], spreads[self._exercises.holding], self._frequency)
            return self._solve((flows, strikes), (0.0, 0.0), owed, wanted)

        return price

    def _owed(self, curve: Curve) -> tuple[Floats, Floats]:
        """The make-whole's flows, and a unit on each exercise date, on its own discount curve."""
        flows, strikes, margins = self._remaining, self._strikes, np.nan_to_num(self._margins)
        by_flow = flows.forward(curve(flows.times)) - margins[flows.owner] * flows.elapsed
        units = (
            strikes.forward(curve(strikes.times))
            - margins[self._exercises.holding] * strikes.elapsed
        )
        return flows.flows.amount * np.exp(by_flow), np.exp(units)

    def _recoveries(
        self, at_flows: Floats, at_strikes: Floats, growth: Floats
    ) -> tuple[Floats, Floats]:
        """What the outstanding face recovers from the flow before, to each flow and exercise."""
        flows, tried, offsets = self._flows, self._exercises, self._flows.flows.offsets
        until = flows.forward(at_flows)
        since = np.roll(until, 1)
        since[offsets[:-1]] = 0
        retired = np.append(0, flows.flows.face.cumsum())
        outstanding = retired[offsets[1:]][flows.owner] - retired[:-1]
        at_risk = outstanding * growth[flows.settled][flows.owner]
        exercised = self._strikes.forward(at_strikes) - since[tried.replaced]
        return at_risk * (until - since), at_risk[tried.replaced] * exercised

    def _solve(
        self,
        factors: tuple[Floats, Floats],
        extras: tuple[Floats | float, Floats | float],
        owed: tuple[Floats, Floats],
        wanted: Bools,
    ) -> Floats:
        tried = self._exercises
        values = Values(
            self._flows.flows.amount * factors[0] + extras[0],
            tried.at_price.amount * factors[1] + extras[1],
            np.where(tried.make_whole, tried.at_par.amount * factors[1] + extras[1], np.nan),
            owed[0],
            factors[1] / owed[1],
        )
        prices = np.empty(len(wanted))
        over_rows(fill_prices, len(prices), self._plan, values, wanted, prices, grain=4)
        return prices
