"""Stored bonds' terms as columns. A book's are kept in memory until any bond is stored."""

from collections.abc import Sequence
from itertools import count, repeat
from typing import NamedTuple

import numpy as np
import orjson

from app.core.errors import NotFound, listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.selection import LeftOut, Selection
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Ints
from app.core.ticket import expect
from app.formats.items.from_json import stored_bonds
from app.services.bonds.identity import Identity
from app.store import bonds
from app.store.database import Record

_FEW = 200
"""So few are read faster than they can be added to those that are kept."""
_MOST_KEPT = 200_000


class Stored(NamedTuple):
    batch: BondBatch
    versions: Ints
    row_of: dict[str, int]

    def rows(self, ids: Sequence[str]) -> Ints:
        """-1 for a bond that is not here."""
        return np.fromiter(map(self.row_of.get, ids, repeat(-1)), np.int64, len(ids))

    def followed_by(self, other: "Stored") -> "Stored":
        later = dict(zip(other.row_of, count(len(self.batch)), strict=False))
        versions = np.append(self.versions, other.versions)
        return Stored(self.batch.followed_by(other.batch), versions, self.row_of | later)


_kept: dict[tuple[str, int], Stored] = {}
"""By the stamp and the revision that they were read at. Only the latest read is kept."""


def terms_of(row: Record) -> Bond:
    return Bond.of(orjson.loads(row.terms))


def unknown_bond(bond_id: str, version: int | None = None) -> NotFound:
    which = repr(bond_id) if version is None else f"{bond_id!r} at version {version}"
    return NotFound(
        "unknown_bond", f"no bond {which} is stored: add it with POST /v1/bonds", field="bond"
    )


def standing_terms(identity: Identity, ids: Sequence[str]) -> tuple[Stored, Ints]:
    """Terms among which are those of the stored `ids`, and the row of each or -1."""
    edition = identity.stamp, identity.revision
    if kept := _kept.get(edition):
        if (rows := kept.rows(ids)).min() >= 0:
            return kept, rows
        if len(ids) > _FEW:
            more = _read(identity, [ids[place] for place in (rows < 0).nonzero()[0].tolist()])
            if len(kept.batch) + len(more.batch) <= _MOST_KEPT:
                _kept[edition] = kept = kept.followed_by(more) if more.row_of else kept
                return kept, kept.rows(ids)
    found = _read(identity, ids)
    if len(ids) > _FEW:
        _kept.clear()
        _kept[edition] = found
    return found, found.rows(ids)


def _read(identity: Identity, ids: Sequence[str]) -> Stored:
    text = bonds.json_of(identity.connection, identity.revision, ids, every_version=False)
    batch, versions = stored_bonds(text)
    row_of = dict(zip(batch.label("id").tolist(), count(), strict=False))
    return Stored(batch, np.array(versions, np.int64), row_of)


def terms_at(
    identity: Identity, ids: Sequence[str], versions: Sequence[int]
) -> tuple[Stored, Ints]:
    """Terms among which are these versions, and the row of each or -1."""
    text = bonds.json_of(identity.connection, identity.revision, ids, every_version=True)
    batch, held = stored_bonds(text)
    row_of = dict(zip(zip(batch.label("id").tolist(), held, strict=True), count(), strict=False))
    rows = np.array([row_of.get(key, -1) for key in zip(ids, versions, strict=True)])
    return Stored(batch, np.array(held, np.int64), {}), rows


class Selected(NamedTuple):
    batch: BondBatch
    versions: list[int]
    left_out: list[tuple[LeftOut, Record]]
    """Why each other bond with the selection's ids and labels is not here, and its labels."""


def selected(identity: Identity, selection: Selection) -> Selected:
    """At least one bond, in order of id. Every id that the selection names must be stored."""
    if selection.ids:
        selection = selection.model_copy(update={"ids": tuple(identity.ids_of(selection.ids))})
    ids = bonds.ids_matching(identity.connection, identity.revision, selection)
    expect(len(ids))
    unmatched = set(selection.ids or ()).difference(ids)
    if missing := unmatched and identity.unknown_among(unmatched):
        detail = f"these bonds are not stored: {listed(missing)}"
        raise NotFound("unknown_bond", detail, field="bonds")
    left_out = list(bonds.left_out(identity.connection, identity.revision, selection))
    if not ids:
        detail = f"no stored bond matches {selection.model_dump_json(exclude_none=True)[:300]}"
        if "retired" in dict(left_out):
            detail += ", but for retired ones"
        raise NotFound("no_bonds", detail, field="bonds")
    stored, rows = standing_terms(identity, ids)
    return Selected(stored.batch.take(rows), stored.versions[rows].tolist(), left_out)
