"""The dates on which a bond may end: each fixed-price call, and maturity."""

from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import BondBatch, Dated, Terms, dated
from app.core.bonds.cash_flows import CashFlows, Holdings, cash_flows
from app.core.bonds.schedule import period_after, period_end, schedule_of
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel


class Calls(NamedTuple):
    """Each bond's fixed-price calls."""

    schedule: Dated
    american: Bools
    notice_days: Ints

    @classmethod
    def of(cls, batch: BondBatch) -> "Calls":
        return cls(
            dated([bond.calls for bond in batch.bonds], "price"),
            np.array([bond.call_style == "american" for bond in batch.bonds]),
            np.array([bond.call_notice_days for bond in batch.bonds]),
        )


class Workouts(NamedTuple):
    """Holding i may end as `holdings[offsets[i]:offsets[i + 1]]`, by date, maturity last."""

    offsets: Ints
    holdings: Holdings
    flows: CashFlows

    def lowest(self, values: Floats) -> Ints:
        """For each holding, the workout with the lowest value; the latest of equals."""
        return _lowest(self.offsets, values)

    def least(self, values: Floats) -> Floats:
        """For each holding, the lowest of its workouts' values."""
        return np.minimum.reduceat(values, self.offsets[:-1])

    def each(self, values: Floats) -> Floats:
        """A value by holding, repeated for its workouts."""
        return values.repeat(np.diff(self.offsets))


def workouts(batch: BondBatch, rows: Ints, settlement: Ints) -> Workouts:
    """A call that is open now is taken at the end of its notice, or else at the next coupon."""
    offsets, owner, bought, end, price = _list_workouts(
        batch.terms, Calls.of(batch), rows, settlement
    )
    holdings = Holdings(owner, bought, end, price)
    return Workouts(offsets, holdings, cash_flows(batch, holdings))


@kernel
def _list_workouts(
    terms: Terms, calls: Calls, rows: Ints, settlement: Ints
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    starts, days, prices = calls.schedule
    most = len(rows)
    for row in rows:
        most += starts[row + 1] - starts[row]
    offsets = np.zeros(len(rows) + 1, np.int64)
    owner = np.empty(most, np.int64)
    bought = np.empty(most, np.int64)
    end = np.empty(most, np.int64)
    price = np.empty(most)
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        bond, notice = terms[row], calls.notice_days[row]
        earliest = settlement[i] + max(notice, 1)
        for call in range(starts[row], starts[row + 1]):
            day = days[call]
            closes = days[call + 1] if call + 1 < starts[row + 1] else bond.maturity
            if calls.american[row] and day < earliest:
                schedule = schedule_of(bond)
                next_coupon = period_end(schedule, period_after(schedule, settlement[i]))
                day = earliest if notice else next_coupon
            if earliest <= day < closes:
                end[count], price[count] = day, prices[call]
                count += 1
        end[count], price[count] = bond.maturity, bond.redemption
        count += 1
        offsets[i + 1] = count
        for workout in range(offsets[i], count):
            owner[workout], bought[workout] = row, settlement[i]
    return offsets, owner[:count], bought[:count], end[:count], price[:count]


@kernel
def _lowest(offsets: Ints, values: Floats) -> Ints:
    chosen = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(chosen)):
        chosen[i] = offsets[i + 1] - 1
        for workout in range(offsets[i + 1] - 2, offsets[i] - 1, -1):
            if values[workout] < values[chosen[i]] - 1e-13:
                chosen[i] = workout
    return chosen
