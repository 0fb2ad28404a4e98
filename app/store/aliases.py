"""Bonds' other ids. One that two bonds claim, or that is a stored bond's own id, finds nothing."""

from collections.abc import Collection, Iterable, Mapping

from sqlalchemy import ColumnElement, Connection, exists, select

from app.store.database import among, insert_all
from app.store.tables import aliases, bonds, stands_in

_RIVAL = aliases.alias()


def _is_clear(revision: int) -> ColumnElement[bool]:
    has_a_rival = exists().where(
        _RIVAL.c.alias == aliases.c.alias,
        _RIVAL.c.bond != aliases.c.bond,
        stands_in(_RIVAL, revision),
    )
    is_an_id = exists().where(bonds.c.id == aliases.c.alias, bonds.c.added_in <= revision)
    return ~has_a_rival & ~is_an_id


def _pairs(connection: Connection, revision: int, wanted: ColumnElement[bool]) -> dict[str, str]:
    query = select(aliases.c.alias, aliases.c.bond).where(wanted, stands_in(aliases, revision))
    return dict(connection.execute(query).all())


def named(connection: Connection, revision: int, names: Collection[str]) -> dict[str, str]:
    """Bonds' ids, by those of the names that are aliases."""
    wanted = among(connection, aliases.c.alias, names)
    return _pairs(connection, revision, wanted & _is_clear(revision))


def of_bonds(connection: Connection, revision: int, ids: Collection[str]) -> dict[str, str]:
    """These bonds' ids, by their aliases."""
    wanted = among(connection, aliases.c.bond, ids)
    return _pairs(connection, revision, wanted & _is_clear(revision))


def unclear(connection: Connection, revision: int, names: Iterable[str]) -> list[str]:
    wanted = among(connection, aliases.c.alias, names)
    return sorted(_pairs(connection, revision, wanted & ~_is_clear(revision)))


def replace(connection: Connection, revision: int, by_bond: Mapping[str, Iterable[str]]) -> None:
    standing = among(connection, aliases.c.bond, by_bond) & aliases.c.removed_in.is_(None)
    connection.execute(aliases.update().where(standing).values(removed_in=revision))
    rows = (
        {"alias": alias, "bond": bond, "added_in": revision}
        for bond, names in by_bond.items()
        for alias in set(names) - {bond}
    )
    insert_all(connection, aliases, rows)
