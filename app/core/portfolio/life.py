"""How much of each bond is left on a day, after its repayments, redemptions and default."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.settlement import default_settlement
from app.core.numerics.arrays import Bools, Floats, Ints, owners

NEVER = dt.date.max.toordinal() + 1


def settlement_on(batch: BondBatch, day: int) -> Ints:
    return default_settlement(batch, np.arange(len(batch)), np.full(len(batch), day))


def outstanding(batch: BondBatch, settlement: Ints) -> Floats:
    """The share of each bond's original face, by its sinking fund and its maturity."""
    fund, row = batch.sinking_fund, owners(batch.sinking_fund.offsets)
    is_paid = batch.rolled_days(row, fund.days) <= settlement[row]
    sunk = np.bincount(row[is_paid], fund.values[is_paid], len(batch))
    return np.where(settlement < batch.redemption_days, np.maximum(1 - sunk / 100, 0), 0.0)


class Lives(NamedTuple):
    """By bond. The redemptions are as (bond, redemption), with NEVER in the unused places."""

    default_day: Ints
    """NEVER, or a day on or before that of its last payment."""
    recovery: Floats
    redemption_days: Ints
    fractions: Floats
    """Of the face that is then outstanding."""
    prices: Floats

    @classmethod
    def uneventful(cls, count: int, redemptions: int = 0) -> "Lives":
        shape = count, redemptions
        return cls(
            np.full(count, NEVER),
            np.zeros(count),
            np.full(shape, NEVER),
            np.zeros(shape),
            np.zeros(shape),
        )

    def take(self, rows: Ints) -> "Lives":
        return Lives._make(column[rows] for column in self)

    def add_call(self, rows: Ints | int, day: int, price: float) -> None:
        """Redeem all that is left, in the spare last place that `with_room` made."""
        self.redemption_days[rows, -1], self.prices[rows, -1], self.fractions[rows, -1] = (
            day,
            price,
            1,
        )

    def with_room(self) -> "Lives":
        spare = Lives.uneventful(len(self.recovery), 1)
        return Lives._make(
            [*self[:2], *map(np.column_stack, zip(self[2:], spare[2:], strict=True))]
        )

    def is_flat(self, batch: BondBatch, day: int, settlement: Ints) -> Bools:
        """A bond that fails at maturity is flat as soon as a trade would settle after that."""
        fails_to_mature = (self.default_day != NEVER) & (batch.redemption_days <= settlement)
        return np.asarray((self.default_day <= day) | fails_to_mature)

    def unredeemed(self, until: Ints, after: int = 0) -> Floats:
        """The share that the redemptions between these days leave."""
        days = self.redemption_days
        is_due = (days > after) & (days <= until[:, None])
        return np.asarray((1 - self.fractions * is_due).prod(axis=1))

    def unpaid(self, batch: BondBatch, settlement: Ints) -> Floats:
        """The share that the schedule leaves. Nothing is repaid from a default on."""
        return outstanding(batch, np.minimum(settlement, self.default_day - 1))

    def left(self, batch: BondBatch, settlement: Ints) -> Floats:
        return self.unpaid(batch, settlement) * self.unredeemed(settlement)

    def left_of_book(self, batch: BondBatch, book_day: int, settlement: Ints) -> Floats:
        """The share of a position that is left of what a book of `book_day` states.

        That book is net of the sinking payments up to its own settlement, and of the redemptions
        up to its date.
        """
        then, now = (
            self.unpaid(batch, days) for days in (settlement_on(batch, book_day), settlement)
        )
        sunk = np.divide(now, then, out=np.sign(now), where=then > 0)
        return sunk * self.unredeemed(settlement, book_day) * (self.unredeemed(settlement) > 0)
