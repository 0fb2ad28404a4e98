"""The floating periods of some holdings: what each accrues over, and which rate it observes."""

from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import OVERNIGHT, BondBatch, Terms
from app.core.bonds.calendars import looked_back
from app.core.bonds.dates import day_in_month, day_of_month, month_of
from app.core.bonds.day_counts import periods_between
from app.core.bonds.periods import Holdings, Periods
from app.core.bonds.schedule import period_after, period_end, period_length, schedule_of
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
    weight: Floats
    """Face times year fraction."""
    years: Floats
    """Of the span, by the day count."""

    def take(self, chosen: Ints) -> "Accruals":
        return Accruals._make(column[chosen] for column in self)


def accruals_of(batch: BondBatch, holdings: Holdings, periods: Periods) -> Accruals:
    floats = batch.floats[holdings.row].nonzero()[0]
    room = int(np.diff(periods.offsets)[floats].sum()) + len(floats)
    found = Accruals(*np.empty((7, room), np.int64), *np.empty((2, room)))
    count = _list(batch.terms, batch.business_days, holdings, periods, floats, found)
    return Accruals._make(column[:count] for column in found)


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
        grid, months, lookback = schedule.grid, bond.index_months, bond.floating_lookback_days
        origin = bond.floating_start or schedule.dated_date
        period, start, face = period_after(schedule, settlement), periods.start[i], 100.0
        # The flow before the first stands for the accrued interest.
        for flow in range(periods.offsets[i] - 1, periods.offsets[i + 1]):
            is_accrued = flow < periods.offsets[i]
            end = settlement if is_accrued else periods.end[flow]
            length = periods.elapsed[i] if is_accrued else periods.length[flow]
            if bond.floating_start <= start < end:
                first, last, span = start, end, 0.0
                if months == OVERNIGHT:
                    if bond.floating_observation_shift and lookback:
                        first = looked_back(is_open, start, lookback)
                        last = max(looked_back(is_open, end, lookback), first + 1)
                elif months == grid.step:
                    last = period_end(schedule, period)
                    span = period_length(schedule, period, first, last)
                else:
                    if months > 12:
                        since = (month_of(start) - month_of(origin)) // months * months
                        first = day_in_month(month_of(origin) + since, day_of_month(origin))
                    last = day_in_month(month_of(first) + months, day_of_month(first))
                    span = periods_between(grid, first, last)
                found.holding[count], found.start[count] = i, start
                found.target[count] = len(periods.end) + i if is_accrued else flow
                found.paid[count] = settlement if is_accrued else periods.paid[flow]
                found.fixed_on[count] = looked_back(
                    is_open, first if months > 12 else start, lookback
                )
                found.first[count], found.last[count] = first, last
                found.weight[count] = face * length * grid.step / 12
                found.years[count] = span * grid.step / 12
                count += 1
            if not is_accrued:
                period, start, face = period + 1, end, face - periods.face[flow]
    return count
