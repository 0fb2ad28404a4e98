"""Versions of bonds' terms. Each upload or retirement makes a revision of all the bonds."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Text, cast, func, or_, select

from app.core.instruments.bonds.columns import LABEL_PREFIX
from app.core.instruments.bonds.selection import LABELS, LeftOut, Selection, labels_of
from app.core.instruments.bonds.terms import Bond
from app.store.database import Query, Record, among, insert_all
from app.store.tables import aliases, bonds, now, retirements, stamps, stands_in

_TERMS = select(bonds.c.id, bonds.c.version, bonds.c.terms)
_EDITION = select(stamps.c.revision, stamps.c.stamp).where(stamps.c.name == "bonds")


class Edition(NamedTuple):
    revision: int
    stamp: str
    """Random, so that it tells apart two databases that have reached the same revision."""


def latest_edition(connection: Connection) -> Edition:
    return Edition(*connection.execute(_EDITION).first() or (0, ""))


def next_revision(connection: Connection) -> int:
    """Start a revision. The caller holds the lock `bonds`."""
    revision = latest_edition(connection).revision + 1
    connection.execute(stamps.delete().where(stamps.c.name == "bonds"))
    row = {"name": "bonds", "stamp": uuid.uuid4().hex, "revision": revision}
    connection.execute(stamps.insert(), row)
    return revision


def standing(connection: Connection, revision: int, ids: Iterable[str]) -> dict[str, Record]:
    """Each bond's id, version, terms, retired_at and retired_by."""
    query = _TERMS.add_columns(bonds.c.retired_at, bonds.c.retired_by)
    query = query.where(stands_in(bonds, revision), among(connection, bonds.c.id, ids))
    return {row.id: row for row in connection.execute(query)}


def stored_among(connection: Connection, revision: int, ids: Iterable[str]) -> set[str]:
    wanted = stands_in(bonds, revision) & among(connection, bonds.c.id, ids)
    return set(connection.scalars(select(bonds.c.id).where(wanted)))


def at_versions(connection: Connection, versions: Mapping[str, int]) -> list[Record]:
    """Each bond's id, version, terms and labels."""
    query = _TERMS.add_columns(*(bonds.c[label] for label in LABELS), bonds.c.labels)
    rows = connection.execute(query.where(among(connection, bonds.c.id, versions)))
    return [row for row in rows if versions[row.id] == row.version]


def replaced(
    connection: Connection, revision: int, ids: Iterable[str]
) -> dict[tuple[str, int], int]:
    """The revision that replaced each earlier version of these bonds, by id and version."""
    query = select(bonds.c.id, bonds.c.version, bonds.c.removed_in)
    query = query.where(among(connection, bonds.c.id, ids), bonds.c.removed_in <= revision)
    return {(bond, version): ended for bond, version, ended in connection.execute(query)}


def json_of(
    connection: Connection, revision: int, ids: Iterable[str], *, every_version: bool
) -> str:
    """A JSON list of terms, each with its version. One value is fetched far faster than rows."""
    wanted = bonds.c.added_in <= revision if every_version else stands_in(bonds, revision)
    bond = '{"version":' + cast(bonds.c.version, Text) + ","
    bond += func.substr(bonds.c.terms, 2, type_=Text)
    query = select(func.aggregate_strings(bond, ","))
    return f"[{connection.scalar(query.where(among(connection, bonds.c.id, ids), wanted)) or ''}]"


def ids_matching(connection: Connection, revision: int, selection: Selection) -> list[str]:
    ids = _narrowed(connection, revision, select(bonds.c.id), selection).subquery().c.id
    text = connection.scalar(select(func.aggregate_strings(ids, "\x1f")))
    return text.split("\x1f") if text else []


def left_out(
    connection: Connection, revision: int, selection: Selection
) -> Iterator[tuple[LeftOut, Record]]:
    """The labels of the bonds that fail `callable` alone, or that are retired."""
    labels = select(*(bonds.c[label] for label in LABELS), bonds.c.labels)
    if selection.callable is not None:
        others = selection.model_copy(update={"callable": not selection.callable})
        for row in connection.execute(_narrowed(connection, revision, labels, others)):
            yield "callable", row
    for row in connection.execute(_narrowed(connection, revision, labels, selection, retired=True)):
        yield "retired", row


