"""A book's rows from JSON to columns by msgspec, which checks their shape and their types.

Bounds are checked on the columns. Whatever is in doubt is left to pydantic, which words the error.
"""

import operator
from functools import cache, reduce
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import msgspec
from msgspec.structs import astuple
from pydantic import BaseModel

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import term_columns
from app.core.instruments.bonds.terms import Bond
from app.core.models.base import Model
from app.formats.items.bonds import OWN_FIELDS, Item, Items, bond_columns


def _plain(hint: Any) -> Any:
    """The type without its constraints, and with structs for its records."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _plain(parts[0])
    if origin in (Union, UnionType):
        return reduce(operator.or_, map(_plain, parts))
    if origin is dict:
        return dict[str, str]
    if origin is tuple:
        return tuple[_plain(parts[0]), ...]  # type: ignore[misc]
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        fields = hint.model_fields.items()
        return _struct(hint, **{name: f.default for name, f in fields if not f.is_required()})
    if hint is Bond:
        return _struct(Bond, **{n: v for n, v in vars(Bond).items() if n in Bond.__annotations__})
    return str if hint is Model else hint


@cache
def _struct(declared: Any, **defaults: Any) -> Any:
    hints = get_type_hints(declared)
    fields = [
        (name, _plain(hints[name]), defaults.get(name, msgspec.NODEFAULT))
        for name in getattr(declared, "model_fields", hints)
    ]
    return msgspec.defstruct(
        declared.__name__, fields, kw_only=True, forbid_unknown_fields=True, gc=False
    )


_REQUEST = msgspec.json.Decoder(dict[str, msgspec.Raw])
_ITEMS = msgspec.json.Decoder(list[_struct(Item, **dict.fromkeys(OWN_FIELDS))])  # type: ignore[misc]
_BONDS = msgspec.json.Decoder(list[_plain(Bond)])  # type: ignore[misc]


def split_request(body: bytes) -> tuple[bytes, Items] | None:
    """A price request with its items left empty, and the items; None unless they are sound."""
    try:
        fields = _REQUEST.decode(body)
        rows = _ITEMS.decode(fields["items"])
    except (ValueError, KeyError, RecursionError):
        return None
    if any(
        name in body for name in (b'"aliases"', b'"labels"', b'"sources"')
    ):  # no column checks them
        return None
    columns = bond_columns([row.bond for row in rows], astuple)
    for name, field in OWN_FIELDS.items():
        if (values := list(map(operator.attrgetter(name), rows))).count(None) < len(rows):
            columns[name] = field.column(values)
    items = Items(len(rows), columns)
    return None if items.doubtful().any() else (msgspec.json.encode(fields | {"items": []}), items)


def stored_bonds(text: str) -> tuple[BondBatch, list[int]]:
    """Terms and versions, from a JSON list of stored bonds, which were checked on the way in."""
    bonds = _BONDS.decode(text)
    batch = BondBatch.from_columns(len(bonds), term_columns(map(astuple, bonds)))
    return batch, [bond.version for bond in bonds]
