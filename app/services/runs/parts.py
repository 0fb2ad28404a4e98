"""A run's book, fixed at submission and cut into parts that workers can price side by side."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import Bond
from app.core.models.given import Reference
from app.core.models.kinds import AnyModel
from app.core.schema import Fields, adapter_for
from app.core.ticket import expect
from app.formats.items.bonds import Item, Items
from app.formats.items.from_json import split_request
from app.formats.replies.packed import compressed, expanded
from app.services.market.positions import book_on
from app.services.market.snapshot import Snapshot
from app.services.pricing.book import load_book
from app.services.pricing.request import PriceRequest
from app.settings import Settings
from app.store.database import chunks

HELD_TWICE = "held_twice"
"""Where a plan's provenance keeps the bonds that the book has under two ids."""
VERSUS_TALLY = "versus_tally"
"""Where the first part's summary keeps the packed sums of the book in `versus`."""

_PLAIN_ITEMS = 10_000


class CutBook(NamedTuple):
    parts: list[Fields]
    """Rows for the store."""
    provenance: Fields


def _part_size(request: PriceRequest, settings: Settings) -> int:
    """About a second's work."""
    dearer = 20 if request.spread_factor else 5 if request.hull_white else 1
    return max(
        min(_PLAIN_ITEMS // dearer // (1 + len(request.scenarios) // 50), settings.max_items), 1
    )


def as_json(item: Item) -> Fields:
    fields: Fields = dict(item)
    if isinstance(fields["bond"], Bond):
        fields["bond"] = fields["bond"].stated()
    if isinstance(model := fields.get("model"), Reference):
        fields["model"] = model.ref
    elif model:
        fields["model"] = adapter_for(AnyModel).dump_python(model, mode="json")
    return fields


def cut_book(snapshot: Snapshot, request: PriceRequest) -> CutBook:
    """An empty book has one empty part."""
    size, provenance = _part_size(request, snapshot.settings), Fields()
    items: Iterator[Fields]
    if request.positions:
        held = book_on(snapshot, request.positions, request.positions_revision, request.date)
        expect(len(held.notionals))
        provenance = {"positions_revision": held.revision, "positions_date": held.date.isoformat()}
        if held.held_twice:
            provenance[HELD_TWICE] = held.held_twice
        # In order of id, a bond is found in one part of each run.
        names = sorted(held.notionals) if len(held.notionals) > size else list(held.notionals)
        items = ({"bond": name, "notional": held.notionals[name]} for name in names)
    elif request.bonds is not None:
        book = load_book(_unbounded(snapshot), request)
        items, provenance = ({"bond": name} for name in book.names["id"]), dict(book.provenance)
    else:
        items = map(as_json, request.items or ())
    _check_labels(snapshot, request)
    parts = [_part(number, piece) for number, piece in enumerate(chunks(items, size), 1)]
    return CutBook(parts or [_part(1, [])], provenance)


def _check_labels(snapshot: Snapshot, request: PriceRequest) -> None:
    """The book's terms are read only if the request names a label that may be the user's."""
    try:
        request.check_labels(BondBatch.of([]))
    except Invalid:
        request.check_labels(load_book(_unbounded(snapshot), request).batch)


def _unbounded(snapshot: Snapshot) -> Snapshot:
    settings = snapshot.settings.model_copy(update={"max_items": snapshot.settings.max_rows})
    return Snapshot(snapshot.connection, settings, snapshot.bonds.revision)


def _part(number: int, items: Sequence[Fields]) -> Fields:
    return {"part": number, "size": len(items), "items": compressed(orjson.dumps({"items": items}))}


def items_of(packed: bytes) -> Items:
    if quickly := split_request(text := expanded(packed)):
        return quickly[1]
    return Items.of(adapter_for(list[Item]).validate_python(orjson.loads(text)["items"]))
