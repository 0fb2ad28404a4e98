"""A holding's profit between two dates, and its split into carry, rates and spread."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.periods import Holdings, to_maturity
from app.core.instruments.bonds.record import AMERICAN
from app.core.models.base import Curve
from app.core.numerics.arrays import Floats, Ints, owners, row_sums
from app.core.numerics.lazy import remembered
from app.core.portfolio.life import NEVER, Lives, outstanding, settlement_on
from app.core.pricing.coupons import resolve
from app.core.pricing.declaration import Declared
from app.core.pricing.request import Quote, Setting
from app.core.pricing.valuation import Positions, Valuation

_DESCRIBED = {
    "start_notional": "The face that was held at the start.",
    "start_value": "Its dirty value.",
    "cash": "Coupons and principal received.",
    "trades": "Paid for purchases less sales: at the prices in `trades`, or else at the marks.",
    "total": "The change in dirty value, plus `cash`, less `trades`. The parts add up to it.",
    "carry": "Of time, at the start's zero rates by tenor and its spread; with the cash.",
    "rates": "Of the move to the end's curve.",
    "spread": "The rest.",
    "trading": "With `trades`: each one's notional, times its day's mark less its price.",
    "default": "With `events`: the loss from the last quote to a default, and missed payments.",
    "fx": "In totals, with `reporting_currency`: of the move in rates, on the start's value.",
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


class Lots(NamedTuple):
    """Holdings, cut where they are redeemed in parts. Each lot has one end."""

    rows: Ints
    shares: Floats
    called_on: Ints
    """NEVER for the lot that is kept."""
    call_prices: Floats

    @classmethod
    def of(cls, lives: Lives, early: Ints, late: Ints) -> "Lots":
        """Between two settlements."""
        order, count = lives.redemption_days.argsort(axis=1, kind="stable"), len(early)
        days, fractions, prices = (np.take_along_axis(one, order, 1) for one in lives[2:])
        fractions = fractions * ((days > early[:, None]) & (days <= late[:, None]))
        kept = np.cumprod(np.column_stack([np.ones(count), 1 - fractions]), axis=1)
        shares = kept * np.column_stack([fractions, np.ones(count)])
        rows, places = shares.nonzero()
        days, prices = (
            np.column_stack([column, np.full(count, last)])[rows, places]
            for column, last in ((days, NEVER), (prices, 0.0))
        )
        return cls(rows, shares[rows, places], days, prices)


class Received(NamedTuple):
    """Per 100 of the face at the start."""

    cash: Floats
    missed: Floats
    """What would have been among the cash, but for a default."""
    left: Floats
    """The share of the face that is still outstanding."""
    lacking: dict[int, Invalid]
    """The rows whose coupons cannot be known."""


class Owed(NamedTuple):
    """To a buyer, per 100."""

    paid: Floats
    missed: Floats
    accrued: Floats
    lacking: dict[int, Invalid]


class Profit(NamedTuple):
    """Per 100 of the face at the start."""

    carry: Floats
    rates_by_tenor: dict[str, Floats]
    rates: Floats


def owed(batch: BondBatch, held: Holdings, default_day: Ints, known: Setting) -> Owed:
    """By holding. `default_day` is by bond."""
    resolved = resolve(batch, held, known.day)
    flows = resolved.flows
    is_paid = flows.day < default_day[held.row][owners(flows.offsets)]
    paid, missed = (
        row_sums(np.where(of, flows.amount, 0), flows.offsets) for of in (is_paid, ~is_paid)
    )
    return Owed(paid, missed, flows.accrued, resolved.coupons.lacking() if resolved.coupons else {})


def received(batch: BondBatch, lives: Lives, lots: Lots, start: int, end: Setting) -> Received:
    """What a buyer on the first day is owed, and one on the last is not. All is by lot.

    So a coupon counts from the day on which the bond trades without it.
    """
    early, late, fails = (
        settlement_on(batch, start),
        settlement_on(batch, end.today),
        lives.default_day,
    )
    is_called = lots.called_on != NEVER
    is_called_whole = is_called & (lots.called_on < fails)
    cash, missed, lacking = np.zeros(len(batch)), np.zeros(len(batch)), {}
    if len(rows := (early < fails).nonzero()[0]):
        whole = to_maturity(batch, rows, early[rows])
        ends = np.where(is_called_whole[rows], lots.called_on[rows], whole.end)
        prices = np.where(is_called_whole[rows], lots.call_prices[rows], whole.price)
        first = owed(batch, Holdings(rows, early[rows], ends, prices), fails, end)
        cash[rows], missed[rows] = first.paid, first.missed
        lacking = {int(rows[place]): why for place, why in first.lacking.items()}
        share = outstanding(batch, late) / outstanding(batch, early) * ~is_called_whole
        if len(live := rows[share[rows] > 0]):
            last = owed(batch, to_maturity(batch, live, late[live]), fails, end)
            cash[live] -= share[live] * last.paid
            missed[live] -= share[live] * last.missed
    left = lives.unpaid(batch, late) / lives.unpaid(batch, early)
    cash += np.where(is_called & ~is_called_whole, left * lots.call_prices, 0)
    return Received(cash.round(10), missed.round(10), left * ~is_called, lacking)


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
    return Profit(onward[0] + paid.cash + paid.missed - dirty, labelled, onward[-1] - onward[0])


def call_price_on(batch: BondBatch, row: int, day: int) -> float | None:
    """None if the bond has no call that is open on that day."""
    of_bond = slice(*batch.calls.offsets[row : row + 2])
    days, prices = batch.calls.days[of_bond], batch.calls.values[of_bond]
    is_open = days <= day if batch.terms["call_style"][row] == AMERICAN else days == day
    return (
        float(prices[is_open][-1]) if is_open.any() and day < batch.terms["maturity"][row] else None
    )
