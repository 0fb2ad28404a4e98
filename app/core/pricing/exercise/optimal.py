"""Prices and option-adjusted spreads under optimal exercise, for a batch of bonds."""

from collections.abc import Callable

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.cash_flows import cash_flows, to_maturity
from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.spreads import discount_factors
from app.core.errors import Invalid
from app.core.models.base import Model, face_recovered
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import over_rows
from app.core.numerics.roots import falling_roots
from app.core.pricing.exercise.dates import exercises
from app.core.pricing.exercise.grid import Plan, Values, fill_prices
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.make_whole import make_whole_flows
from app.core.pricing.payments import Curve, Payments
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
            tried.replaced + (remaining.offsets - flows.offsets)[tried.holding],
            (remaining.day - today) / DAYS_PER_YEAR,
        )

    def model_prices(self, model: Model, benchmark: Model | None) -> Floats:
        """The model's spread is deterministic, and so is what it recovers."""
        flows, strikes = self._flows, self._strikes
        curve = model.default_free() or benchmark
        if curve is None and self._exercises.make_whole.any():
            detail = "a make-whole needs a default-free curve: give benchmark, or the model's rates"
            raise Invalid("no_curve", detail, field="benchmark")
        times = np.concatenate([flows.times, strikes.times])
        at_flows, at_strikes = np.split(model.log_discount(times), [len(flows.times)])
        factors = np.exp(flows.forward(at_flows)), np.exp(strikes.forward(at_strikes))
        plan, values = self._plan, self._values(factors, self._owed((curve or model).log_discount))
        if (recovered := face_recovered(model, times)).any():
            by_flows, by_strikes = np.split(recovered, [len(flows.times)])
            growth = np.exp(-at_flows[flows.settled])
            plan, values = self._with_recovery(
                values,
                flows.forward(by_flows) * growth[flows.owner],
                strikes.forward(by_strikes) * growth[self._exercises.holding],
            )
        return _solve(plan, values, np.ones(len(self._margins), bool))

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
            return _solve(self._plan, self._values((flows, strikes), owed), wanted)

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

    def _with_recovery(
        self, values: Values, to_flows: Floats, to_exercises: Floats
    ) -> tuple[Plan, Values]:
        """Add what is recovered between one date and the next as a flow of its own.

        Exercise then gives up only the recovery that lies after it. The arguments are what a unit
        of face recovers from settlement until each flow and each exercise.
        """
        plan, flows, tried = self._plan, self._flows, self._exercises
        count = len(flows.owner)
        period = np.concatenate([tried.replaced, np.arange(count)])
        ends = np.concatenate([plan.paid, plan.flow_times])
        order = np.lexsort((ends, period))
        period, ends = period[order], ends[order]
        holding, until = flows.owner[period], np.concatenate([to_exercises, to_flows])[order]
        is_first = np.diff(holding, prepend=-1) > 0
        starts = np.where(is_first, flows.times[flows.settled][holding], np.roll(ends, 1))
        gained = until - np.where(is_first, 0, np.roll(until, 1))
        retired = np.append(0, flows.flows.face.cumsum())
        outstanding = retired[plan.flow_offsets[holding + 1]] - retired[period]

        # Each period's stretches come first, and then its own flow.
        stretch_at = np.arange(len(order)) + period
        place = np.empty_like(order)
        place[order] = stretch_at
        exercise_at, flow_at = np.split(place + 1, [len(tried.replaced)])
        times, amounts = np.empty((2, len(order) + count))
        times[stretch_at], amounts[stretch_at] = (starts + ends) / 2, outstanding * gained
        times[flow_at], amounts[flow_at] = plan.flow_times, values.flows
        offsets = 2 * plan.flow_offsets + plan.offsets
        return (
            plan._replace(flow_offsets=offsets, flow_times=times, replaced=exercise_at),
            values._replace(flows=amounts),
        )

    def _values(self, factors: tuple[Floats, Floats], owed: tuple[Floats, Floats]) -> Values:
        tried = self._exercises
        return Values(
            self._flows.flows.amount * factors[0],
            tried.at_price.amount * factors[1],
            np.where(tried.make_whole, tried.at_par.amount * factors[1], np.nan),
            owed[0],
            factors[1] / owed[1],
        )


def _solve(plan: Plan, values: Values, wanted: Bools) -> Floats:
    prices = np.empty(len(wanted))
    over_rows(fill_prices, len(prices), plan, values, wanted, prices, grain=4)
    return prices
