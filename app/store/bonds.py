"""Versions of bonds' terms."""

from collections.abc import Iterable, Mapping, Sequence

import orjson
from sqlalchemy import Connection, Text, cast, func, select

from app.core.bonds.selection import Selection, labels_of
from app.core.bonds.terms import Bond
from app.store.database import Query, Record, among, chunks, insert_all
from app.store.tables import bonds

_TERMS = select(bonds.c.id, bonds.c.version, bonds.c.terms)


def latest(connection: Connection, ids: Iterable[str]) -> dict[str, Record]:
    """(id, version, terms), by id."""
    query = _TERMS.where(bonds.c.is_latest, among(connection, bonds.c.id, ids))
    return {row.id: row for row in connection.execute(query)}


def at_versions(
    connection: Connection, wanted: Iterable[tuple[str, int]]
) -> dict[tuple[str, int], Record]:
    pairs = set(wanted)
    rows = connection.execute(select(bonds).where(among(connection, bonds.c.id, dict(pairs))))
    return {(row.id, row.version): row for row in rows if (row.id, row.version) in pairs}


def json_of(connection: Connection, ids: Iterable[str], *, every_version: bool) -> str:
    query = _TERMS.where(among(connection, bonds.c.id, ids))
    return _as_json(connection, query if every_version else query.where(bonds.c.is_latest))


def json_matching(connection: Connection, selection: Selection) -> str:
    return _as_json(connection, _narrowed(connection, _TERMS, selection))


def _as_json(connection: Connection, query: Query) -> str:
    """A JSON list of terms, each with its version. One value is fetched far faster than rows."""
    rows = query.subquery().c
    bond = '{"version":' + cast(rows.version, Text) + "," + func.substr(rows.terms, 2, type_=Text)
    return f"[{connection.scalar(select(func.aggregate_strings(bond, ','))) or ''}]"


def get(connection: Connection, bond: str, version: int | None) -> Record | None:
    which = bonds.c.is_latest if version is None else bonds.c.version == version
    return connection.execute(select(bonds).where(bonds.c.id == bond, which)).first()


def listed(
    connection: Connection, selection: Selection, after: str | None, limit: int
) -> Sequence[Record]:
    query = _narrowed(connection, select(bonds), selection).limit(limit)
    return connection.execute(query if after is None else query.where(bonds.c.id > after)).all()


def _narrowed(connection: Connection, query: Query, selection: Selection) -> Query:
    query = query.where(bonds.c.is_latest).order_by(bonds.c.id)
    for label, values in selection.wanted_labels().items():
        query = query.where(bonds.c[label].in_(values))
    if selection.callable is not None:
        query = query.where(bonds.c.callable == selection.callable)
    if selection.ids is not None:
        query = query.where(among(connection, bonds.c.id, selection.ids))
    return query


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
