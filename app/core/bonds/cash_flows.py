"""Resolve terms into dated cash flows, to maturity or to any earlier redemption."""

from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import BondBatch, Dated, Terms
from app.core.bonds.calendars import add_business_days, business_days, following
from app.core.bonds.day_counts import grid_date, grid_index, periods_between
from app.core.bonds.schedule import (
    interest_earned,
    period_after,
    period_end,
    period_length,
    period_start,
    schedule_of,
)
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel, over_rows

_STREET, _COMPOUND, _US_TREASURY = range(3)


class Holdings(NamedTuple):
    """Bond `row` of a batch, bought on `settlement` and redeemed on `end` at the clean `price`."""

    row: Ints
    settlement: Ints
    end: Ints
    price: Floats

    def take(self, chosen: Ints) -> "Holdings":
        return Holdings(
            self.row[chosen], self.settlement[chosen], self.end[chosen], self.price[chosen]
        )


class CashFlows(NamedTuple):
    """The flows of each holding, per 100 of the face outstanding at its settlement."""

    offsets: Ints
    day: Ints
    """By flow: the payment date."""
    amount: Floats
    """By flow: interest and principal."""
    interest: Floats
    face: Floats
    """By flow: the face that it retires."""
    periods: Floats
    """By flow: coupon periods from settlement, by the bond's day count."""
    accrued: Floats
    """By holding; negative when it settles ex-dividend."""
    frequency: Floats
    simple_periods: Floats
    """By holding: the first stretch, over which its yield earns simple interest."""


def to_maturity(batch: BondBatch, rows: Ints, settlement: Ints) -> Holdings:
    return Holdings(
        rows, settlement, batch.terms["maturity"][rows], batch.terms["redemption"][rows]
    )


def cash_flows(batch: BondBatch, holdings: Holdings) -> CashFlows:
    """Every holding must be sound, and settle before its end."""
    offsets = _flow_offsets(batch.terms, holdings)
    count, total = len(holdings.row), offsets[-1]
    flows = CashFlows(
        offsets, np.empty(total, np.int64), *np.empty((4, total)), *np.empty((3, count))
    )
    over_rows(_fill, count, batch.terms, batch.steps, batch.sinks, business_days(), holdings, flows)
    return flows


@kernel
def _flow_offsets(terms: Terms, holdings: Holdings) -> Ints:
    offsets = np.zeros(len(holdings.row) + 1, np.int64)
    for i in range(len(holdings.row)):
        schedule = schedule_of(terms[holdings.row[i]])
        first = period_after(schedule, holdings.settlement[i])
        offsets[i + 1] = offsets[i] + period_after(schedule, holdings.end[i] - 1) - first + 1
    return offsets


@kernel
def _fill(
    begin: int,
    stop: int,
    terms: Terms,
    steps: Dated,
    sinks: Dated,
    business: Bools,
    holdings: Holdings,
    flows: CashFlows,
) -> None:
    for i in range(begin, stop):
        row, settlement = holdings.row[i], holdings.settlement[i]
        bond = terms[row]
        is_open = business[bond.calendar]
        schedule = schedule_of(bond)
        grid = schedule.grid
        step_days = steps.days[steps.offsets[row] : steps.offsets[row + 1]]
        step_coupons = steps.values[steps.offsets[row] : steps.offsets[row + 1]]

        sink, held = sinks.offsets[row], 100.0
        while sink < sinks.offsets[row + 1] and sinks.days[sink] <= settlement:
            held -= sinks.values[sink]
            sink += 1

        period = period_after(schedule, settlement)
        start, end = period_start(schedule, period), period_end(schedule, period)
        elapsed = periods_between(grid, start, settlement) if settlement > start else 0.0
        accrued = interest_earned(
            grid, bond.coupon, step_days, step_coupons, start, settlement, elapsed
        )
        sellers_coupon = 0.0
        if settlement > add_business_days(is_open, end, -bond.ex_dividend_days):
            length = period_length(schedule, period, start, end)
            sellers_coupon = interest_earned(
                grid, bond.coupon, step_days, step_coupons, start, end, length
            )
        flows.accrued[i] = accrued - sellers_coupon

        first, last = flows.offsets[i], flows.offsets[i + 1] - 1
        outstanding, time = 100.0, -elapsed
        for flow in range(first, last + 1):
            end = period_end(schedule, period)
            if end <= holdings.end[i]:
                length = period_length(schedule, period, start, end)
            else:
                end = holdings.end[i]
                length = periods_between(grid, start, end)
            interest = interest_earned(
                grid, bond.coupon, step_days, step_coupons, start, end, length
            )
            interest = interest * (outstanding / 100) - sellers_coupon
            sunk = 0.0
            if sink < sinks.offsets[row + 1] and sinks.days[sink] == end < bond.maturity:
                sunk = 100 * sinks.values[sink] / held
                sink += 1
            redeemed = outstanding - sunk if flow == last else 0.0
            paid = following(is_open, end) if bond.rolls_payments else end
            delay = periods_between(grid, end, paid) if paid > end else 0.0
            time += length

            flows.day[flow] = paid
            flows.interest[flow] = interest
            flows.face[flow] = sunk + redeemed
            flows.amount[flow] = interest + sunk + redeemed * (holdings.price[i] / 100)
            # A 30/360 period can accrue more days than the whole period that it counts for.
            flows.periods[flow] = max(time + delay, 0.0)
            outstanding -= sunk
            start, period, sellers_coupon = end, period + 1, 0.0

        simple = 0.0
        if bond.yield_convention == _STREET and first == last:
            simple = flows.periods[first]
        elif bond.yield_convention == _US_TREASURY:
            simple = flows.periods[first]
            notional = grid_date(grid, grid_index(grid, settlement) + 1)
            if notional < min(period_end(schedule, period - (last - first) - 1), holdings.end[i]):
                simple = min(periods_between(grid, settlement, notional), simple)
        flows.simple_periods[i] = simple
        flows.frequency[i] = bond.frequency
