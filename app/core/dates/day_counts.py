"""Day counts, measured in coupon periods along a bond's grid of regular dates."""

from typing import Literal, NamedTuple, get_args

from app.core.dates.days import day_in_month, day_of_month, is_month_end, month_of
from app.core.numerics.compiled import kernel

DayCount = Literal[
    "30/360",
    "30/360 ISDA",
    "30E/360",
    "ACT/ACT",
    "ACT/365 CA",
    "ACT/ACT ISDA",
    "ACT/360",
    "ACT/365F",
]
DAY_COUNTS: tuple[DayCount, ...] = get_args(DayCount)
THIRTY_US, THIRTY_ISDA, THIRTY_E, ICMA, CANADIAN, ACTUAL_ISDA, ACTUAL_360, ACTUAL_365 = range(8)
"""Up to `CANADIAN`, a regular period counts as exactly one."""


class Grid(NamedTuple):
    """Regular coupon dates without end: date 0 is in `month`, and they are `step` months apart."""

    month: int
    step: int
    roll_day: int
    day_count: int
    end_of_month: bool


@kernel
def grid_date(grid: Grid, index: int) -> int:
    return day_in_month(grid.month + index * grid.step, grid.roll_day)


@kernel
def grid_index(grid: Grid, day: int) -> int:
    """The index of the last grid date on or before `day`."""
    index = (month_of(day) - grid.month) // grid.step
    return index if grid_date(grid, index) <= day else index - 1


@kernel
def days_360(start: int, end: int, day_count: int, end_of_month: bool) -> int:
    """Days under the 30/360 family; the US February rule needs `end_of_month` (SIA)."""
    first, last = day_of_month(start), day_of_month(end)
    start_month, end_month = month_of(start), month_of(end)
    if day_count == THIRTY_US and end_of_month and start_month % 12 == 1 and is_month_end(start):
        first = 30
        if end_month % 12 == 1 and is_month_end(end):
            last = 30
    first = min(first, 30)
    if last == 31 and (first == 30 or day_count == THIRTY_E):
        last = 30
    return 30 * (end_month - start_month) + last - first


@kernel
def _grid_distance(grid: Grid, start: int, end: int) -> float:
    """Whole grid periods, plus actual days over the actual days of each broken one."""
    first, last = grid_index(grid, start), grid_index(grid, end)
    opens, closes = grid_date(grid, first), grid_date(grid, last)
    head = (start - opens) / (grid_date(grid, first + 1) - opens)
    tail = (end - closes) / (grid_date(grid, last + 1) - closes)
    return last - first + tail - head


@kernel
def periods_between(grid: Grid, start: int, end: int) -> float:
    """The year fraction from `start` to `end`, times the coupon frequency.

    Canada measures time as ICMA does, and interest by `canadian_periods`.
    """
    frequency = 12 // grid.step
    if grid.day_count <= THIRTY_E:
        return days_360(start, end, grid.day_count, grid.end_of_month) * frequency / 360
    if grid.day_count <= CANADIAN:
        return _grid_distance(grid, start, end)
    if grid.day_count == ACTUAL_ISDA:
        new_years = Grid(0, 12, 1, grid.day_count, grid.end_of_month)
        return frequency * _grid_distance(new_years, start, end)
    return frequency * (end - start) / (360 if grid.day_count == ACTUAL_360 else 365)


@kernel
def canadian_periods(grid: Grid, start: int, end: int) -> float:
    """Days over 365, but counted back from the coupon where they would pass a whole one (IIAC)."""
    earned, days_a_period = 0.0, 365 * grid.step / 12
    for index in range(grid_index(grid, start), grid_index(grid, end) + 1):
        opens, closes = grid_date(grid, index), grid_date(grid, index + 1)
        days = min(end, closes) - max(start, opens)
        if days < min(days_a_period, closes - opens):
            earned += days / days_a_period
        else:
            earned += 1 - (closes - opens - days) / days_a_period
    return earned
