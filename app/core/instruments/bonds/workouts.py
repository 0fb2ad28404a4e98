"""The dates on which a bond may end: maturity, and each day that could be its worst call."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Dated
from app.core.instruments.bonds.periods import Holdings
from app.core.instruments.bonds.provisions import USUAL_NOTICE_DAYS, window_end
from app.core.instruments.bonds.record import AMERICAN, Terms
from app.core.instruments.bonds.schedule import period_after, period_end, schedule_of
from app.core.numerics.arrays import Bools, Floats, Ints, owners
from app.core.numerics.compiled import kernel

T = TypeVar("T", bound=np.generic)


class Workouts(NamedTuple):
    """Holding i may end as `holdings[offsets[i]:offsets[i + 1]]`, by date, maturity last."""

    offsets: Ints
    holdings: Holdings
    scheduled: Bools
    """Whether it is the first day tried at one of the schedule's prices."""

    def lowest(self, values: Floats) -> Ints:
        """For each holding, the workout with the lowest value; the latest of equals."""
        return _lowest(self.offsets, values)

    def least(self, values: Floats) -> Floats:
        """For each holding, the lowest of its workouts' values."""
        return np.minimum.reduceat(values, self.offsets[:-1], axis=-1)

    def each(self, values: NDArray[T]) -> NDArray[T]:
        """A value by holding, repeated for its workouts."""
        return values.repeat(np.diff(self.offsets))


def workouts(batch: BondBatch, rows: Ints, settlement: Ints) -> Workouts:
    """A bond's value to a call is concave between coupons, so an American window is tried at its
    ends, on its coupon dates and where the coupon steps."""
    offsets, end, price, scheduled = _list_workouts(
        batch.terms, batch.calls, batch.coupon_steps, rows, settlement
    )
    owner = owners(offsets)
    holdings = Holdings(rows[owner], settlement[owner], end, price)
    return Workouts(offsets, holdings, scheduled)


@kernel
def _first_day_tried(bond: Terms, settlement: int, closes: int) -> int:
    """Of a call that is open now: the end of its notice, or else the next coupon.

    No coupon comes before maturity in the last period, where the usual notice is assumed.
    """
    if bond.call_notice_days:
        return int(settlement + bond.call_notice_days)
    schedule = schedule_of(bond)
    day = period_end(schedule, period_after(schedule, settlement))
    return min(day if day < bond.maturity else settlement + USUAL_NOTICE_DAYS, closes - 1)


@kernel
def _list_workouts(
    terms: Terms, calls: Dated, steps: Dated, rows: Ints, settlement: Ints
) -> tuple[Ints, Ints, Floats, Bools]:
    offsets, listed = np.zeros(len(rows) + 1, np.int64), [(0, 0.0, False)][:0]
    for i, row in enumerate(rows):
        bond, schedule = terms[row], schedule_of(terms[row])
        earliest = settlement[i] + max(bond.call_notice_days, 1)
        step_days = steps.days[steps.offsets[row] : steps.offsets[row + 1]]
        for call in range(calls.offsets[row], calls.offsets[row + 1]):
            day, price = calls.days[call], calls.values[call]
            closes = window_end(calls, row, call, bond.maturity)
            if bond.call_style == AMERICAN and day < earliest:
                day = _first_day_tried(bond, settlement[i], closes)
            if not earliest <= day < closes:
                continue
            listed.append((day, price, True))
            next_price = bond.redemption if closes == bond.maturity else calls.values[call + 1]
            while bond.call_style == AMERICAN and day < closes - 1:
                after = period_end(schedule, period_after(schedule, day))
                for step_day in step_days:
                    if day < step_day < after:
                        after = step_day
                if after >= closes and next_price <= price:
                    break
                day = min(after, closes - 1)
                listed.append((day, price, False))
        listed.append((bond.maturity, bond.redemption, False))
        offsets[i + 1] = len(listed)
    end, prices = np.empty(len(listed), np.int64), np.empty(len(listed))
    scheduled = np.empty(len(listed), np.bool_)
    for place, workout in enumerate(listed):
        end[place], prices[place], scheduled[place] = workout
    return offsets, end, prices, scheduled


@kernel
def _lowest(offsets: Ints, values: Floats) -> Ints:
    chosen = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(chosen)):
        chosen[i] = offsets[i + 1] - 1
        for workout in range(offsets[i + 1] - 2, offsets[i] - 1, -1):
            if values[workout] < values[chosen[i]] - 1e-13:
                chosen[i] = workout
    return chosen


def to_puts(batch: BondBatch, settlement: Ints) -> Holdings:
    """Each bond to each put that is still to come."""
    puts, row = batch.puts, owners(batch.puts.offsets)
    return Holdings(row, settlement[row], puts.days, puts.values).take(
        (puts.days > settlement[row]).nonzero()[0]
    )
