"""The bonds, notionals and stated quotes that a request's items come to."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.dates.calendars import with_holidays
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.selection import LeftOut, Selection
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.portfolio.life import NEVER, Lives
from app.core.pricing.request import QUOTE_NAMES, Quote
from app.core.pricing.results import Cells, Flagged
from app.core.pricing.valuation import Positions
from app.core.ticket import expect
from app.formats.items.bonds import Items
from app.services.bonds.identity import Identity
from app.services.bonds.terms import Stored, selected, standing_terms, terms_at, unknown_bond
from app.services.market.positions import HeldBook, book_on
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.pricing.request import PriceRequest


@dataclass
class Book:
    positions: Positions
    """By item. Where one has failed, what it holds means nothing."""
    names: dict[str, Cells]
    """`id` and `bond_version`, if some item has them."""
    failed: dict[int, Problem]
    item_models: Labels | None = None
    """The items' `model`, if some have one."""
    pinned_rows: Ints | None = None
    """The items that name a version of their bond, if some do."""
    warnings: list[Flagged] = field(default_factory=list)
    provenance: Provenance = field(default_factory=Provenance)
    recoveries: Floats | None = None
    """If the request has events: each defaulted bond's price by its event, and otherwise NaN."""

    def __len__(self) -> int:
        return len(self.positions.quotes)

    @property
    def batch(self) -> BondBatch:
        return self.positions.batch

    @property
    def sound(self) -> Bools:
        sound = np.ones(len(self), bool)
        sound[list(self.failed)] = False
        return sound

    @property
    def defaulted(self) -> Bools:
        if self.recoveries is None:
            return np.zeros(len(self), bool)
        return np.isfinite(self.recoveries) & self.sound

    def set_price(self, rows: Ints | int, clean_prices: Floats | float) -> None:
        self.positions.quote_kinds[rows], self.positions.quotes[rows] = (
            Quote.CLEAN_PRICE,
            clean_prices,
        )

    def without(self, is_gone: Bools) -> "Book":
        """For a book of positions, whose items name no model and no version."""
        kept, places = (~is_gone).nonzero()[0], (~is_gone).cumsum() - 1
        return replace(
            self,
            positions=self.positions.take(kept),
            names={name: cells[kept] for name, cells in self.names.items()},
            failed={int(places[row]): why for row, why in self.failed.items() if not is_gone[row]},
            pinned_rows=None,
            recoveries=None if self.recoveries is None else self.recoveries[kept],
            warnings=[one.among(~is_gone) for one in self.warnings],
        )


def load_book(snapshot: Snapshot, request: PriceRequest, items: Items | None = None) -> Book:
    """`items` stand in for whatever the request names."""
    if items is not None and (items.count or request.items is None):
        book = _of_items(snapshot, items)
    elif request.bonds is not None:
        book = _of_selection(snapshot, request.bonds, request.date)
    elif request.positions is None:
        book = _of_items(snapshot, Items.of(request.items or []))
    else:
        held = book_on(snapshot, request.positions, request.positions_revision, request.date)
        return of_positions(snapshot, held, request)
    _with_holidays(book, request)
    if not request.events:
        return book
    settlement = request.settlements_of(book.batch)
    is_redeemed = _add_defaults(snapshot, book, request, settlement).unredeemed(settlement) == 0
    if request.bonds is not None and items is None:
        return _leaving_out(book, {"redeemed": is_redeemed})
    problem = Invalid("redeemed", f"{request.events} has it redeemed in whole", field="events")
    book.failed |= dict.fromkeys((is_redeemed & book.sound).nonzero()[0].tolist(), problem)
    return book


def _add_defaults(snapshot: Snapshot, book: Book, request: PriceRequest, settlement: Ints) -> Lives:
    lives = request.lives(snapshot, book.batch, book.provenance)
    if request.events:
        is_flat = lives.is_flat(book.batch, request.date.toordinal(), settlement)
        book.recoveries = np.where(is_flat, lives.recovery, np.nan)
    return lives


def _leaving_out(book: Book, reasons: Mapping[LeftOut, Bools]) -> Book:
    is_gone = np.zeros(len(book), bool)
    for reason, rows in reasons.items():
        if count := int((rows & book.sound & ~is_gone).sum()):
            book.provenance.setdefault("bonds_left_out", {})[reason] = count
            is_gone |= rows & book.sound
    return book.without(is_gone) if is_gone.any() else book


def _with_holidays(book: Book, request: PriceRequest) -> Book:
    if request.holidays:
        batch = replace(book.batch, own_business_days=with_holidays(request.holidays))
        book.positions = book.positions._replace(batch=batch)
    return book


def of_positions(snapshot: Snapshot, held: HeldBook, request: PriceRequest) -> Book:
    """Less what has been repaid or redeemed since the book's date."""
    snapshot.settings.require_within("max_items", len(held.notionals), "the number of positions")
    ids, notionals = (
        np.array(list(held.notionals), object),
        np.array(list(held.notionals.values()), float),
    )
    book = _of_items(snapshot, Items(len(ids), {"bond": ids, "notional": notionals}))
    book.positions = book.positions._replace(notionals=notionals)
    book.provenance = Provenance(positions_revision=held.revision, positions_date=held.date)
    if held.held_twice:
        message = "the book has it under two of its ids, and the row that was stored last counts"
        rows = np.isin(ids, held.held_twice).nonzero()[0]
        book.warnings.append(Flagged(rows, "held_twice", message))
    batch, since = _with_holidays(book, request).batch, held.date.toordinal()
    ends, settlement = batch.redemption_days, request.settlements_of(book.batch)
    lives = _add_defaults(snapshot, book, request, settlement)
    if request.events or (held.date < request.date and batch.sinking_fund.days.size):
        left = lives.left_of_book(batch, since, settlement)
        notionals *= np.where(book.sound & (left > 0), left, 1)
    is_repaid = (ends > since) & (ends <= settlement) & (lives.default_day == NEVER)
    return _leaving_out(book, {"redeemed": lives.unredeemed(settlement) == 0, "matured": is_repaid})


