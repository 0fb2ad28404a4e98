"""The bonds, quotes and notionals that a price request's items come to."""

import datetime as dt
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.selection import Selection
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.coupons import Fixings
from app.core.pricing.request import QUOTE_NAMES, Quote
from app.core.pricing.results import Cells
from app.core.pricing.valuation import Positions
from app.core.ticket import expect
from app.formats.items.bonds import Items
from app.services.bonds.storing import selected, unknown_bond
from app.services.bonds.terms import Stored, latest_terms, terms_at
from app.services.histories.positions import book_on
from app.services.histories.reading import summary_of, view_of
from app.services.market.fixings import fixing_revisions, load_fixings
from app.services.pricing.request import PriceRequest
from app.settings import Settings
from app.store import aliases, bonds, histories
from app.store.histories import View


@dataclass
class Book:
    positions: Positions
    """By item. Where one has failed, what it holds means nothing."""
    names: dict[str, Cells]
    """`id` and `bond_version`, if some item has them."""
    failed: dict[int, Problem]
    own_models: Labels | None = None
    """The items' `model`, if some have one."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What the reply says about where the items and their quotes came from."""

    @property
    def sound(self) -> Bools:
        sound = np.ones(len(self.positions.quotes), bool)
        sound[list(self.failed)] = False
        return sound


def load_book(
    connection: Connection, request: PriceRequest, items: Items | None, settings: Settings
) -> Book:
    """`items` stand in for whatever the request names."""
    if items and items.count:
        return _of_items(connection, items)
    if request.bonds is not None:
        return _of_selection(connection, request.bonds, request.date, settings)
    if request.positions is None:
        return _of_items(connection, Items.of(request.items or []))
    held = book_on(connection, request.positions, request.positions_revision, request.date)
    settings.require_within("max_items", len(held.notionals), "the number of positions")
    expect(len(held.notionals))
    columns = {
        "bond": np.array(list(held.notionals), object),
        "notional": np.array(list(held.notionals.values()), float),
    }
    book = _of_items(connection, Items(len(held.notionals), columns))
    book.positions = book.positions._replace(notionals=columns["notional"])
    book.provenance = {"positions_revision": held.revision, "positions_date": held.date}
    return book


def _of_selection(
    connection: Connection, selection: Selection, date: dt.date, settings: Settings
) -> Book:
    batch, versions = selected(connection, selection)
    days_left = batch.terms["maturity"] - date.toordinal()
    live = selection.spans(days_left).nonzero()[0]
    settings.require_within("max_items", len(live), "the number of selected bonds")
    names = {"id": batch.label("id")[live], "bond_version": np.array(versions, object)[live]}
    left_out = Counter(selection.reasons(days_left))
    left_out.update(reason for reason, _ in bonds.left_out(connection, selection))
    provenance = {"bonds_left_out": dict(left_out)}
    return Book(Positions.unquoted(batch.take(live)), names, {}, provenance=provenance)


def _of_items(connection: Connection, items: Items) -> Book:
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
        book.own_models = columns["model"]
    if "id" in batch.labels:
        book.names["id"] = batch.label("id")
    if "bond" in columns:
        _look_up(connection, columns["bond"], columns.get("bond_version"), book)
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


def _terms(
    connection: Connection, ids: list[str], versions: list[int] | None
) -> tuple[Stored, Ints]:
    return terms_at(connection, ids, versions) if versions else latest_terms(connection, ids)


def _look_up(connection: Connection, ids: Labels, versions: Floats | None, book: Book) -> None:
    """Put the stored bonds' terms in the place of the items that name them."""
    named, inline = ids.astype(bool), book.positions.batch
    pins = np.zeros(len(ids), np.int64) if versions is None else np.nan_to_num(versions).astype(int)
    batch, order, found = inline, np.arange(len(ids)), np.full(len(ids), None)
    for pinned in (False, True):
        if not len(places := (named & book.sound & ((pins > 0) == pinned)).nonzero()[0]):
            continue
        wanted = ids[places].tolist()
        versions_wanted = pins[places].tolist() if pinned else None
        stored, rows = _terms(connection, wanted, versions_wanted)
        if meant := aliases.bonds_of(connection, ids[places[rows < 0]].tolist()):
            ids[places] = wanted = [meant.get(name, name) for name in wanted]
            stored, rows = _terms(connection, wanted, versions_wanted)
        for place in places[rows < 0].tolist():
            book.failed[place] = unknown_bond(
                ids[place], int(pins[place]) if pins[place] > 1 else None
            )
        places, rows = places[rows >= 0], rows[rows >= 0]
        own, found[places] = stored.batch.take(rows), stored.versions[rows]
        if len(places) == len(ids):
            batch = own
        else:
            order[places], batch = len(batch) + np.arange(len(places)), batch.followed_by(own)
    book.positions = book.positions._replace(
        batch=batch.take(order) if len(batch) > len(ids) else batch
    )
    book.names = {"id": np.where(named, ids, inline.label("id")), "bond_version": found}


def clean_prices(connection: Connection, day: View, ids: set[str]) -> dict[str, float]:
    """Under the bonds' own ids, or else under their aliases."""
    stored = histories.clean_prices(connection, day, ids)
    if meant := aliases.of_bonds(connection, ids - stored.keys()):
        stored |= {meant[a]: p for a, p in histories.clean_prices(connection, day, meant).items()}
    return stored


def add_quotes(connection: Connection, request: PriceRequest, book: Book, required: Bools) -> None:
    """Give each item without a quote its stored one. A `required` item fails if there is none."""
    summary = summary_of(connection, "quotes", str(request.quotes), request.revision)
    book.provenance["revision"] = summary.revision
    kinds, quotes = book.positions.quote_kinds, book.positions.quotes
    unquoted = ((kinds == Quote.NONE) & book.sound).nonzero()[0]
    ids = book.positions.batch.label("id")[unquoted].tolist()
    view = view_of(summary, request.date, request.date)
    stored = clean_prices(connection, view, set(ids) - {None})
    prices = np.array(list(map(stored.get, ids)), float)
    found = np.isfinite(prices)
    kinds[unquoted[found]], quotes[unquoted[found]] = Quote.CLEAN_PRICE, prices[found]
    detail = f"{summary.name} has no quote for this bond on {request.date}"
    missing = unquoted[~found & required[unquoted]].tolist()
    book.failed.update(dict.fromkeys(missing, Invalid("no_quote", detail, field="quotes")))


def add_fixings(connection: Connection, request: PriceRequest, book: Book) -> Fixings:
    """Those of its floaters. The reply then names their revisions."""
    if "floating_index" not in (batch := book.positions.batch).labels:
        return {}
    batch, today = batch.take((book.sound & batch.floats).nonzero()[0]), request.date.toordinal()
    revisions = fixing_revisions(connection, batch, request.fixings_revisions)
    if len(batch):
        book.provenance["fixings_revisions"] = revisions
    first = min(request.date, request.settlement or request.date).toordinal()
    return load_fixings(connection, batch, revisions, first, today)
