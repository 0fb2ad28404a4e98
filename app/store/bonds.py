"""Versions of bonds' terms."""

from collections.abc import Iterable, Mapping, Sequence

import orjson
from sqlalchemy import Connection, select

from app.core.bonds.selection import Selection, labels_of
from app.core.bonds.terms import Bond
from app.store.database import Record, chunks, insert_all
from app.store.tables import bonds

_LATEST = select(bonds).where(bonds.c.is_latest)


def latest(connection: Connection, ids: Iterable[str]) -> dict[str, Record]:
    found = (connection.execute(_LATEST.where(bonds.c.id.in_(piece))) for piece in chunks(ids))
    return {row.id: row for rows in found for row in rows}


def at_versions(
    connection: Connection, wanted: Iterable[tuple[str, int]]
) -> dict[tuple[str, int], Record]:
    pairs = set(wanted)
    pieces = chunks({bond for bond, _ in pairs})
    found = (connection.execute(select(bonds).where(bonds.c.id.in_(piece))) for piece in pieces)
    return {(r.id, r.version): r for rows in found for r in rows if (r.id, r.version) in pairs}


def matching(
    connection: Connection, selection: Selection, after: str | None = None, limit: int | None = None
) -> Sequence[Record]:
    """By id. The remaining life depends on a date, and is left to the caller."""
    query = _LATEST.order_by(bonds.c.id).limit(limit)
    for label, values in selection.wanted_labels().items():
        query = query.where(bonds.c[label].in_(values))
    if selection.callable is not None:
        query = query.where(bonds.c.callable == selection.callable)
    if after is not None:
        query = query.where(bonds.c.id > after)
    if selection.ids is None:
        return connection.execute(query).all()
    pieces = chunks(sorted(set(selection.ids)))
    return [
        row for piece in pieces for row in connection.execute(query.where(bonds.c.id.in_(piece)))
    ]


def add(connection: Connection, versions: Mapping[str, tuple[int, Bond]], key: str | None) -> None:
    for piece in chunks(bond for bond, (version, _) in versions.items() if version > 1):
        connection.execute(bonds.update().where(bonds.c.id.in_(piece)).values(is_latest=False))
    rows = (
        {
            "id": bond_id,
            "version": version,
            "is_latest": True,
            "callable": bond.is_callable,
            "terms": orjson.dumps(bond.stated()).decode(),
            "key": key,
            **labels_of(bond),
        }
        for bond_id, (version, bond) in versions.items()
    )
    insert_all(connection, bonds, rows)
