"""Follow a book from day to day, through its positions, its trades and its events."""

from collections.abc import Mapping
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.numerics.arrays import Bools, Floats
from app.core.portfolio.life import NEVER, settlement_on
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Items
from app.services.histories.kinds.positions import POSITIONS
from app.services.histories.kinds.trades import TRADES
from app.services.market.positions import book_on, books_in
from app.services.market.provenance import Provenance
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.market.trades import Trade, trades_in
from app.services.portfolio.attribution.calls import add_stated_calls, infer_calls
from app.services.portfolio.attribution.holdings import ClosedBook, Dealt, Held
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.pricing.book import load_book

_SAME_FACE = 0.5
"""In currency: a file rounds the face that is left after a sinking payment."""
_ROUNDING = 1e-6


class _Statement(NamedTuple):
    """What was held on a day."""

    day: int
    notionals: Mapping[str, float]
    is_settled: bool = False
    """Whether it is net of the redemptions up to its settlement, as a run's book is."""

    def faces(self, held: Held, ids: list[str]) -> Floats:
        """The original ones; NaN for a bond of which nothing is left."""
        settlement = settlement_on(held.batch, self.day)
        until = settlement if self.is_settled else np.full(len(ids), self.day)
        left = held.lives.unpaid(held.batch, settlement) * held.lives.unredeemed(until)
        notionals = np.array([self.notionals.get(bond, 0.0) for bond in ids])
        return np.where(left > 0, notionals / left, np.nan)


def holdings_of(
    snapshot: Snapshot, request: AttributionRequest, closes: Mapping[str, ClosedBook]
) -> Held:
    start, end = request.start.toordinal(), request.end.toordinal()
    stated = Provenance(revision=None)
    quotes = request.quote_sources(snapshot, stated)
    if not (request.positions or closes):
        return _of_items(snapshot, request, quotes, stated)
    first, *later = _statements(snapshot, request, closes, stated)
    trades_revision, trades = _trades(snapshot, request, first.day)
    named = (bond for one in (first, *later) for bond in one.notionals)
    ids = list(dict.fromkeys([*named, *(trade.bond for trade in trades)]))
    snapshot.settings.require_within("max_items", len(ids), "the number of positions")
    items = Items(len(ids), {"bond": np.array(ids, object)})
    if versions := {bond: v for close in closes.values() for bond, v in close.versions.items()}:
        items.columns["bond_version"] = np.array(list(map(versions.get, ids)), float)
    held = _loaded(snapshot, request, items, quotes, stated)

    held.trades_revision = trades_revision
    is_held = np.array([bond in first.notionals for bond in ids])
    is_repaid = (held.batch.redemption_days <= first.day) & (held.lives.default_day == NEVER)
    held.fail(is_held & is_repaid, _repaid(request))
    dealt = _by_day(held, ids, trades)
    faces = np.nan_to_num(first.faces(held, ids))
    faces += sum(_traded_faces(held, day, dealt[day]) for day in dealt if day <= start)
    held.first, held.dealt = faces * held.left_on(start), {d: dealt[d] for d in dealt if d > start}
    follower = _Follower(request, held, quotes, faces)
    books = {one.day: one for one in later}
    for day in sorted({*books, *held.dealt, end} if books or held.dealt else ()):
        checkpoint()
        follower.go_to(day, books[day].faces(held, ids) if day in books else None)
    held.last = faces * held.left_on(end)
    if "end" in closes:
        held.last = np.array([closes["end"].notionals.get(bond, 0.0) for bond in ids])
    held.add(follower.since, end, faces, held.book.sound)
    return held


def _repaid(request: AttributionRequest) -> Invalid:
    return Invalid("matured", f"the bond was repaid by the settlement of {request.start}")


