"""The floating periods of some holdings: what each accrues over, and which rate it observes."""

from typing import NamedTuple

import numpy as np

from app.core.dates.calendars import add_business_days, looked_back, rolled
from app.core.dates.day_counts import periods_between
from app.core.dates.days import day_in_month, day_of_month, month_of
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.periods import Holdings, Periods
from app.core.instruments.bonds.record import OVERNIGHT, Terms
from app.core.instruments.bonds.schedule import (
    Schedule,
    accrual_after,
    accrual_end,
    period_length,
    period_start,
    schedule_of,
)
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel


class Accruals(NamedTuple):
    """Each adds `weight` times its coupon rate to a flow, or to a holding's accrued interest."""

    holding: Ints
    target: Ints
    """The flow; or for accrued interest, the number of flows plus the holding."""
    start: Ints
    paid: Ints
    fixed_on: Ints
    """The day of its fixing. For an overnight rate, that of the first one."""
    first: Ints
    """This and `last` bound the span that the rate is for."""
    last: Ints
    locked_from: Ints
    """From this day on, an overnight rate repeats the fixing before it."""
    weight: Floats
    """Face times year fraction."""
    years: Floats
    """Of the span, by the day count."""

    def take(self, chosen: Ints) -> "Accruals":
        return Accruals._make(column[chosen] for column in self)


def accruals_of(batch: BondBatch, holdings: Holdings, periods: Periods) -> Accruals:
    floats = batch.floats[holdings.row].nonzero()[0]
    room = int(np.diff(periods.offsets)[floats].sum()) + 2 * len(floats)
    found = Accruals(*np.empty((8, room), np.int64), *np.empty((2, room)))
    count = _list(batch.terms, batch.business_days, holdings, periods, floats, found)
    return Accruals._make(column[:count] for column in found)


class _Stretch(NamedTuple):
    """A coupon period, or its first part."""

    period: int
    start: int
    end: int
    full_end: int
    """The day on which its coupon stops accruing."""
    paid: int
    weight: float
    """Face times coupon periods."""


@kernel
def _list(
    terms: Terms,
    business: Bools,
    holdings: Holdings,
    periods: Periods,
    floats: Ints,
    found: Accruals,
) -> int:
    count = 0
    for i in floats:
        bond, settlement = terms[holdings.row[i]], holdings.settlement[i]
        schedule, is_open = schedule_of(bond), business[bond.calendar]
        period, start = accrual_after(schedule, is_open, settlement), periods.start[i]
        coupon_day, sellers_length = (
            accrual_end(schedule, is_open, period),
            periods.sellers_length[i],
        )

        # Accrued interest is what has been earned, less the whole coupon if the seller keeps it.
        if periods.floats_from[i] <= start and not bond.trades_flat:
            for end, length in ((settlement, periods.elapsed[i]), (coupon_day, -sellers_length)):
                if length != 0 or start < end == settlement:
                    stretch = _Stretch(period, start, end, coupon_day, settlement, 100 * length)
                    _observe(bond, schedule, is_open, stretch, found, count)
                    found.holding[count], found.target[count] = i, len(periods.end) + i
                    count += 1

        face = 100.0
        for flow in range(periods.offsets[i], periods.offsets[i + 1]):
            end, weight = periods.end[flow], face * (periods.length[flow] - sellers_length)
            if periods.floats_from[i] <= start < end:
                until = coupon_day if sellers_length else end
                stretch = _Stretch(period, start, until, until, periods.paid[flow], weight)
                _observe(bond, schedule, is_open, stretch, found, count)
                found.holding[count], found.target[count] = i, flow
                count += 1
            period, start, face, sellers_length = period + 1, end, face - periods.face[flow], 0.0
    return count


@kernel
def _observe(
    bond: Terms, schedule: Schedule, is_open: Bools, stretch: _Stretch, found: Accruals, place: int
) -> None:
    """Write down which rate a stretch earns."""
    grid, months, lookback = schedule.grid, bond.index_months, bond.floating_lookback_days
    first, last, full_end, span = stretch.start, stretch.end, stretch.full_end, 0.0
    if months == OVERNIGHT:
        if bond.floating_observation_shift and lookback:
            first = looked_back(is_open, first, lookback)
            last = max(looked_back(is_open, last, lookback), first + 1)
            full_end = max(looked_back(is_open, full_end, lookback), last)
    elif months == grid.step:
        last = accrual_end(schedule, is_open, stretch.period)
        span = period_length(schedule, stretch.period, first, last)
    else:
        if months > 12:
            origin = bond.floating_start or schedule.dated_date
            month = month_of(period_start(schedule, stretch.period))
            since = (month - month_of(origin)) // months * months
            first = day_in_month(month_of(origin) + since, day_of_month(origin))
            first = rolled(is_open, schedule.roll, first)
        last = day_in_month(month_of(first) + months, day_of_month(first))
        span = periods_between(grid, first, last)
    found.start[place], found.paid[place] = stretch.start, stretch.paid
    found.fixed_on[place] = looked_back(is_open, first if months > 12 else stretch.start, lookback)
    found.first[place], found.last[place] = first, last
    found.locked_from[place] = add_business_days(is_open, full_end, -bond.floating_lockout_days)
    found.weight[place], found.years[place] = stretch.weight * grid.step / 12, span * grid.step / 12
