"""Versions of bonds' terms."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any

import orjson
from sqlalchemy import Connection, Text, cast, func, select

from app.core.instruments.bonds.selection import LABELS, LeftOut, Selection, labels_of
from app.core.instruments.bonds.terms import Bond
from app.store.database import Query, Record, among, chunks, insert_all
from app.store.tables import aliases, bonds, now, stamps

_TERMS = select(bonds.c.id, bonds.c.version, bonds.c.terms)


def latest(connection: Connection, ids: Iterable[str]) -> dict[str, Record]:
    """(id, version, terms, retired_at, retired_by), by id."""
    query = _TERMS.add_columns(bonds.c.retired_at, bonds.c.retired_by)
    query = query.where(bonds.c.is_latest, among(connection, bonds.c.id, ids))
    return {row.id: row for row in connection.execute(query)}


def at_versions(connection: Connection, versions: Mapping[str, int]) -> list[Record]:
    """(id, version, terms) and the labels."""
    query = _TERMS.add_columns(*(bonds.c[label] for label in LABELS))
    rows = connection.execute(query.where(among(connection, bonds.c.id, versions)))
    return [row for row in rows if versions[row.id] == row.version]


def revised(connection: Connection, ids: Iterable[str] | None) -> dict[str, int]:
    """The latest versions that are not the first, among these bonds or all."""
    query = select(bonds.c.id, bonds.c.version).where(bonds.c.is_latest, bonds.c.version > 1)
    wanted = query if ids is None else query.where(among(connection, bonds.c.id, ids))
    return dict(connection.execute(wanted).all())


def json_of(connection: Connection, ids: Iterable[str], *, every_version: bool) -> str:
    query = _TERMS.where(among(connection, bonds.c.id, ids))
    return _as_json(connection, query if every_version else query.where(bonds.c.is_latest))


def ids_matching(connection: Connection, selection: Selection) -> list[str]:
    ids = _narrowed(connection, select(bonds.c.id), selection).subquery().c.id
    text = connection.scalar(select(func.aggregate_strings(ids, "\x1f")))
    return text.split("\x1f") if text else []


def stamp(connection: Connection) -> str | None:
    """It changes whenever a bond is stored."""
    return connection.scalars(select(stamps.c.stamp).where(stamps.c.name == "bonds")).first()


def left_out(connection: Connection, selection: Selection) -> Iterator[tuple[LeftOut, Record]]:
    """The labels of the bonds that fail `callable` alone, or that are retired."""
    labels = select(*(bonds.c[label] for label in LABELS))
    if selection.callable is not None:
        others = selection.model_copy(update={"callable": not selection.callable})
        for row in connection.execute(_narrowed(connection, labels, others)):
            yield "callable", row
    for row in connection.execute(_narrowed(connection, labels, selection, retired=True)):
        yield "retired", row


def set_retired(connection: Connection, bond: str, retired: bool, key: str | None) -> None:
    marks = {"retired_at": now() if retired else None, "retired_by": key if retired else None}
    connection.execute(bonds.update().where(bonds.c.id == bond).values(marks))


def _as_json(connection: Connection, query: Query) -> str:
    """A JSON list of terms, each with its version. One value is fetched far faster than rows."""
    rows = query.subquery().c
    bond = '{"version":' + cast(rows.version, Text) + "," + func.substr(rows.terms, 2, type_=Text)
    return f"[{connection.scalar(select(func.aggregate_strings(bond, ','))) or ''}]"


def get(connection: Connection, bond: str, version: int | None) -> Record | None:
    which = bonds.c.is_latest if version is None else bonds.c.version == version
    return connection.execute(select(bonds).where(bonds.c.id == bond, which)).first()


def listed(
    connection: Connection,
    selection: Selection,
    after: str | None,
    limit: int,
    *,
    retired: bool,
    starting: str = "",
) -> Sequence[Record]:
    """`starting` is, in lower case, how an id, an alias or the issuer starts."""
    query = _narrowed(connection, select(bonds), selection, retired=retired).limit(limit)
    if starting:
        by_id, by_issuer, by_alias = (
            func.lower(column).startswith(starting, autoescape=True)
            for column in (bonds.c.id, bonds.c.issuer, aliases.c.alias)
        )
        query = query.where(
            by_id | by_issuer | bonds.c.id.in_(select(aliases.c.bond).where(by_alias))
        )
    return connection.execute(query if after is None else query.where(bonds.c.id > after)).all()


def _narrowed(
    connection: Connection, query: Query, selection: Selection, *, retired: bool = False
) -> Query:
    standing = bonds.c.retired_at.is_not(None) if retired else bonds.c.retired_at.is_(None)
    query = query.where(bonds.c.is_latest, standing).order_by(bonds.c.id)
    for label, values in selection.wanted_labels().items():
        query = query.where(bonds.c[label].in_(values))
    if selection.callable is not None:
        query = query.where(bonds.c.callable == selection.callable)
    if selection.ids is not None:
        query = query.where(among(connection, bonds.c.id, selection.ids))
    return query


def add(
    connection: Connection, changed: Mapping[str, Bond], held: Mapping[str, Record], key: str | None
) -> None:
    """`held` is what `latest` gave. A retired bond stays so."""
    for piece in chunks(changed.keys() & held.keys()):
        connection.execute(bonds.update().where(bonds.c.id.in_(piece)).values(is_latest=False))

    def row(bond_id: str, bond: Bond) -> dict[str, Any]:
        before = held.get(bond_id)
        return {
            "id": bond_id,
            "version": before.version + 1 if before else 1,
            "is_latest": True,
            "callable": bond.is_callable,
            "terms": orjson.dumps(bond.stated()).decode(),
            "key": key,
            "retired_at": before.retired_at if before else None,
            "retired_by": before.retired_by if before else None,
            **labels_of(bond),
        }

    insert_all(connection, bonds, starmap(row, changed.items()))
    if changed:
        connection.execute(stamps.delete().where(stamps.c.name == "bonds"))
        connection.execute(stamps.insert().values(name="bonds", stamp=uuid.uuid4().hex))
