"""What is left of a bond's options and coupon steps on its settlement date."""

from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import NO_DATE, Dated
from app.core.instruments.bonds.record import AMERICAN, Terms
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel

PROVISIONS = ("calls", "make_whole", "puts")
USUAL_NOTICE_DAYS = 30


class Provisions(NamedTuple):
    """By holding. A provision that can no longer be used counts as absent."""

    calls: Bools
    puts: Bools
    make_whole: Bools
    next_call: Ints
    """The first day on which a fixed-price call could be paid."""
    next_call_price: Floats
    coupon: Floats
    """The mean annual coupon from settlement to maturity."""
    current: Floats
    """The fixed coupon that accrues on the settlement date."""
    steps: Bools
    """Whether the coupon is still to change."""

    @property
    def any(self) -> Bools:
        return self.calls | self.puts | self.make_whole


def provisions(batch: BondBatch, rows: Ints, settlement: Ints) -> Provisions:
    count = len(rows)
    calls, puts, make_whole, steps = np.zeros((4, count), bool)
    price, coupon, current = np.full((3, count), np.nan)
    found = Provisions(
        calls, puts, make_whole, np.full(count, NO_DATE), price, coupon, current, steps
    )
    _fill(batch.terms, batch.calls, batch.puts, batch.coupon_steps, rows, settlement, found)
    return found


@kernel
def _fill(
    terms: Terms,
    calls: Dated,
    puts: Dated,
    steps: Dated,
    rows: Ints,
    settlement: Ints,
    found: Provisions,
) -> None:
    for i, row in enumerate(rows):
        bond, today = terms[row], settlement[i]
        earliest = today + max(bond.call_notice_days, 1)
        found.make_whole[i] = earliest < bond.make_whole_end
        has_puts = puts.offsets[row + 1] > puts.offsets[row]
        found.puts[i] = has_puts and puts.days[puts.offsets[row + 1] - 1] > today

        for call in range(calls.offsets[row], calls.offsets[row + 1]):
            day = (
                max(calls.days[call], earliest) if bond.call_style == AMERICAN else calls.days[call]
            )
            if earliest <= day < window_end(calls, row, call, bond.maturity):
                found.calls[i], found.next_call[i] = True, day
                found.next_call_price[i] = calls.values[call]
                break

        mean = coupon = found.current[i] = bond.coupon
        for step in range(steps.offsets[row], steps.offsets[row + 1]):
            if steps.days[step] <= today:
                mean = found.current[i] = steps.values[step]
            elif steps.days[step] < bond.maturity and steps.values[step] != coupon:
                share = (bond.maturity - steps.days[step]) / (bond.maturity - today)
                mean += share * (steps.values[step] - coupon)
                found.steps[i] = True
            coupon = steps.values[step]
        found.coupon[i] = mean


@kernel
def window_end(calls: Dated, row: int, call: int, maturity: int) -> int:
    """The day on which a call's price stops applying."""
    return int(calls.days[call + 1] if call + 1 < calls.offsets[row + 1] else maturity)


@kernel
def make_whole_redemptions(terms: Terms, calls: Dated) -> Floats:
    """What a make-whole's last flow redeems at: the call price on the day that it ends."""
    prices = np.empty(len(terms))
    for row in range(len(terms)):
        prices[row], end = 100.0, terms[row].make_whole_end
        for call in range(calls.offsets[row], calls.offsets[row + 1]):
            if calls.days[call] == end or (
                calls.days[call] < end and terms[row].call_style == AMERICAN
            ):
                prices[row] = calls.values[call]
        if end == terms[row].maturity:
            prices[row] = terms[row].redemption
    return prices
