"""Stored bonds' latest terms as columns. A book's are kept in memory until any bond is stored."""

from collections.abc import Sequence
from itertools import count, repeat
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.core.instruments.bonds.batch import BondBatch
from app.core.numerics.arrays import Ints
from app.formats.items.from_json import stored_bonds
from app.store import bonds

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


_kept: dict[str | None, Stored] = {}
"""Under the stamp that the table had when they were read."""


def latest_terms(connection: Connection, ids: Sequence[str]) -> tuple[Stored, Ints]:
    """Terms among which are those of the stored `ids`, and the row of each or -1."""
    stamp = bonds.stamp(connection) if len(ids) > _FEW else None
    if kept := _kept.get(stamp):
        if (rows := kept.rows(ids)).min() >= 0:
            return kept, rows
        more = _read(connection, [ids[place] for place in (rows < 0).nonzero()[0].tolist()])
        if len(kept.batch) + len(more.batch) <= _MOST_KEPT and bonds.stamp(connection) == stamp:
            _kept[stamp] = kept = kept.followed_by(more) if more.row_of else kept
            return kept, kept.rows(ids)
    found = _read(connection, ids)
    if stamp and bonds.stamp(connection) == stamp:
        _kept.clear()
        _kept[stamp] = found
    return found, found.rows(ids)


def _read(connection: Connection, ids: Sequence[str]) -> Stored:
    batch, versions = stored_bonds(bonds.json_of(connection, ids, every_version=False))
    row_of = dict(zip(batch.label("id").tolist(), count(), strict=False))
    return Stored(batch, np.array(versions, np.int64), row_of)


def terms_at(
    connection: Connection, ids: Sequence[str], versions: Sequence[int]
) -> tuple[Stored, Ints]:
    """The same at given versions."""
    batch, held = stored_bonds(bonds.json_of(connection, ids, every_version=True))
    row_of = dict(zip(zip(batch.label("id").tolist(), held, strict=True), count(), strict=False))
    rows = np.array([row_of.get(key, -1) for key in zip(ids, versions, strict=True)])
    return Stored(batch, np.array(held, np.int64), {}), rows