def _of_items(
    snapshot: Snapshot, request: AttributionRequest, quotes: QuoteSources, stated: Provenance
) -> Held:
    start, end = request.start.toordinal(), request.end.toordinal()
    listed: list[Any] = request.items or []
    of_bond = ("bond", "bond_version", "model")
    items = Items.of([{n: v for n, v in item.items() if n in of_bond} for item in listed])
    held = _loaded(snapshot, request, items, quotes, stated)
    for day, name in ((end, "end_price"), (start, "start_price")):
        held.given[day] = np.array([item.get(name) for item in listed], float)
    held.first, left = np.array([item["notional"] for item in listed], float), held.left_on(start)
    held.fail((left == 0) & (held.first != 0), _repaid(request))
    faces = np.where(left > 0, held.first / left, 0)
    held.last = faces * held.left_on(end)
    held.add(np.full(items.count, start), end, faces, held.book.sound)
    return held


def _loaded(
    snapshot: Snapshot,
    request: AttributionRequest,
    items: Items,
    quotes: QuoteSources,
    stated: Provenance,
) -> Held:
    """The bonds and their events, with nothing held yet."""
    if not items.count:
        field = "positions" if request.positions else "items"
        raise Invalid("no_data", "nothing was held between the two dates", field=field)
    expect(30 * items.count)
    terms_only = request.prices_on(request.start).model_copy(update={"events": None})
    book, nothing = load_book(snapshot, terms_only, items), np.zeros(items.count)
    lives = request.lives(snapshot, book.batch, stated).with_room()
    held = Held(book, items, book.sound, {}, lives, nothing, nothing, stated)
    add_stated_calls(snapshot, request, held)
    has_failed = held.is_flat(request.end.toordinal()) & book.sound
    held.warn(has_failed, "defaulted", "it has defaulted: it trades flat, and pays nothing")
    for row in (has_failed & ~held.is_flat(request.start.toordinal())).nonzero()[0].tolist():
        day, bond = int(lives.default_day[row]), held.batch.label("id")[row]
        held.breaks[row] = [*quotes.last_quoted(day - 1, [bond] if bond else []).values(), day]
    return held


def _statements(
    snapshot: Snapshot,
    request: AttributionRequest,
    closes: Mapping[str, ClosedBook],
    stated: Provenance,
) -> list[_Statement]:
    """The book at the start, and those of later days. A run's book comes before the history's."""
    start, end = request.start.toordinal(), request.end.toordinal()
    first, later = _Statement(start, {}), dict[int, _Statement]()
    if name := request.positions:
        view = snapshot.view(POSITIONS, name, request.positions_revision, "positions_revision")
        stated["positions_revision"] = view.revision
        if "start" not in closes:
            book = book_on(snapshot, name, view.revision, request.start)
            first = _Statement(book.date.toordinal(), book.notionals)
        for book in books_in(snapshot, view._replace(first=start + 1, last=end)):
            later[book.date.toordinal()] = _Statement(book.date.toordinal(), book.notionals)
    if "start" in closes:
        first = _Statement(start, closes["start"].notionals, is_settled=True)
    if "end" in closes:
        later[end] = _Statement(end, closes["end"].notionals, is_settled=True)
    return [first, *later.values()]


def _trades(
    snapshot: Snapshot, request: AttributionRequest, after: int
) -> tuple[int | None, list[Trade]]:
    """With the revision that they are of."""
    if not request.trades:
        return None, []
    view = snapshot.view(TRADES, request.trades, request.trades_revision, "trades_revision")
    return view.revision, trades_in(
        snapshot, view._replace(first=after + 1, last=request.end.toordinal())
    )


