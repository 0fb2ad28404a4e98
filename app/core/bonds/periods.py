"""Resolve terms into coupon periods, to maturity or to any earlier redemption.

Periods know no market and no coupon: they hold dates, year fractions and face.
"""

from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import FOLLOWING, BondBatch, Terms
from app.core.bonds.calendars import add_business_days, business_days, following
from app.core.bonds.columns import Dated
from app.core.bonds.day_counts import grid_date, grid_index, periods_between
from app.core.bonds.schedule import (
    period_after,
    period_end,
    period_length,
    period_start,
    schedule_of,
)
from app.core.bonds.terms import YIELD_CONVENTIONS
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel, over_rows

_STREET, _US_TREASURY = YIELD_CONVENTIONS.index("street"), YIELD_CONVENTIONS.index("us_treasury")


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


class Periods(NamedTuple):
    """Lengths count coupon periods by the bond's day count. Face is per 100 held at settlement."""

    offsets: Ints
    # By period:
    end: Ints
    paid: Ints
    length: Floats
    time: Floats
    """From settlement to payment."""
    face: Floats
    """What the period's payment retires."""
    # By holding:
    start: Ints
    """Of the first period. Each later one starts where the one before it ends."""
    sellers_end: Ints
    """The coupon date, if the seller keeps that coupon."""
    sellers_length: Floats
    """That coupon's length, or zero if the holding does not settle ex-dividend."""
    elapsed: Floats
    """From `start` to settlement."""
    redeemed: Floats
    """The face that is redeemed at the holding's price, and not sunk at par."""
    simple: Floats
    """The first stretch, over which the yield earns simple interest."""


def to_maturity(batch: BondBatch, rows: Ints, settlement: Ints) -> Holdings:
    return Holdings(
        rows, settlement, batch.terms["maturity"][rows], batch.terms["redemption"][rows]
    )


def periods_of(batch: BondBatch, holdings: Holdings) -> Periods:
    """Every holding must be sound, and settle before its end."""
    offsets = _offsets(batch.terms, holdings)
    count, total = len(holdings.row), offsets[-1]
    periods = Periods(
        offsets,
        *np.empty((2, total), np.int64),
        *np.empty((3, total)),
        *np.zeros((2, count), np.int64),
        *np.zeros((4, count)),
    )
    over_rows(_fill, count, batch.terms, batch.sinking_fund, business_days(), holdings, periods)
    return periods


@kernel
def _offsets(terms: Terms, holdings: Holdings) -> Ints:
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
    sinks: Dated,
    business: Bools,
    holdings: Holdings,
    periods: Periods,
) -> None:
    for i in range(begin, stop):
        row, settlement = holdings.row[i], holdings.settlement[i]
        bond = terms[row]
        is_open, schedule = business[bond.calendar], schedule_of(bond)
        grid = schedule.grid

        sink, held = sinks.offsets[row], 100.0
        while sink < sinks.offsets[row + 1] and sinks.days[sink] <= settlement:
            held -= sinks.values[sink]
            sink += 1

        period = period_after(schedule, settlement)
        start, coupon_day = period_start(schedule, period), period_end(schedule, period)
        periods.start[i] = start
        if settlement > start:
            periods.elapsed[i] = periods_between(grid, start, settlement)
        if settlement > add_business_days(is_open, coupon_day, -bond.ex_dividend_days):
            periods.sellers_end[i] = coupon_day
            periods.sellers_length[i] = period_length(schedule, period, start, coupon_day)

        first, last = periods.offsets[i], periods.offsets[i + 1] - 1
        outstanding, time = 100.0, -periods.elapsed[i]
        for place in range(first, last + 1):
            end = period_end(schedule, period)
            if end <= holdings.end[i]:
                length = period_length(schedule, period, start, end)
            else:
                end = holdings.end[i]
                length = periods_between(grid, start, end)
            sunk = 0.0
            if sink < sinks.offsets[row + 1] and sinks.days[sink] == end < bond.maturity:
                sunk = 100 * sinks.values[sink] / held
                sink += 1
            paid = following(is_open, end) if bond.payment_roll == FOLLOWING else end
            delay = periods_between(grid, end, paid) if paid > end else 0.0
            time += length

            periods.end[place], periods.paid[place] = end, paid
            periods.length[place], periods.face[place] = length, sunk
            # A 30/360 period can accrue more days than the whole period that it counts for.
            periods.time[place] = max(time + delay, 0.0)
            outstanding -= sunk
            start, period = end, period + 1
        periods.redeemed[i] = outstanding
        periods.face[last] += outstanding

        if bond.yield_convention == _STREET and first == last:
            periods.simple[i] = periods.time[first]
        elif bond.yield_convention == _US_TREASURY:
            periods.simple[i] = periods.time[first]
            regular = grid_date(grid, grid_index(grid, settlement) + 1)
            if regular < periods.end[first]:
                stub = periods_between(grid, settlement, regular)
                periods.simple[i] = min(stub, periods.time[first])
