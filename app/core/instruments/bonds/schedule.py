"""A bond's coupon periods. Period k ends on coupon date k; the last regular date is 0.

These dates are the cycle's own. The `accrual_` functions give them after the bond's `accrual_roll`.
A bond that turns floating has two grids. Its fixed periods run back from the day on which it does.
"""

from typing import NamedTuple

from app.core.dates.calendars import Roll, rolled
from app.core.dates.day_counts import CANADIAN, ICMA, Grid, grid_date, grid_index, periods_between
from app.core.dates.days import day_of_month, is_month_end, month_of
from app.core.instruments.bonds.columns import NO_DATE, UNSTATED
from app.core.instruments.bonds.record import Terms
from app.core.numerics.arrays import Bools
from app.core.numerics.compiled import kernel

_SINCE_EVER = -(10**6)
_NEVER = 2 * _SINCE_EVER


class Schedule(NamedTuple):
    grid: Grid
    """Of the periods after `switch`, which for most bonds are all."""
    early_grid: Grid
    first: int
    """The index of the first period."""
    switch: int
    """The index of the last fixed period of a bond that turns floating."""
    last: int
    """The index of the last: 1 if it is odd, else 0."""
    dated_date: int
    first_coupon: int
    switch_day: int
    maturity: int
    roll: int


@kernel
def schedule_of(terms: Terms) -> Schedule:
    anchor, switch_day = terms.last_regular_coupon or terms.maturity, terms.floating_start
    first_coupon, last = terms.first_coupon, 0 if anchor == terms.maturity else 1
    frequency, day_count = terms.frequency, terms.day_count
    if terms.index_months:
        frequency, day_count = terms.floating_frequency, terms.floating_day_count
    if switch_day == NO_DATE:
        grid = early = _grid(anchor, first_coupon, terms.end_of_month, frequency, day_count)
        switch = _NEVER
        first, dated_date = _opening(grid, terms.dated_date, first_coupon, last)
    else:
        grid = _grid(anchor, NO_DATE, terms.end_of_month, frequency, day_count)
        early = _grid(
            switch_day, first_coupon, terms.end_of_month, terms.frequency, terms.day_count
        )
        switch = min(grid_index(grid, switch_day), last - 1)
        first, dated_date = _opening(early, terms.dated_date, first_coupon, 0)
        first += switch
    return Schedule(
        grid,
        early,
        first,
        switch,
        last,
        dated_date,
        first_coupon,
        switch_day,
        terms.maturity,
        terms.accrual_roll,
    )


@kernel
def _grid(anchor: int, first_coupon: int, stated_rule: int, frequency: int, day_count: int) -> Grid:
    at_month_end = is_month_end(anchor)
    if stated_rule == UNSTATED:
        end_of_month = at_month_end and (first_coupon == NO_DATE or is_month_end(first_coupon))
    else:
        end_of_month = stated_rule == 1

    roll_day = day_of_month(anchor)
    if at_month_end and end_of_month:
        roll_day = 31
    elif at_month_end and first_coupon != NO_DATE:
        # A bond that pays on the 30th can mature on 28 February.
        roll_day = max(roll_day, day_of_month(first_coupon))
    return Grid(month_of(anchor), 12 // frequency, roll_day, day_count, end_of_month)


@kernel
def _opening(grid: Grid, dated_date: int, first_coupon: int, last: int) -> tuple[int, int]:
    """The first period's index, and its start."""
    if first_coupon != NO_DATE:
        first = (month_of(first_coupon) - grid.month) // grid.step
        return first, dated_date or grid_date(grid, first - 1)
    if dated_date != NO_DATE:
        return min(grid_index(grid, dated_date) + 1, last), dated_date
    return _SINCE_EVER, dated_date


@kernel
def grid_of(schedule: Schedule, period: int) -> Grid:
    return schedule.grid if period > schedule.switch else schedule.early_grid


@kernel
def regular_date(schedule: Schedule, period: int, back: int) -> int:
    """The end of the period on its own grid, or `back` steps before it."""
    if period > schedule.switch:
        return grid_date(schedule.grid, period - back)
    return grid_date(schedule.early_grid, period - schedule.switch - back)


@kernel
def period_end(schedule: Schedule, period: int) -> int:
    if period == schedule.last:
        return schedule.maturity
    if period == schedule.first and schedule.first_coupon != NO_DATE:
        return schedule.first_coupon
    return regular_date(schedule, period, 0)


@kernel
def period_start(schedule: Schedule, period: int) -> int:
    return schedule.dated_date if period == schedule.first else period_end(schedule, period - 1)


@kernel
def period_after(schedule: Schedule, day: int) -> int:
    """The first period that ends after `day`, which is before maturity."""
    if day < schedule.switch_day:
        period = grid_index(schedule.early_grid, day) + schedule.switch
    else:
        period = max(min(grid_index(schedule.grid, day), schedule.last), schedule.switch)
    period = max(period, schedule.first)
    while period < schedule.last and period_end(schedule, period) <= day:
        period += 1
    return period


@kernel
def first_coupon_is_on_cycle(schedule: Schedule) -> bool:
    stated, regular = schedule.first_coupon, regular_date(schedule, schedule.first, 0)
    # Prospectuses write "28 February" for a cycle that rolls on the 29th or later.
    near_month_end = min(day_of_month(regular), day_of_month(stated)) >= 28
    in_february = month_of(regular) == month_of(stated) and month_of(regular) % 12 == 1
    return regular == stated or (near_month_end and in_february)


@kernel
def accrual_end(schedule: Schedule, is_open: Bools, period: int) -> int:
    day = period_end(schedule, period)
    return day if schedule.roll == Roll.NONE else rolled(is_open, schedule.roll, day)


@kernel
def accrual_start(schedule: Schedule, is_open: Bools, period: int) -> int:
    if period == schedule.first:
        return schedule.dated_date
    return accrual_end(schedule, is_open, period - 1)


@kernel
def accrual_after(schedule: Schedule, is_open: Bools, day: int) -> int:
    """The first period whose accrual ends after `day`."""
    period = period_after(schedule, day)
    if schedule.roll == Roll.NONE:
        return period
    if period > schedule.first and accrual_end(schedule, is_open, period - 1) > day:
        return period - 1
    if period < schedule.last and accrual_end(schedule, is_open, period) <= day:
        return period + 1
    return period


@kernel
def _counts_as_one(schedule: Schedule, period: int) -> bool:
    """Under ICMA a regular period does, and under 30/360 too unless its dates are rolled."""
    day_count = grid_of(schedule, period).day_count
    if day_count > CANADIAN or (day_count < ICMA and schedule.roll != Roll.NONE):
        return False
    opens = period in (schedule.first, schedule.switch + 1)
    odd_first = opens and period_start(schedule, period) != regular_date(schedule, period, 1)
    odd_last = period == 1 and schedule.maturity != regular_date(schedule, period, 0)
    return not (odd_first or odd_last)


@kernel
def period_length(schedule: Schedule, period: int, start: int, end: int) -> float:
    """Of a whole period that accrues from `start` to `end`, in coupon periods."""
    if _counts_as_one(schedule, period):
        return 1.0
    return periods_between(grid_of(schedule, period), start, end)


@kernel
def accrued_length(schedule: Schedule, is_open: Bools, period: int, start: int, day: int) -> float:
    """From the period's start to a day within it, in coupon periods."""
    if schedule.roll != Roll.NONE and _counts_as_one(schedule, period):
        return (day - start) / (accrual_end(schedule, is_open, period) - start)
    return periods_between(grid_of(schedule, period), start, day)