def _by_day(held: Held, ids: list[str], trades: list[Trade]) -> dict[int, Dealt]:
    row_of, found = {bond: row for row, bond in enumerate(ids)}, {}
    for day, of_day in groupby(trades, attrgetter("day")):
        _, bonds, notionals, prices, stated = zip(*of_day, strict=True)
        rows, usual = np.array([row_of[bond] for bond in bonds]), settlement_on(held.batch, day)
        settlements = np.array(
            [given or usual[row] for row, given in zip(rows, stated, strict=True)]
        )
        batch, lives = held.batch.take(rows), held.lives.take(rows)
        left = lives.left(batch, usual[rows])
        is_unclear = (left == 0) | (lives.left(batch, settlements) != left)
        detail = f"its trade of {iso(day)} settles after its last repayment, or across one"
        held.fail(
            np.isin(np.arange(len(ids)), rows[is_unclear]),
            Invalid("invalid_trade", detail, field="trades"),
        )
        found[day] = Dealt(rows, np.array(notionals), np.array(prices), settlements)
    return found


def _traded_faces(held: Held, day: int, dealt: Dealt) -> Floats:
    left = held.left_on(day)
    return np.where(left > 0, np.bincount(dealt.rows, dealt.notionals, len(left)) / left, 0)


class _Follower:
    """Takes `faces` from what was held at the start to what is held at the end."""

    def __init__(
        self, request: AttributionRequest, held: Held, quotes: QuoteSources, faces: Floats
    ) -> None:
        self._request, self._held, self._quotes = request, held, quotes
        self._faces, self._wanted = faces, faces.copy()
        self._before = request.start.toordinal()
        self._has_models = bool(request.model or request.model_by)
        self.since = np.full(len(faces), self._before)

    def go_to(self, day: int, stated: Floats | None) -> None:
        """A change that no trade explains is taken at its day's mark.

        With no model, one that has no quote waits for the next.
        """
        held, faces, wanted = self._held, self._faces, self._wanted
        left, (is_dealt, is_unexplained) = held.left_on(day), np.zeros((2, len(faces)), bool)
        if dealt := held.dealt.get(day):
            wanted += _traded_faces(held, day, dealt)
            is_dealt[dealt.rows] = True
        if stated is not None:
            is_unexplained = np.abs(stated - wanted) * left > _SAME_FACE
            wanted[is_unexplained] = stated[is_unexplained]
        wanted[np.abs(wanted) * left < _ROUNDING] = 0
        moved = ((np.abs(wanted - faces) * left > _SAME_FACE) | is_dealt) & held.book.sound
        unquoted = moved & ~held.is_flat(day) & self._unquoted(day, moved)
        moved &= ~infer_calls(held, unquoted & (wanted == 0) & ~is_dealt, self._before, day)
        if self._request.trades:
            message = f"its position on {iso(day)} differs from its trades: the rest is at the mark"
            is_live = held.book.sound & (held.left_on(day) > 0)
            held.warn(is_unexplained & is_live, "unexplained_trade", message)
        is_last = day == self._request.end.toordinal()
        if dealt and not self._has_models:
            self._mark_at_trades(
                day, dealt, unquoted & is_dealt & (wanted == 0 if is_last else True)
            )
        if not (self._has_models or is_last):
            message = f"a trade on {iso(day)} has no quote, and is taken at a later date's"
            held.warn(moved & unquoted & ~is_dealt, "trade_moved", message)
            moved &= ~unquoted | is_dealt
        held.add(self.since, day, faces, moved)
        faces[moved], self.since[moved], self._before = wanted[moved], day, day

    def _unquoted(self, day: int, chosen: Bools) -> Bools:
        ids, found = self._held.batch.label("id"), np.zeros(len(chosen), bool)
        if self._quotes.views and len(bonds := ids[chosen].tolist()):
            quoted = self._quotes.between(day, day, bonds).prices
            found[chosen] = [(day, bond) not in quoted for bond in bonds]
        return found

    def _mark_at_trades(self, day: int, dealt: Dealt, chosen: Bools) -> None:
        prices = np.full(len(chosen), np.nan)
        prices[dealt.rows] = dealt.clean_prices
        self._held.given[day] = np.where(chosen, prices, np.nan)
        message = f"it has no quote on {iso(day)}, so its trade's price is that day's mark"
        self._held.warn(chosen, "marked_at_trade", message)
