"""What was held from when to when: a book's history as stretches without a trade."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.record import AMERICAN
from app.core.models.base import Model
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.portfolio.attribution import Calls, call_price_on, outstanding, settlement_on
from app.core.pricing.results import Flagged
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Items
from app.services.histories.kinds.positions import POSITIONS
from app.services.market.positions import book_on, books_in
from app.services.market.provenance import Provenance
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.pricing.book import Book, load_book

_SAME_FACE = 0.5
"""In currency: a file rounds the face that is left after a sinking payment."""


class ClosedBook(NamedTuple):
    """What a run held, by bond."""

    notionals: dict[str, float]
    dirty: dict[str, float]
    """NaN for a bond that it could not mark."""
    versions: dict[str, int | None]
    benchmark: Model


@dataclass
class Held:
    """By bond, except where it is said."""

    book: Book
    items: Items
    has_terms: Bools
    given: dict[int, Floats]
    """By day: the clean prices that the request states."""
    calls: Calls
    first: Floats
    """The notional at the start."""
    last: Floats
    stretches: dict[tuple[int, int], list[tuple[Ints, Floats]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By their first and last day: some bonds, and their notionals on the first."""
    warnings: list[Flagged] = field(default_factory=list)
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def batch(self) -> BondBatch:
        return self.book.positions.batch

    def left_on(self, day: int) -> Floats:
        """The share of the original face, for a trade on that day."""
        settlement = settlement_on(self.batch, day)
        is_called = (self.calls.day != NO_DATE) & (self.calls.day <= settlement)
        return np.asarray(outstanding(self.batch, settlement) * ~is_called)

    def marked_rows(self, start: int, end: int) -> dict[int, Ints]:
        """The bonds that need a mark, by day in order."""
        wanted: dict[int, set[int]] = defaultdict(set, {start: set(), end: set()})
        for days, holdings in self.stretches.items():
            for day, (rows, _) in product(days, holdings):
                wanted[day].update(rows.tolist())
        return {day: np.array(sorted(wanted[day]), np.int64) for day in sorted(wanted)}

    def add(self, since: Ints, until: int, faces: Floats, chosen: Bools) -> None:
        """`faces` are original ones."""
        chosen = chosen & (faces != 0) & self.book.sound
        for day in np.unique(since[chosen]).tolist():
            rows = (chosen & (since == day)).nonzero()[0]
            self.stretches[day, until].append((rows, (faces * self.left_on(day))[rows]))


def _books(
    snapshot: Snapshot,
    request: AttributionRequest,
    closes: Mapping[str, ClosedBook],
    stated: Provenance,
) -> tuple[dict[str, float], dict[int, dict[str, float]]]:
    """The book at the start, and those of later days. A run's book comes before the history's."""
    start, end = request.start.toordinal(), request.end.toordinal()
    first, later = dict[str, float](), dict[int, dict[str, float]]()
    if name := request.positions:
        view = snapshot.view(POSITIONS, name, request.positions_revision, "positions_revision")
        stated["positions_revision"] = view.revision
        if "start" not in closes:
            first = book_on(snapshot, name, view.revision, request.start).notionals
        later = {
            book.date.toordinal(): book.notionals
            for book in books_in(snapshot, view._replace(first=start + 1, last=end))
        }
    if "end" in closes:
        later[end] = closes["end"].notionals
    return closes["start"].notionals if "start" in closes else first, later


def holdings_of(
    snapshot: Snapshot, request: AttributionRequest, closes: Mapping[str, ClosedBook]
) -> Held:
    start, end = request.start.toordinal(), request.end.toordinal()
    books, given, provenance = dict[int, Floats](), {}, Provenance(revision=None)
    quotes = request.quote_sources(snapshot, provenance)
    if request.positions or closes:
        first, later = _books(snapshot, request, closes, provenance)
        ids = list(dict.fromkeys(bond for book in (first, *later.values()) for bond in book))
        snapshot.settings.require_within("max_items", len(ids), "the number of positions")
        items, notionals = Items(len(ids), {"bond": np.array(ids, object)}), _in_order(first, ids)
        books = {day: _in_order(book, ids) for day, book in later.items()}
        if versions := {bond: v for close in closes.values() for bond, v in close.versions.items()}:
            items.columns["bond_version"] = np.array(list(map(versions.get, ids)), float)
    else:
        stated: list[Any] = request.items or []
        items = Items.of(
            [
                {n: v for n, v in item.items() if n in ("bond", "bond_version", "model")}
                for item in stated
            ]
        )
        notionals = np.array([item["notional"] for item in stated], float)
        given = {
            day: np.array([item.get(name) for item in stated], float)
            for day, name in ((end, "end_price"), (start, "start_price"))
        }
    if not items.count:
        raise Invalid(
            "no_data",
            "nothing was held between the two dates",
            field="positions" if request.positions else "items",
        )
    expect(30 * items.count)
    book = load_book(snapshot, request.prices_on(request.start), items)
    held = Held(
        book,
        items,
        book.sound,
        given,
        _stated_calls(snapshot, request, book),
        notionals,
        notionals,
        provenance=provenance,
    )

    left, since = held.left_on(start), np.full(items.count, start)
    for row in ((left == 0) & (notionals != 0) & book.sound).nonzero()[0].tolist():
        book.failed[row] = Invalid(
            "matured", f"the bond was repaid by the settlement of {request.start}"
        )
    faces = np.divide(notionals, left, out=np.zeros(len(left)), where=left > 0)
    _follow_trades(request, held, quotes, books, faces, since)
    held.last = books[end] if "end" in closes else faces * held.left_on(end)
    held.add(since, end, faces, np.ones(len(faces), bool))
    return held


