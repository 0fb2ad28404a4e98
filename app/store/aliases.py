"""Bonds' other ids. One that two bonds claim, or that is a stored bond's own id, finds nothing."""

from collections.abc import Collection, Iterable, Mapping

from sqlalchemy import ColumnElement, Connection, exists, select

from app.store.database import among, insert_all
from app.store.tables import aliases, bonds

_OTHER = aliases.alias()
_IS_CLEAR = ~exists().where(_OTHER.c.alias == aliases.c.alias, _OTHER.c.bond != aliases.c.bond)
_IS_CLEAR &= ~exists().where(bonds.c.id == aliases.c.alias)


def _pairs(connection: Connection, condition: ColumnElement[bool]) -> dict[str, str]:
    return dict(connection.execute(select(aliases.c.alias, aliases.c.bond).where(condition)).all())


def bonds_of(connection: Connection, names: Collection[str]) -> dict[str, str]:
    """Ids, by those of the names that are aliases."""
    return (
        _pairs(connection, among(connection, aliases.c.alias, names) & _IS_CLEAR) if names else {}
    )


def of_bonds(connection: Connection, ids: Collection[str]) -> dict[str, str]:
    """These bonds' ids, by their aliases."""
    return _pairs(connection, among(connection, aliases.c.bond, ids) & _IS_CLEAR) if ids else {}


def unclear(connection: Connection, names: Iterable[str]) -> list[str]:
    return sorted(_pairs(connection, among(connection, aliases.c.alias, names) & ~_IS_CLEAR))


def replace(connection: Connection, by_bond: Mapping[str, Iterable[str]]) -> None:
    connection.execute(aliases.delete().where(among(connection, aliases.c.bond, by_bond)))
    rows = ({"alias": a, "bond": bond} for bond, own in by_bond.items() for a in set(own) - {bond})
    insert_all(connection, aliases, rows)
