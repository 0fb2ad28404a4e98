"""Resolve terms into coupon periods, to maturity or to any earlier redemption.

Periods know no market and no coupon: they hold dates, year fractions and face.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.dates.calendars import Roll, add_business_days, following, rolled
from app.core.dates.day_counts import grid_date, grid_index, periods_between
from app.core.dates.days import day_in_month, day_of_month, month_of
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Dated
from app.core.instruments.bonds.conventions import YieldRule
from app.core.instruments.bonds.record import FOLLOWING, Terms
from app.core.instruments.bonds.schedule import (
    Schedule,
    accrual_after,
    accrual_end,
    accrual_start,
    accrued_length,
    grid_of,
    period_after,
    period_length,
    schedule_of,
)
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel, over_rows

_NEVER = 10**7
EACH_PERIOD = math.inf
"""As a stretch of simple interest: each period has its own, as a floater's yield does."""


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
    """From settlement to payment, in periods of the yield."""
    face: Floats
    """What the period's payment retires."""
    # By holding:
    start: Ints
    """Of the first period. Each later one starts where the one before it ends."""
    sellers_end: Ints
    """The coupon date, if the seller keeps that coupon."""
    floats_from: Ints
    """The periods that start on this day or later have floating coupons."""
    sellers_length: Floats
    """The length of the seller's coupon, or zero if the holding does not settle ex-dividend."""
    elapsed: Floats
    """From `start` to settlement."""
    redeemed: Floats
    """The face that is redeemed at the holding's price, and not sunk at par."""
    simple: Floats
    """The first stretch, over which the yield earns simple interest."""
    frequency: Floats
    """The yield's periods in a year."""
    repeats: Ints
    """How many of the last periods, a year's, come again for ever; 0 if the holding ends."""


def to_maturity(batch: BondBatch, rows: Ints, settlement: Ints) -> Holdings:
    return Holdings(
        rows, settlement, batch.terms["maturity"][rows], batch.terms["redemption"][rows]
    )


def periods_of(batch: BondBatch, holdings: Holdings) -> Periods:
    """Every holding must be sound, and settle before its end."""
    offsets = _offsets(batch.terms, batch.business_days, holdings)
    count, total = len(holdings.row), offsets[-1]
    end, paid = np.empty((2, total), np.int64)
    start, sellers_end, floats_from, repeats = np.zeros((4, count), np.int64)
    by_period, by_holding = np.empty((3, total)), np.zeros((5, count))
    periods = Periods._make(
        (offsets, end, paid, *by_period, start, sellers_end, floats_from, *by_holding, repeats)
    )
    over_rows(_fill, count, batch.terms, batch.sinking_fund, batch.business_days, holdings, periods)
    return periods


@kernel
def _final_day(schedule: Schedule, is_open: Bools, settlement: int, end: int) -> int:
    """A redemption moves off a holiday as the coupon dates do."""
    if schedule.roll == Roll.NONE:
        return end
    return max(rolled(is_open, schedule.roll, end), settlement + 1)