def _in_order(book: Mapping[str, float], ids: list[str]) -> Floats:
    return np.array([book.get(bond, 0.0) for bond in ids])


def _follow_trades(
    request: AttributionRequest,
    held: Held,
    quotes: QuoteSources,
    books: dict[int, Floats],
    faces: Floats,
    since: Ints,
) -> None:
    """`faces` and `since` go from what was held at the start to what is held at the end.

    A trade is taken at its day's mark. With no model, one that has no quote waits for the next.
    """
    ids, end, wanted = held.batch.label("id"), request.end.toordinal(), faces.copy()
    before, has_models = request.start.toordinal(), bool(request.model or request.model_by)
    for day in sorted({*books, end} if books else ()):
        checkpoint()
        left = held.left_on(day)
        if day in books:
            is_live = left > 0
            wanted[is_live] = books[day][is_live] / left[is_live]
        moved = (np.abs(wanted - faces) * left > _SAME_FACE) & held.book.sound
        named = set(ids[moved].tolist())
        quoted = quotes.between(day, day, named).prices
        unquoted = (
            moved
            & np.array([(day, bond) not in quoted for bond in ids.tolist()])
            & bool(quotes.views)
        )
        moved &= ~_infer_calls(held, unquoted & (wanted == 0), before, day)
        if not has_models and day != end:
            message = f"a trade on {iso(day)} has no quote, and is taken at a later date's"
            held.warnings.append(Flagged((moved & unquoted).nonzero()[0], "trade_moved", message))
            moved &= ~unquoted
        held.add(since, day, faces, moved)
        faces[moved], since[moved], before = wanted[moved], day, day


def _infer_calls(held: Held, vanished: Bools, before: int, day: int) -> Bools:
    """A callable bond that leaves the book without a quote, while a call is open, was called."""
    batch, called = held.batch, np.zeros(len(vanished), bool)
    earliest, latest = settlement_on(batch, before), settlement_on(batch, day)
    for row in (vanished & (batch.calls.counts > 0)).nonzero()[0].tolist():
        dates = batch.calls.days[slice(*batch.calls.offsets[row : row + 2])]
        listed = dates[(dates > earliest[row]) & (dates <= latest[row])]
        when = int(listed[0]) if len(listed) else max(day, int(earliest[row]) + 1)
        is_open = len(listed) or batch.terms["call_style"][row] == AMERICAN
        if is_open and when <= latest[row] and (price := call_price_on(batch, row, when)):
            held.calls.day[row], held.calls.price[row], called[row] = when, price, True
            message = (
                f"it left the book with no quote, and is taken as called on {iso(when)} "
                f"at {price:g}: give called if it was not"
            )
            held.warnings.append(Flagged(np.array([row]), "call_assumed", message))
    return called


def _stated_calls(snapshot: Snapshot, request: AttributionRequest, book: Book) -> Calls:
    batch, ids = book.positions.batch, book.positions.batch.label("id")
    calls = Calls(np.full(len(batch), NO_DATE), np.full(len(batch), np.nan))
    meant = snapshot.bonds.aliases_among(request.called) if request.called else {}
    for name, call in request.called.items():
        if not len(rows := ((ids == name) | (ids == meant.get(name, name))).nonzero()[0]):
            raise Invalid("unknown_bond", f"called names {name}, which is not held", field="called")
        day = (call if isinstance(call, dt.date) else call.date).toordinal()
        price = call_price_on(batch, rows[0], day) if isinstance(call, dt.date) else call.price
        if price is None or day >= batch.terms["maturity"][rows[0]]:
            detail = (
                f"{name} has no call on {iso(day)}: give an earlier date, or a date and a price"
            )
            raise Invalid("invalid_request", detail, field="called")
        calls.day[rows], calls.price[rows] = day, price
    return calls
