"""A run's book, fixed at submission and cut into parts that workers can price side by side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection

from app.core.errors import Invalid
from app.core.instruments.bonds.terms import Bond
from app.core.models.given import Reference
from app.core.models.kinds import AnyModel
from app.core.schema import adapter_for
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Item, Items
from app.formats.items.from_json import split_request
from app.formats.replies.packed import compressed, expanded
from app.services.histories.positions import book_on
from app.services.pricing.book import load_book
from app.services.pricing.request import PriceRequest
from app.settings import Settings
from app.store import aliases, bonds

_PLAIN_ITEMS = 10_000
_LOOKED_UP_BY_ID = 50_000


class CutBook(NamedTuple):
    parts: list[dict[str, Any]]
    """Rows for the store."""
    provenance: dict[str, Any]


def _part_size(request: PriceRequest, settings: Settings) -> int:
    """About a second's work."""
    dearer = 20 if request.spread_factor else 5 if request.hull_white else 1
    return max(
        min(_PLAIN_ITEMS // dearer // (1 + len(request.scenarios) // 50), settings.max_items), 1
    )


def _versions(connection: Connection, names: Sequence[str]) -> Mapping[str, int]:
    """Those that are not 1, by id and by alias."""
    few = len(names) <= _LOOKED_UP_BY_ID
    revised = bonds.revised(
        connection, [*names, *aliases.bonds_of(connection, names).values()] if few else None
    )
    return revised | {
        alias: revised[own] for alias, own in aliases.of_bonds(connection, revised).items()
    }


def as_json(item: Item) -> dict[str, Any]:
    own: dict[str, Any] = dict(item)
    if isinstance(own["bond"], Bond):
        own["bond"] = own["bond"].stated()
    if model := own.get("model"):
        is_named = isinstance(model, Reference)
        own["model"] = (
            model.ref if is_named else adapter_for(AnyModel).dump_python(model, mode="json")
        )
    return own


def cut_book(connection: Connection, request: PriceRequest, settings: Settings) -> CutBook:
    size, provenance = _part_size(request, settings), dict[str, Any]()
    items: Iterator[dict[str, Any]]
    if request.positions:
        held = book_on(connection, request.positions, request.positions_revision, request.date)
        provenance = {"positions_revision": held.revision, "positions_date": held.date.isoformat()}
        # In order of id, a bond is found in one part of each run.
        names = sorted(held.notionals) if len(held.notionals) > size else list(held.notionals)
        items = ({"bond": name, "notional": held.notionals[name]} for name in names)
    elif request.bonds is not None:
        book = load_book(
            connection, request, None, settings.model_copy(update={"max_items": settings.max_rows})
        )
        names, provenance = book.names["id"].tolist(), book.provenance
        items = ({"bond": name} for name in names)
    else:
        given = list(map(as_json, request.items or ()))
        names, items = [own["bond"] for own in given if isinstance(own["bond"], str)], iter(given)
    expect(len(names))
    versions, parts = _versions(connection, names), list[dict[str, Any]]()
    while own := [item for _, item in zip(range(size), items, strict=False)]:
        checkpoint()
        for item in own:
            if isinstance(item["bond"], str) and not item.get("bond_version"):
                item["bond_version"] = versions.get(item["bond"], 1)
        packed = compressed(orjson.dumps({"items": own}))
        parts.append({"part": len(parts) + 1, "size": len(own), "items": packed})
    if not parts:
        raise Invalid(
            "no_data", "the book is empty", field="positions" if request.positions else "items"
        )
    return CutBook(parts, provenance)


def items_of(packed: bytes) -> Items:
    if quickly := split_request(text := expanded(packed)):
        return quickly[1]
    return Items.of(adapter_for(list[Item]).validate_python(orjson.loads(text)["items"]))
