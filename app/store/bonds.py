"""Versions of bonds' terms."""

from collections.abc import Iterable, Mapping, Sequence

import orjson
from sqlalchemy import Connection, Text, cast, func, select

from app.core.bonds.selection import LABELS, Selection, labels_of
from app.core.bonds.terms import Bond
from app.store.database import Query, Record, among, chunks, insert_all
from app.store.tables import bonds

_TERMS = select(bonds.c.id, bonds.c.version, bonds.c.terms)


def latest(connection: Connection, ids: Iterable[str]) -> dict[str, Record]:
    """(id, version, terms), by id."""
    query = _TERMS.where(bonds.c.is_latest, among(connection, bonds.c.id, ids))
    return {row.id: row for row in connection.execute(query)}


def at_versions(connection: Connection, versions: Mapping[str, int]) -> list[Record]:
    """(id, version, terms) and the labels."""
    query = _TERMS.add_columns(*(bonds.c[label] for label in LABELS))
    rows = connection.execute(query.where(among(connection, bonds.c.id, versions)))
    return [row for row in rows if versions[row.id] == row.version]


def json_of(connection: Connection, ids: Iterable[str], *, every_version: bool) -> str:
    query = _TERMS.where(among(connection, bonds.c.id, ids))
    return _as_json(connection, query if every_version else query.where(bonds.c.is_latest))


def json_matching(connection: Connection, selection: Selection) -> str:
    return _as_json(connection, _narrowed(connection, _TERMS, selection))


def left_out_by_callable(connection: Connection, selection: Selection) -> Sequence[Record]:
    """The labels of the bonds that meet every condition but `callable`."""
    if selection.callable is None:
        return []
    others = selection.model_copy(update={"callable": not selection.callable})
    labels = select(*(bonds.c[label] for label in LABELS))
    return connection.execute(_narrowed(connection, labels, others)).all()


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
