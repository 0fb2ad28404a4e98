"""Give each item of a book the price that it is marked at, and say where that came from."""

from dataclasses import dataclass

import numpy as np

from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.request import Quote
from app.core.pricing.results import Flagged
from app.services.histories.kinds.overrides import OVERRIDES
from app.services.market.overrides import Override, overrides_on
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.pricing.book import Book
from app.services.pricing.request import PriceRequest

OVERRIDE, RECOVERY, MODEL, ITEM = "override", "recovery", "model", "item"


@dataclass
class PriceSources:
    of_item: Labels
    """`override`, `recovery`, `model`, `item`, or the name of a quote history."""
    quotes: QuoteSources
    overrides: dict[int, Override]
    """By item."""


def add_prices(snapshot: Snapshot, request: PriceRequest, book: Book) -> PriceSources:
    """An override comes first, then the item's own quote, and then the histories in order."""
    labels = np.full(len(book), MODEL, object)
    labels[book.positions.quote_kinds != Quote.NONE] = ITEM
    sources = PriceSources(labels, request.quote_sources(snapshot, book.provenance), {})
    if request.overrides:
        _add_overrides(snapshot, request, book, sources)
    if request.quote_histories:
        _add_quotes(snapshot, request.date.toordinal(), book, sources)
    if book.recoveries is not None:
        _add_recoveries(book, book.recoveries, sources)
    return sources


def _add_recoveries(book: Book, recoveries: Floats, sources: PriceSources) -> None:
    """A defaulted bond is never marked by a model, a yield or a spread."""
    kinds = book.positions.quote_kinds
    rows = (book.defaulted & (kinds == Quote.NONE)).nonzero()[0]
    book.set_price(rows, recoveries[rows])
    sources.of_item[rows] = RECOVERY
    problem = Invalid("defaulted", "it has defaulted, so only a price can be its quote")
    by_rate = book.defaulted & ~np.isin(kinds, (Quote.CLEAN_PRICE, Quote.DIRTY_PRICE))
    book.failed |= dict.fromkeys(by_rate.nonzero()[0].tolist(), problem)


def _add_overrides(
    snapshot: Snapshot, request: PriceRequest, book: Book, sources: PriceSources
) -> None:
    view = snapshot.view(
        OVERRIDES, str(request.overrides), request.overrides_revision, "overrides_revision"
    )
    book.provenance["overrides_revision"] = view.revision
    in_force, ids = overrides_on(snapshot, view, request.date), book.batch.label("id").tolist()
    for row in book.sound.nonzero()[0].tolist() if in_force else ():
        if override := in_force.get(ids[row]):
            book.set_price(row, override.clean_price)
            sources.of_item[row], sources.overrides[row] = OVERRIDE, override


def _add_quotes(snapshot: Snapshot, today: int, book: Book, sources: PriceSources) -> None:
    ids = book.batch.label("id")
    wanted = (book.positions.quote_kinds == Quote.NONE) & book.sound & ids.astype(bool)
    for revision, rows in _by_revision(snapshot, book, wanted).items():
        keys = [(today, bond) for bond in ids[rows].tolist()]
        found = sources.quotes.between(
            today, today, {bond for _, bond in keys}, snapshot.bonds.at(revision)
        )
        prices = np.array(list(map(found.prices.get, keys)), float)
        is_found = np.isfinite(prices)
        book.set_price(rows[is_found], prices[is_found])
        sources.of_item[rows[is_found]] = np.array(list(map(found.sources.get, keys)), object)[
            is_found
        ]
        if found.faults:
            book.failed |= {
                row: found.faults[at]
                for row, at in zip(rows.tolist(), keys, strict=True)
                if at in found.faults
            }
        if found.crossed:
            crossed = rows[[at in found.crossed for at in keys]]
            book.warnings.append(
                Flagged(crossed, "crossed_quote", "its quote's bid is above the ask")
            )


def _by_revision(snapshot: Snapshot, book: Book, wanted: Bools) -> dict[int, Ints]:
    """The wanted items, by the revision whose aliases they go by. An old version keeps its own."""
    if not wanted.any():
        return {}
    revisions = np.full(len(book), snapshot.bonds.revision)
    if (pinned := book.pinned_rows) is not None:
        ids, versions = (book.names[name][pinned].tolist() for name in ("id", "bond_version"))
        revisions[pinned] = snapshot.bonds.revisions_of(ids, versions)
    distinct = np.unique(revisions[wanted]).tolist()
    return {revision: (wanted & (revisions == revision)).nonzero()[0] for revision in distinct}