def _of_selection(snapshot: Snapshot, selection: Selection, date: dt.date) -> Book:
    batch, versions, others = selected(snapshot.bonds, selection)
    days_left = batch.terms["maturity"] - date.toordinal()
    live = selection.spans(days_left).nonzero()[0]
    snapshot.settings.require_within("max_items", len(live), "the number of selected bonds")
    names = {"id": batch.label("id")[live], "bond_version": np.array(versions, object)[live]}
    left_out = Counter([*selection.reasons(days_left), *(reason for reason, _ in others)])
    provenance = Provenance(bonds_left_out=dict(left_out))
    return Book(Positions.unquoted(batch.take(live)), names, {}, provenance=provenance)


def _of_items(snapshot: Snapshot, items: Items) -> Book:
    expect(items.count)
    columns, failed = items.columns, dict(items.failed)

    def refuse(rows: Bools, detail: Callable[[int], str]) -> None:
        for row in rows.nonzero()[0].tolist():
            if not items.fail_alone:
                where = f"items.{row}"
                raise Invalid("invalid_request", f"{where}: {detail(row)}", field=where)
            failed.setdefault(row, Invalid("invalid_request", detail(row)))

    kinds, quotes = _quotes(items, refuse)
    if "bond_version" in columns:
        inline = ~columns["bond"].astype(bool) if "bond" in columns else True
        versioned = ~np.isnan(columns["bond_version"])
        refuse(versioned & inline, lambda _: "bond_version goes with a stored bond's id")
    notionals = columns.get("notional")
    held = notionals if notionals is not None and np.isfinite(notionals).any() else None

    batch = BondBatch.from_columns(items.count, columns)
    book = Book(Positions(batch, kinds, quotes, np.zeros(items.count, np.int64), held), {}, failed)
    if "model" in columns and columns["model"].astype(bool).any():
        book.item_models = columns["model"]
    if "id" in batch.labels:
        book.names["id"] = batch.label("id")
    if "bond" in columns:
        _look_up(snapshot.bonds, columns["bond"], columns.get("bond_version"), book)
    return book


def _quotes(
    items: Items, refuse: Callable[[Bools, Callable[[int], str]], None]
) -> tuple[Ints, Floats]:
    kinds, quotes = np.full(items.count, Quote.NONE.value), np.full(items.count, np.nan)
    stated = [(kind, name) for kind, name in enumerate(QUOTE_NAMES) if name in items.columns]
    for kind, name in stated:
        quoted = np.isfinite(values := items.columns[name])
        if len(stated) > 1:

            def twice(row: int, name: str = name) -> str:
                return f"give at most one quote, not {QUOTE_NAMES[kinds[row]]} and {name}"

            refuse(quoted & (kinds != Quote.NONE), twice)
        kinds[quoted], quotes[quoted] = kind, values[quoted]
    return kinds, quotes


def _terms(identity: Identity, ids: list[str], versions: list[int] | None) -> tuple[Stored, Ints]:
    return terms_at(identity, ids, versions) if versions else standing_terms(identity, ids)


def _look_up(identity: Identity, ids: Labels, versions: Floats | None, book: Book) -> None:
    """Put the stored bonds' terms in the place of the items that name them."""
    named, inline = ids.astype(bool), book.positions.batch
    pins = np.zeros(len(ids), np.int64) if versions is None else np.nan_to_num(versions).astype(int)
    batch, order, found = inline, np.arange(len(ids)), np.full(len(ids), None)
    for pinned in (False, True):
        if not len(places := (named & book.sound & ((pins > 0) == pinned)).nonzero()[0]):
            continue
        wanted = ids[places].tolist()
        versions_wanted = pins[places].tolist() if pinned else None
        stored, rows = _terms(identity, wanted, versions_wanted)
        if meant := identity.aliases_among(ids[places[rows < 0]].tolist()):
            ids[places] = wanted = [meant.get(name, name) for name in wanted]
            stored, rows = _terms(identity, wanted, versions_wanted)
        for place in places[rows < 0].tolist():
            book.failed[place] = unknown_bond(
                ids[place], int(pins[place]) if pins[place] > 1 else None
            )
        places, rows = places[rows >= 0], rows[rows >= 0]
        terms, found[places] = stored.batch.take(rows), stored.versions[rows]
        if pinned:
            book.pinned_rows = places
        if len(places) == len(ids):
            batch = terms
        else:
            order[places], batch = len(batch) + np.arange(len(places)), batch.followed_by(terms)
    book.positions = book.positions._replace(
        batch=batch.take(order) if len(batch) > len(ids) else batch
    )
    book.names = {"id": np.where(named, ids, inline.label("id")), "bond_version": found}
