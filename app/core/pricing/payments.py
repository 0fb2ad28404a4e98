"""Cash flows on the model's clock, so that a curve is evaluated once for each distinct day."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.cash_flows import CashFlows
from app.core.instruments.bonds.spreads import (
    OnCurve,
    dirty_price_from_spread,
    later_years,
    spread_from_dirty_price,
    with_later_years,
)
from app.core.models.base import Curve, Model, face_recovered
from app.core.models.stack import Discounts, Points, Stack
from app.core.numerics.arrays import Floats, Ints, owners, row_sums
from app.core.numerics.compiled import kernel
from app.core.numerics.lazy import lazy
from app.core.pricing.coupons import Coupons, Resolved


@dataclass(frozen=True)
class Payments:
    flows: CashFlows
    times: Floats
    """The distinct times of payments and settlements."""
    paid: Ints
    """By flow: its place in `times`."""
    settled: Ints
    """By holding: its settlement's place in `times`."""
    coupons: Coupons | None = None
    """The floating ones, which move with a default-free curve."""

    @classmethod
    def of(cls, flows: CashFlows, settlement: Ints, valued_on: int | Ints) -> "Payments":
        """No holding may settle before the day that it is valued on."""
        origins = np.full(len(settlement), valued_on)
        return cls(flows, *_index_days(flows.offsets, flows.day, settlement, origins))

    @classmethod
    def resolved(cls, resolved: Resolved, today: int) -> "Payments":
        held = cls.of(resolved.flows, resolved.holdings.settlement, today)
        return replace(held, coupons=resolved.coupons) if resolved.coupons else held

    def projected(self, curve: Curve | None) -> "Payments":
        """With floating coupons at their values on this default-free curve, if there is one."""
        if not (self.coupons and curve):
            return self
        flows = self.coupons.flows(self.coupons.rates(curve))
        return Payments(flows, self.times, self.paid, self.settled)

    def for_ever(self, factors: Floats) -> Floats:
        """Discount factors by flow, in which a perpetual's last year stands for all later ones."""
        if not self.flows.repeats.any():
            return factors
        return with_later_years(self.flows.offsets, self.flows.repeats, self.elapsed, factors)

    @lazy
    def owner(self) -> Ints:
        return owners(self.flows.offsets)

    def forward(self, by_time: Floats) -> Floats:
        """By flow: the value at its payment less that at its settlement."""
        return by_time[self.paid] - by_time[self.settled][self.owner]

    @lazy
    def elapsed(self) -> Floats:
        """By flow: years from settlement."""
        return self.forward(self.times)

    def dirty_prices(self, model: Model) -> Floats:
        logs, recovered = model.log_discount(self.times), face_recovered(model, self.times)
        rates = model.default_free() if self.coupons else None
        projected = self.projected(rates.log_discount if rates else None)
        return projected.dirty_prices_from(Discounts(logs, recovered))

    def dirty_prices_from(self, at_times: Discounts) -> Floats:
        """The later flows' value, over that of a unit promised at settlement."""
        discount = np.exp(at_times.logs)
        return _values(
            self.flows, self.paid, self.settled, self.times, discount, at_times.recovered
        )

    def apart(self, members: Ints) -> tuple["Payments", Points]:
        """Given each holding's model: with a time for each model and day, and those points."""
        if not members.any():
            places = np.arange(len(self.times))
            return self, Points(self.times, places, np.zeros_like(places))
        order = members.argsort(kind="stable")
        paid, settled, at, owner = _index_apart(
            self.flows.offsets, self.paid, self.settled, members, order, len(self.times)
        )
        payments = Payments(self.flows, self.times[at], paid, settled, self.coupons)
        return payments, Points(self.times, at, owner)

    def on(self, curve: Curve, frequency: int) -> OnCurve:
        """With the amounts as they stand."""
        flows, times = self.flows, self.times
        places = self.paid, self.settled
        return OnCurve(
            flows.offsets, flows.amount, *places, times, curve(times), frequency, flows.repeats
        )

    def on_own_curves(self, forward_logs: Floats) -> OnCurve:
        """Given each flow's own log discount factor from settlement."""
        flows, count = self.flows, len(forward_logs)
        times, logs = np.append(self.elapsed, 0.0), np.append(forward_logs, 0.0)
        places = np.arange(count), np.full(len(self.settled), count)
        return OnCurve(flows.offsets, flows.amount, *places, times, logs, 0, flows.repeats)

    def prices_at_spread(self, curve: Curve, spreads: Floats, frequency: int) -> Floats:
        return dirty_price_from_spread(self.projected(curve).on(curve, frequency), spreads)

    def spreads_at_price(self, curve: Curve, dirty: Floats, frequency: int) -> Floats:
        return spread_from_dirty_price(self.projected(curve).on(curve, frequency), dirty)

    def yields(self, dirty: Floats) -> Floats:
        """Continuously compounded in model time, like a zero rate. Fits measure errors in these."""
        return spread_from_dirty_price(self.on(np.zeros_like, 0), dirty)

    def shares(self, yields: Floats) -> Floats:
        """By flow: its share of the bond's value at such a yield."""
        values = self.flows.amount * np.exp(-yields[self.owner] * self.elapsed)
        return values / row_sums(values, self.flows.offsets)[self.owner]

    def durations(self, yields: Floats) -> Floats:
        return row_sums(self.shares(yields) * self.elapsed, self.flows.offsets)

    def dirty_prices_at(self, forward_logs: Floats) -> Floats:
        """Given each flow's own log discount factor from settlement."""
        return row_sums(self.flows.amount * self.for_ever(np.exp(forward_logs)), self.flows.offsets)