def set_retired(connection: Connection, bond: str, retired: bool, key: str | None) -> None:
    revision = next_revision(connection)
    marks = {"retired_at": now() if retired else None, "retired_by": key if retired else None}
    connection.execute(bonds.update().where(bonds.c.id == bond).values(marks))
    if retired:
        connection.execute(retirements.insert(), {"bond": bond, "added_in": revision})
    else:
        in_force = (retirements.c.bond == bond) & retirements.c.removed_in.is_(None)
        connection.execute(retirements.update().where(in_force).values(removed_in=revision))


def get(connection: Connection, bond: str, version: int | None) -> Record | None:
    which = bonds.c.removed_in.is_(None) if version is None else bonds.c.version == version
    return connection.execute(select(bonds).where(bonds.c.id == bond, which)).first()


def listed(
    connection: Connection,
    revision: int,
    selection: Selection,
    after: str | None,
    limit: int,
    *,
    retired: bool,
    starting: str = "",
) -> Sequence[Record]:
    """`starting` is, in lower case, how an id, an alias or the issuer starts."""
    query = _narrowed(connection, revision, select(bonds), selection, retired=retired).limit(limit)
    if starting:
        by_id, by_issuer, by_alias = (
            func.lower(column).startswith(starting, autoescape=True)
            for column in (bonds.c.id, bonds.c.issuer, aliases.c.alias)
        )
        aliased = select(aliases.c.bond).where(by_alias, stands_in(aliases, revision))
        query = query.where(by_id | by_issuer | bonds.c.id.in_(aliased))
    return connection.execute(query if after is None else query.where(bonds.c.id > after)).all()


def _entry(name: str, value: str) -> str:
    """One label in the column `labels`. No label holds a control character."""
    return f"\x1f{name.removeprefix(LABEL_PREFIX)}\x1e{value}\x1f"


def _has(name: str, values: Iterable[str]) -> ColumnElement[bool]:
    """Written with `replace`, since SQLite's LIKE ignores case."""
    column = bonds.c.labels
    return or_(*(func.replace(column, _entry(name, value), "") != column for value in values))


def label_in(row: Record, name: str) -> str | None:
    """Of a row that has the labels."""
    if name in (*LABELS, "id"):
        label: str | None = getattr(row, name)
        return label
    return (row.labels or "").partition(_entry(name, "")[:-1])[2].partition("\x1f")[0] or None


def _narrowed(
    connection: Connection,
    revision: int,
    query: Query,
    selection: Selection,
    *,
    retired: bool = False,
) -> Query:
    is_retired = bonds.c.id.in_(select(retirements.c.bond).where(stands_in(retirements, revision)))
    query = query.where(stands_in(bonds, revision), is_retired if retired else ~is_retired)
    for label, values in selection.wanted_labels().items():
        query = query.where(bonds.c[label].in_(values) if label in LABELS else _has(label, values))
    if selection.terms:
        query = query.where(bonds.c.standing == selection.terms)
    if selection.callable is not None:
        query = query.where(bonds.c.callable == selection.callable)
    if selection.ids is not None:
        query = query.where(among(connection, bonds.c.id, selection.ids))
    return query.order_by(bonds.c.id)


def add(
    connection: Connection,
    revision: int,
    changed: Mapping[str, Bond],
    held: Mapping[str, Record],
    key: str | None,
) -> None:
    """`held` is what `standing` gave before this revision. A retired bond stays so."""
    outdated = among(connection, bonds.c.id, changed.keys() & held.keys())
    latest = bonds.update().where(outdated, bonds.c.removed_in.is_(None))
    connection.execute(latest.values(removed_in=revision))

    def row(bond_id: str, bond: Bond) -> dict[str, object]:
        before = held.get(bond_id)
        return {
            "id": bond_id,
            "version": before.version + 1 if before else 1,
            "added_in": revision,
            "callable": bond.is_callable,
            "terms": orjson.dumps(bond.stated()).decode(),
            "key": key,
            "retired_at": before.retired_at if before else None,
            "retired_by": before.retired_by if before else None,
            "labels": "".join(starmap(_entry, (bond.labels or {}).items())) or None,
            "standing": bond.standing,
            **labels_of(bond),
        }

    insert_all(connection, bonds, starmap(row, changed.items()))
