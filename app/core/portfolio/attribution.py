"""A holding's profit between two dates, split exactly into carry, rates and spread."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.periods import Holdings, to_maturity
from app.core.instruments.bonds.record import AMERICAN
from app.core.instruments.bonds.settlement import default_settlement
from app.core.models.base import Curve
from app.core.numerics.arrays import Floats, Ints, owners, row_sums
from app.core.numerics.lazy import remembered
from app.core.pricing.coupons import resolve
from app.core.pricing.declaration import Declared
from app.core.pricing.request import Quote, Setting
from app.core.pricing.valuation import Positions, Valuation

_DESCRIBED = {
    "start_notional": "The face that was held at the start.",
    "start_value": "Its dirty value.",
    "cash": "Coupons and principal received.",
    "trades": "Paid for purchases, less received for sales, each at its day's mark.",
    "total": "The change in dirty value, plus `cash`, less `trades`. The next three add up to it.",
    "carry": "Of time, at the start's zero rates by tenor and its spread; with the cash.",
    "rates": "Of the move to the end's curve.",
    "spread": "The rest.",
    "rates_by_tenor": "`rates` by key rate.",
}
PARTS: dict[str, Declared[Any]] = {
    name: Declared(
        name,
        words,
        "currency",
        np.asarray,
        dict[str, float] if "tenor" in name else float,
        additive=True,
    )
    for name, words in _DESCRIBED.items()
}


class Calls(NamedTuple):
    """By bond: when it was called, or NO_DATE, and at what clean price."""

    day: Ints
    price: Floats


class Received(NamedTuple):
    """Per 100 of the face at the start."""

    cash: Floats
    left: Floats
    """The share of the face that is still outstanding."""
    lacking: dict[int, Invalid]
    """The rows whose coupons cannot be known."""


class Profit(NamedTuple):
    """Per 100 of the face at the start."""

    carry: Floats
    rates_by_tenor: dict[str, Floats]
    rates: Floats


def settlement_on(batch: BondBatch, day: int) -> Ints:
    return default_settlement(batch, np.arange(len(batch)), np.full(len(batch), day))


def outstanding(batch: BondBatch, settlement: Ints) -> Floats:
    """The share of each bond's original face, by its sinking fund and its maturity."""
    fund, row = batch.sinking_fund, owners(batch.sinking_fund.offsets)
    is_paid = batch.rolled_days(row, fund.days) <= settlement[row]
    sunk = np.bincount(row[is_paid], fund.values[is_paid], len(batch))
    return np.where(settlement < batch.redemption_days, np.maximum(1 - sunk / 100, 0), 0.0)


def received(batch: BondBatch, start: int, end: Setting, calls: Calls) -> Received:
    """What a buyer on the first day is owed, and one on the last is not.

    So a coupon counts from the day on which the bond trades without it.
    """
    early, late, rows = (
        settlement_on(batch, start),
        settlement_on(batch, end.today),
        np.arange(len(batch)),
    )
    whole, is_called = to_maturity(batch, rows, early), (calls.day != NO_DATE) & (calls.day <= late)
    ends, prices = (
        np.where(is_called, calls.day, whole.end),
        np.where(is_called, calls.price, whole.price),
    )
    owed = resolve(batch, Holdings(rows, early, ends, prices), end.day)
    cash = row_sums(owed.flows.amount, owed.flows.offsets)
    left = outstanding(batch, late) / outstanding(batch, early) * ~is_called
    if len(live := (left > 0).nonzero()[0]):
        later = resolve(batch, to_maturity(batch, live, late[live]), end.day).flows
        cash[live] -= left[live] * row_sums(later.amount, later.offsets)
    return Received(cash.round(10), left, owed.coupons.lacking() if owed.coupons else {})


def _at(setting: Setting, batch: BondBatch, dirty: Floats) -> Valuation:
    quoted = Positions.unquoted(batch)._replace(
        quote_kinds=np.full(len(batch), Quote.DIRTY_PRICE.value), quotes=dirty
    )
    return Valuation(setting, quoted, settlement_on(batch, setting.today))


def profit(batch: BondBatch, start: Setting, end: Setting, dirty: Floats, paid: Received) -> Profit:
    """`dirty` is the price at the start. Each setting has its day's curve as the benchmark.

    The curve moves one key-rate triangle at a time. The mean of the ways from the short end and
    from the long end cancels the cross terms, and the steps add up to the whole move.
    """
    tenors = np.array(end.asked.key_rate_tenors)
    steps = np.tri(len(tenors) + 1, len(tenors), -1)
    prices = np.zeros((2 * len(tenors), len(batch)))
    if len(live := (paid.left > 0).nonzero()[0]):
        assert start.curve is not None
        assert end.curve is not None
        old, new, kept = (
            remembered(start.curve.log_discount),
            remembered(end.curve.log_discount),
            batch.take(live),
        )

        def between(shares: Floats, times: Floats) -> Floats:
            return old(times) + np.interp(times, tenors, shares) * (new(times) - old(times))

        curves: list[Curve] = [partial(between, shares) for shares in (*steps, *(1 - steps[1:-1]))]
        spreads = np.tile(_at(start, kept, dirty[live]).held_spread, (len(curves), 1))
        prices[:, live] = paid.left[live] * _at(end, kept, dirty[live]).prices_at(curves, spreads)
    onward, others = np.split(prices, [len(steps)])
    back = np.vstack([onward[-1], others, onward[0]])
    by_tenor = (np.diff(onward, axis=0) - np.diff(back, axis=0)) / 2
    labelled = dict(zip(map(label_from_years, tenors), by_tenor, strict=True))
    return Profit(onward[0] + paid.cash - dirty, labelled, onward[-1] - onward[0])


def call_price_on(batch: BondBatch, row: int, day: int) -> float | None:
    """None if the bond has no call that is open on that day."""
    of_bond = slice(*batch.calls.offsets[row : row + 2])
    days, prices = batch.calls.days[of_bond], batch.calls.values[of_bond]
    is_open = days <= day if batch.terms["call_style"][row] == AMERICAN else days == day
    return (
        float(prices[is_open][-1]) if is_open.any() and day < batch.terms["maturity"][row] else None
    )
