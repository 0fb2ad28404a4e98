"""A bond's coupon periods. Period k ends on coupon date k; the last regular date is 0."""

from typing import NamedTuple

from app.core.bonds.batch import Terms
from app.core.bonds.columns import NO_DATE, UNSTATED
from app.core.bonds.dates import day_of_month, is_month_end, month_of
from app.core.bonds.day_counts import ICMA, Grid, grid_date, grid_index, periods_between
from app.core.numerics.compiled import kernel

_SINCE_EVER = -(10**6)


class Schedule(NamedTuple):
    grid: Grid
    first: int
    """The index of the first period."""
    last: int
    """The index of the last: 1 if it is odd, else 0."""
    dated_date: int
    first_coupon: int
    maturity: int


@kernel
def schedule_of(terms: Terms) -> Schedule:
    anchor = terms.last_regular_coupon or terms.maturity
    first_coupon, dated_date = terms.first_coupon, terms.dated_date
    at_month_end = is_month_end(anchor)
    if terms.end_of_month == UNSTATED:
        end_of_month = at_month_end and (first_coupon == NO_DATE or is_month_end(first_coupon))
    else:
        end_of_month = terms.end_of_month == 1

    roll_day = day_of_month(anchor)
    if at_month_end and end_of_month:
        roll_day = 31
    elif at_month_end and first_coupon != NO_DATE:
        # A bond that pays on the 30th can mature on 28 February.
        roll_day = max(roll_day, day_of_month(first_coupon))
    grid = Grid(month_of(anchor), 12 // terms.frequency, roll_day, terms.day_count, end_of_month)

    last = 0 if anchor == terms.maturity else 1
    first = _SINCE_EVER
    if first_coupon != NO_DATE:
        first = (month_of(first_coupon) - grid.month) // grid.step
        dated_date = dated_date or grid_date(grid, first - 1)
    elif dated_date != NO_DATE:
        first = min(grid_index(grid, dated_date) + 1, last)
    return Schedule(grid, first, last, dated_date, first_coupon, terms.maturity)


@kernel
def period_end(schedule: Schedule, period: int) -> int:
    if period == schedule.last:
        return schedule.maturity
    if period == schedule.first and schedule.first_coupon != NO_DATE:
        return schedule.first_coupon
    return grid_date(schedule.grid, period)


@kernel
def period_start(schedule: Schedule, period: int) -> int:
    return schedule.dated_date if period == schedule.first else period_end(schedule, period - 1)


@kernel
def period_after(schedule: Schedule, day: int) -> int:
    """The first period that ends after `day`, which is before maturity."""
    period = max(min(grid_index(schedule.grid, day), schedule.last), schedule.first)
    while period < schedule.last and period_end(schedule, period) <= day:
        period += 1
    return period


@kernel
def period_length(schedule: Schedule, period: int, start: int, end: int) -> float:
    """In coupon periods. Under 30/360 and ICMA a regular period is exactly one."""
    grid = schedule.grid
    if grid.day_count <= ICMA:
        odd_first = period == schedule.first and start != grid_date(grid, period - 1)
        odd_last = period == 1 and end != grid_date(grid, period)
        if not (odd_first or odd_last):
            return 1.0
    return periods_between(grid, start, end)