@kernel
def _offsets(terms: Terms, business: Bools, holdings: Holdings) -> Ints:
    offsets = np.zeros(len(holdings.row) + 1, np.int64)
    for i in range(len(holdings.row)):
        bond, settlement = terms[holdings.row[i]], holdings.settlement[i]
        schedule, is_open = schedule_of(bond), business[bond.calendar]
        final_day = _final_day(schedule, is_open, settlement, holdings.end[i])
        first = accrual_after(schedule, is_open, settlement)
        offsets[i + 1] = offsets[i] + accrual_after(schedule, is_open, final_day - 1) - first + 1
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

        final_day = _final_day(schedule, is_open, settlement, holdings.end[i])
        repeats = bond.perpetual and holdings.end[i] == bond.maturity
        sink, last_sink, held = sinks.offsets[row], sinks.offsets[row + 1], 100.0
        while sink < last_sink and rolled(is_open, schedule.roll, sinks.days[sink]) <= settlement:
            held -= sinks.values[sink]
            sink += 1
        periods.floats_from[i] = _NEVER if bond.index_months == 0 else bond.floating_start
        if bond.floating_start:
            periods.floats_from[i] = rolled(is_open, schedule.roll, bond.floating_start)

        period = accrual_after(schedule, is_open, settlement)
        start = periods.start[i] = accrual_start(schedule, is_open, period)
        coupon_day, grid = accrual_end(schedule, is_open, period), grid_of(schedule, period)
        months = grid.step
        if settlement > start:
            periods.elapsed[i] = accrued_length(schedule, is_open, period, start, settlement)
        ex_date = add_business_days(is_open, coupon_day, -bond.ex_dividend_days)
        if settlement > ex_date and not bond.trades_flat:
            periods.sellers_end[i] = coupon_day
            periods.sellers_length[i] = period_length(schedule, period, start, coupon_day)

        first, last = periods.offsets[i], periods.offsets[i + 1] - 1
        outstanding, time = 100.0, -periods.elapsed[i]
        for place in range(first, last + 1):
            end, grid = accrual_end(schedule, is_open, period), grid_of(schedule, period)
            if end <= final_day:
                length = period_length(schedule, period, start, end)
            else:
                end = final_day
                length = accrued_length(schedule, is_open, period, start, end)
            sunk, may_sink = 0.0, sink < last_sink and sinks.days[sink] < bond.maturity
            if may_sink and rolled(is_open, schedule.roll, sinks.days[sink]) == end:
                sunk = 100 * sinks.values[sink] / held
                sink += 1
            paid = following(is_open, end) if bond.payment_roll == FOLLOWING else end
            if bond.payment_delay_days and (place < last or repeats):
                paid = add_business_days(is_open, end, bond.payment_delay_days)
            delay = periods_between(grid, end, paid) if paid > end else 0.0
            scale = 1.0 if grid.step == months else grid.step / months
            time += length * scale

            periods.end[place], periods.paid[place] = end, paid
            periods.length[place], periods.face[place] = length, sunk
            # A 30/360 period can accrue more days than the whole period that it counts for.
            periods.time[place] = max(time + delay * scale, 0.0)
            outstanding -= sunk
            start, period = end, period + 1
        periods.redeemed[i] = outstanding
        periods.face[last] += outstanding
        periods.frequency[i] = 12 // months
        if repeats:
            periods.repeats[i] = 12 // grid.step
        _set_yield_clock(bond, is_open, settlement, periods, i)


@kernel
def _set_yield_clock(
    bond: Terms, is_open: Bools, settlement: int, periods: Periods, i: int
) -> None:
    """Where the yield convention departs from compounding at each coupon."""
    span = slice(periods.offsets[i], periods.offsets[i + 1])
    rule, ends, times = bond.yield_convention, periods.end[span], periods.time[span]
    is_last = len(ends) == 1
    if settlement >= periods.floats_from[i] and bond.index_months <= 12:
        periods.simple[i] = 0.0 if periods.repeats[i] else EACH_PERIOD
    elif rule == YieldRule.STREET and is_last:
        periods.simple[i] = times[0]
    elif rule == YieldRule.US_TREASURY:
        grid = grid_of(schedule_of(bond), period_after(schedule_of(bond), settlement))
        regular = grid_date(grid, grid_index(grid, settlement) + 1)
        stub = periods_between(grid, settlement, regular) if regular < ends[0] else times[0]
        periods.simple[i] = min(stub, times[0])
    elif rule == YieldRule.ANNUAL:
        times /= periods.frequency[i]
        periods.frequency[i] = 1
    elif rule == YieldRule.US_BILL:
        times[:] = (ends - settlement) * 2 / _days_in_year_from(settlement)
        is_short = ends[-1] <= day_in_month(month_of(settlement) + 6, day_of_month(settlement))
        periods.simple[i] = times[-1] if is_short or times[-1] <= 1 else times[-1] - 1
        periods.frequency[i] = 2
    elif (rule == YieldRule.CANADIAN and is_last) or (
        rule == YieldRule.UK_MONEY_MARKET and ends[-1] - settlement <= 365
    ):
        for flow, end in enumerate(ends):
            times[flow] = (following(is_open, end) - settlement) * periods.frequency[i] / 365
        periods.simple[i] = times[-1]


@kernel
def _days_in_year_from(day: int) -> int:
    """366 if a 29 February falls within the year after `day`."""
    month = month_of(day)
    february = month + (1 - month) % 12
    for candidate in (february, february + 12):
        last = day_in_month(candidate, 29)
        if day_of_month(last) == 29 and 0 < last - day <= 365:
            return 366
    return 365
