"""Prices and option-adjusted spreads under optimal exercise, for a batch of bonds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.periods import to_maturity
from app.core.instruments.bonds.spreads import discount_factors
from app.core.models.base import Curve
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.roots import falling_roots
from app.core.pricing.coupons import Coupons, resolve
from app.core.pricing.exercise.base import CannotExercise, Exercise, Outcomes
from app.core.pricing.exercise.dates import Exercises, Style, exercises
from app.core.pricing.exercise.plan import Plan, Resets, Values
from app.core.pricing.exercise.plane.solver import Plane
from app.core.pricing.exercise.solving import in_lanes, on_the_line, on_the_plane
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.make_whole import make_whole_flows
from app.core.pricing.payments import Models, Payments
from app.core.pricing.request import Setting
from app.core.schema import BASIS_POINT

_NONE = np.empty(0)
_LANES = 24
"""How many curves share a pass: the default key rates need 22."""


class _Owed(NamedTuple):
    """Today's values on a make-whole's own discount curve."""

    flows: Floats
    units: Floats
    """Of a unit on each exercise date."""


_SwingAmounts = tuple[Floats, Floats, Floats]
"""`Swings.size`, `lower` and `upper` by flow, as amounts."""


class _Projection(NamedTuple):
    """The amounts on one curve that `Values` holds the values of."""

    amounts: Floats
    flow_swings: _SwingAmounts
    strike_swings: _SwingAmounts
    strike_interest: Floats


class Optimal(Exercise):
    style = "optimal"
    adjusts_for_options = True
    least_bump = 10 * BASIS_POINT
    """The grid's error ripples as the exercise boundary passes its nodes, some 20 bp apart, and a
    smaller bump would measure the ripple's slope."""

    def __init__(self, batch: BondBatch, settlement: Ints, setting: Setting) -> None:
        super().__init__(batch, settlement, setting)
        rates, today = setting.asked.hull_white, setting.today
        assert rates is not None
        self._worst = ToWorst(batch, settlement, setting)
        resolved = resolve(
            batch, to_maturity(batch, np.arange(len(batch)), settlement), setting.day
        )
        flows = resolved.flows
        self._exercises = tried = exercises(batch, flows, settlement, setting.day, rates.refinement)
        self._flows = Payments.resolved(resolved, today)
        self._strikes = Payments.of(tried.at_par.flows, settlement[tried.holding], today)
        at_par = tried.at_par.flows.amount * tried.outstanding
        remaining, self._margins = make_whole_flows(batch, settlement)
        self._remaining = Payments.of(remaining, settlement, today)
        self._plan = Plan(
            kappa=rates.kappa,
            sigma=rates.sigma,
            refinement=rates.refinement,
            flow_offsets=flows.offsets,
            flow_times=(flows.day - today) / DAYS_PER_YEAR,
            remaining_offsets=remaining.offsets,
            remaining_times=(remaining.day - today) / DAYS_PER_YEAR,
            offsets=tried.offsets,
            decided=(tried.decided - today) / DAYS_PER_YEAR,
            paid=(tried.at_par.flows.day - today) / DAYS_PER_YEAR,
            style=tried.style,
            at_price=np.nan_to_num(at_par + (tried.price - 100) * tried.outstanding, nan=np.inf),
            at_par=np.where(tried.make_whole, at_par, np.nan),
            replaced=tried.replaced,
            first_remaining=tried.replaced + (remaining.offsets - flows.offsets)[tried.holding],
            flow_resets=_resets(resolved.coupons, setting),
            strike_resets=_resets(tried.at_par.coupons, setting),
        )
        self._idle = _idle_until(batch, tried)

    def model_prices(self, models: Models) -> Floats:
        """The model's spread is deterministic, and so is what it recovers."""
        flows, of_flows = self._flows.apart(models.members)
        strikes, of_strikes = self._strikes.apart(models.members[self._exercises.holding])
        benchmark = self._setting.benchmark
        curve = models.stack.default_free() or (benchmark.log_discount if benchmark else None)
        if curve is None and self._exercises.make_whole.any():
            detail = "a make-whole needs a default-free curve: give benchmark, or the model's rates"
            rows = np.isin(
                np.arange(len(self._batch)), self._exercises.holding[self._exercises.make_whole]
            )
            raise CannotExercise(Invalid("no_curve", detail, field="benchmark"), rows)
        logs, recovered = models.stack.discounts(of_flows.followed_by(of_strikes))
        at_flows, at_strikes = np.split(logs, [len(flows.times)])
        factors = np.exp(flows.forward(at_flows)), np.exp(strikes.forward(at_strikes))
        projection = self._projection(models.stack.default_free() or curve)
        values = self._values(*factors, self._owed(curve) if curve else None, projection)
        plan, idle = self._plan, self._idle
        if recovered.any():
            by_flows, by_strikes = np.split(recovered, [len(flows.times)])
            growth = np.exp(-at_flows[flows.settled])
            plan, values = self._with_recovery(
                values,
                factors[0],
                flows.forward(by_flows) * growth[flows.owner],
                strikes.forward(by_strikes) * growth[self._exercises.holding],
            )
            idle = plan.offsets
        return self._model_prices(plan, values, idle, models, curve)

    def _model_prices(
        self, plan: Plan, values: Values, idle: Ints, _models: Models, _curve: Curve | None
    ) -> Floats:
        return on_the_line(plan, in_lanes([values]), idle, np.ones(len(self._batch), bool)).ravel()

    def _prices(self, values: Values, spreads: Floats) -> Floats:
        """`spreads` are (lane, bond), like the result."""
        return on_the_line(self._plan, values, self._idle, np.isfinite(spreads[0]))

    def prices(self, curves: list[Curve], spreads: Floats) -> Floats:
        passes = []
        for start in range(0, len(curves), _LANES):
            lanes = zip(curves[start : start + _LANES], spreads[start:], strict=False)
            values = [self._valuer(curve)(lane_spreads) for curve, lane_spreads in lanes]
            passes.append(self._prices(in_lanes(values), spreads[start : start + _LANES]))
        return np.vstack(passes)

    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        valuer = self._valuer(curve)

        def log_gaps(spreads: Floats, wanted: Bools) -> Floats:
            prices = on_the_line(self._plan, in_lanes([valuer(spreads)]), self._idle, wanted)
            return np.log(prices.ravel() / dirty)

        durations = self._flows.durations(np.full(len(dirty), 0.05))
        return falling_roots(log_gaps, self._worst.spreads(curve, dirty), -0.7 * durations).roots

    def outcomes(self, curve: Curve, spreads: Floats) -> Outcomes:
        flows, tried = self._flows.flows, self._exercises
        face_years = np.append(0, (flows.face / 100 * self._plan.flow_times).cumsum())
        later = face_years[flows.offsets[tried.holding + 1]] - face_years[tried.replaced]
        plane = self._plane(self._idle, later - tried.outstanding * self._plan.paid)
        values = in_lanes([self._valuer(curve)(spreads)])
        _, called, saved = on_the_plane(
            self._plan, values, plane, self._spread_sigmas(spreads[None])
        )
        return Outcomes(called[0].clip(0, 1), saved[0])

    def _plane(self, idle: Ints, years_saved: Floats = _NONE) -> Plane:
        """With one factor, the plane is a single row."""
        return Plane(0.0, 0.0, 2.0 * self._plan.refinement, idle, years_saved)

    def _spread_sigmas(self, spreads: Floats) -> Floats:
        return 0 * spreads

    def _valuer(self, curve: Curve) -> Callable[[Floats], Values]:
        """From each bond's spread over the curve to today's values."""
        frequency, holding = self._setting.spread_frequency, self._exercises.holding
        flows, strikes = self._flows.on(curve, frequency), self._strikes.on(curve, frequency)
        owed, projection = self._owed(curve), self._projection(curve)
        return lambda spreads: self._values(
            discount_factors(flows, spreads),
            discount_factors(strikes, spreads[holding]),
            owed,
            projection,
        )

    def _projection(self, curve: Curve | None) -> _Projection:
        flows, tried = self._flows.projected(curve).flows, self._exercises
        of_flows, of_strikes = (
            _swings(self._flows.coupons, curve),
            _swings(tried.at_par.coupons, curve),
        )
        interest = _NONE
        if coupons := tried.at_par.coupons:
            interest = coupons.flows(coupons.rates(curve)).amount - tried.at_par.flows.amount
        return _Projection(flows.amount, of_flows, of_strikes, interest)

    def _owed(self, curve: Curve) -> _Owed | None:
        if not self._exercises.make_whole.any():
            return None
        flows, strikes, margins = self._remaining, self._strikes, np.nan_to_num(self._margins)
        by_flow = flows.forward(curve(flows.times)) - margins[flows.owner] * flows.elapsed
        units = (
            strikes.forward(curve(strikes.times))
            - margins[self._exercises.holding] * strikes.elapsed
        )
        return _Owed(flows.flows.amount * np.exp(by_flow), np.exp(units))

    def _with_recovery(
        self, values: Values, at_flows: Floats, to_flows: Floats, to_exercises: Floats
    ) -> tuple[Plan, Values]:
        """Add what is recovered between one date and the next as a flow of its own.

        Exercise then gives up only the recovery after it. `at_flows` are discount factors.
        The others are what a unit of face recovers until each flow and each exercise.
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
        outstanding *= self._flows.for_ever(at_flows)[period] / np.maximum(at_flows[period], 1e-300)

        # Each period's stretches come first, and then its own flow.
        stretch_at = np.arange(len(order)) + period
        place = np.empty_like(order)
        place[order] = stretch_at
        exercise_at, flow_at = np.split(place + 1, [len(tried.replaced)])
        times, amounts = np.empty((2, len(order) + count))
        times[stretch_at], amounts[stretch_at] = (starts + ends) / 2, outstanding * gained
        times[flow_at], amounts[flow_at] = plan.flow_times, values.flows
        offsets = 2 * plan.flow_offsets + plan.offsets

        def moved(by_flow: Floats) -> Floats:
            placed = np.zeros(len(times) if len(by_flow) else 0)
            placed[flow_at[: len(by_flow)]] = by_flow
            return placed

        resets = Resets(*map(moved, plan.flow_resets))
        return (
            plan._replace(
                flow_offsets=offsets, flow_times=times, replaced=exercise_at, flow_resets=resets
            ),
            values._replace(
                flows=amounts,
                flow_swings=moved(values.flow_swings),
                flow_lower=moved(values.flow_lower),
                flow_upper=moved(values.flow_upper),
            ),
        )

    def _values(
        self, at_flows: Floats, units: Floats, owed: _Owed | None, projection: _Projection
    ) -> Values:
        """From the discount factors of the flows and of the exercises."""
        at_flows, at_strikes = self._flows.for_ever(at_flows), units * self._exercises.outstanding
        remaining = (owed.flows, units / owed.units) if owed else (_NONE, _NONE)

        def valued(amounts: Floats, factors: Floats) -> Floats:
            return amounts * factors if len(amounts) else _NONE

        return Values._make(
            (
                projection.amounts * at_flows,
                units,
                *remaining,
                *(valued(amounts, at_flows) for amounts in projection.flow_swings),
                *(valued(amounts, at_strikes) for amounts in projection.strike_swings),
                valued(projection.strike_interest, at_strikes),
            )
        )


def _resets(coupons: Coupons | None, setting: Setting) -> Resets:
    if not (coupons and setting.day.curve):
        return Resets(_NONE, _NONE)
    swings = coupons.swings(setting.day.curve)
    return Resets(coupons.spread_out(swings.starts), coupons.spread_out(swings.variance))


def _swings(coupons: Coupons | None, curve: Curve | None) -> _SwingAmounts:
    if not (coupons and curve):
        return _NONE, _NONE, _NONE
    swings, weight = coupons.swings(curve), coupons.accruals.weight
    return (
        coupons.spread_out(weight * swings.size),
        coupons.spread_out(np.abs(weight) * swings.lower),
        coupons.spread_out(np.abs(weight) * swings.upper),
    )


def _idle_until(batch: BondBatch, tried: Exercises) -> Ints:
    """For each bond, its first exercise that is more than a make-whole which may be idle.

    A make-whole can be idle only if the bond is sure to be worth no more than the flows that it
    pays for: so it has no put, and those flows end at maturity or in a call.
    """
    terms, starts, count = batch.terms, tried.offsets[:-1], len(batch)
    if not tried.make_whole.any():
        return starts

    def has(exercises: Bools) -> Bools:
        return np.bincount(tried.holding[exercises], minlength=count) > 0

    at_price, ends = np.isfinite(tried.price), terms["make_whole_end"]
    is_bounded = (ends == terms["maturity"]) | has(at_price & (tried.day == ends[tried.holding]))
    priced = np.append(at_price.nonzero()[0], len(at_price))
    first_priced = np.minimum(priced[priced.searchsorted(starts)], tried.offsets[1:])
    return np.where(is_bounded & ~has(tried.style == Style.PUT), first_priced, starts)