class Models(NamedTuple):
    """Each holding's model."""

    stack: Stack
    members: Ints

    def take(self, rows: Ints) -> "Models":
        return Models(self.stack, self.members[rows])

    def with_rates_shifted(self, shift: float) -> "Models":
        return Models(self.stack.with_rates_shifted(shift), self.members)

    def dirty_prices(self, payments: Payments) -> Floats:
        rates = self.stack.default_free() if payments.coupons else None
        of_members, points = payments.projected(rates).apart(self.members)
        return of_members.dirty_prices_from(self.stack.discounts(points))


@kernel
def _values(
    flows: CashFlows, paid: Ints, settled: Ints, times: Floats, discount: Floats, recovered: Floats
) -> Floats:
    values = np.empty(len(settled))
    for i, start in enumerate(settled):
        value = 0.0
        for flow in range(flows.offsets[i], flows.offsets[i + 1]):
            value += flows.amount[flow] * discount[paid[flow]]
            value += flows.face[flow] * (recovered[paid[flow]] - recovered[start])
        if flows.repeats[i]:
            value += _later_value(flows, i, paid, times, discount, recovered)
        values[i] = value / discount[start]
    return values


@kernel
def _later_value(
    flows: CashFlows, i: int, paid: Ints, times: Floats, discount: Floats, recovered: Floats
) -> float:
    """Of a perpetual's coupons and recovery after its last listed flow."""
    stop = flows.offsets[i + 1]
    before, last = paid[stop - flows.repeats[i] - 1], paid[stop - 1]
    year = 100 * (recovered[last] - recovered[before])
    for flow in range(stop - flows.repeats[i], stop):
        year += flows.amount[flow] * discount[paid[flow]]
    return float(year * later_years(discount[last] / discount[before], times[last] - times[before]))


@kernel
def _index_days(
    offsets: Ints, days: Ints, settlement: Ints, origins: Ints
) -> tuple[Floats, Ints, Ints]:
    paid, settled, latest = np.empty_like(days), np.empty_like(settlement), 0
    for i in range(len(settled)):
        settled[i] = settlement[i] - origins[i]
        for flow in range(offsets[i], offsets[i + 1]):
            paid[flow] = days[flow] - origins[i]
            latest = max(latest, paid[flow])
    place = np.zeros(latest + 1, np.int64)
    for elapsed in (paid, settled):
        for day in elapsed:
            place[day] = 1
    times, count = np.empty(min(latest + 1, len(paid) + len(settled))), 0
    for day in range(latest + 1):
        if place[day]:
            times[count], place[day] = day / DAYS_PER_YEAR, count
            count += 1
    for elapsed in (paid, settled):
        for i in range(len(elapsed)):
            elapsed[i] = place[elapsed[i]]
    return times[:count], paid, settled


@kernel
def _index_apart(
    offsets: Ints, paid: Ints, settled: Ints, members: Ints, order: Ints, time_count: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """`paid` and `settled` as places among the points, and each point's time and member."""
    own_paid, own_settled = np.empty_like(paid), np.empty_like(settled)
    at, owner = np.empty((2, len(paid) + len(settled)), np.int64)
    last_user, point, count = np.full(time_count, -1), np.empty(time_count, np.int64), 0
    for i in order:
        for flow in range(offsets[i] - 1, offsets[i + 1]):
            time = settled[i] if flow < offsets[i] else paid[flow]
            if last_user[time] != members[i]:
                last_user[time], point[time] = members[i], count
                at[count], owner[count], count = time, members[i], count + 1
            if flow < offsets[i]:
                own_settled[i] = point[time]
            else:
                own_paid[flow] = point[time]
    return own_paid, own_settled, at[:count], owner[:count]
