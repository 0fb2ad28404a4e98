"""Histories. A revision holds only what it adds or corrects: of positions, those dates' books.

One that removes values marks their rows, which earlier revisions still see.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Select, Table, and_, func, select, true, tuple_

from app.core.ticket import stoppable
from app.store.database import Record, among, chunks, copy_rows, insert_all, roomy_cache
from app.store.tables import cds_quotes, positions, quotes, revisions, series, swaptions, yields

Kind = Literal["yields", "quotes", "positions", "cds-quotes", "swaptions", "series"]
Rates = dict[int, dict[str, float]]
"""By day and then by tenor label; in a grid, by that, a space and the issuer or the expiry.
A series has no tenor before the space."""
Prices = tuple[float, float | None, float | None]
"""The clean price, and the bid and ask whose mid it is."""
Quotes = dict[tuple[int, str], Prices]
"""By day and bond."""
Books = dict[int, dict[str, float]]
"""Notionals, by day and then by bond."""

_TABLES: dict[Kind, Table] = {
    "yields": yields,
    "quotes": quotes,
    "positions": positions,
    "cds-quotes": cds_quotes,
    "swaptions": swaptions,
    "series": series,
}
_ROWS_A_STATEMENT = 500


class View(NamedTuple):
    """A history as it stood at a revision, between two days."""

    name: str
    revision: int
    first: int = 0
    last: int = 10**7

    def holds(self, table: Table) -> ColumnElement[bool]:
        day, removed_in = table.c.day, table.c.removed_in
        inside = (
            day == self.first if self.first == self.last else day.between(self.first, self.last)
        )
        stands = removed_in.is_(None) | (removed_in > self.revision)
        return and_(table.c.name == self.name, table.c.revision <= self.revision, inside, stands)

    def of(self, table: Table, *columns: Any) -> Select[*tuple[Any, ...]]:
        return select(*columns).where(self.holds(table))


def revision_of(
    connection: Connection, kind: Kind, name: str, revision: int | None = None
) -> Record | None:
    query = select(revisions).where(revisions.c.kind == kind, revisions.c.name == name)
    if revision is not None:
        query = query.where(revisions.c.revision == revision)
    return connection.execute(query.order_by(revisions.c.revision.desc()).limit(1)).first()


def latest_revisions(
    connection: Connection, kind: Kind, after: str, limit: int
) -> Sequence[Record]:
    other = revisions.alias()
    newest = select(func.max(other.c.revision)).where(
        other.c.kind == kind, other.c.name == revisions.c.name
    )
    query = select(revisions).where(revisions.c.kind == kind, revisions.c.name > after)
    query = query.where(revisions.c.revision == newest.scalar_subquery())
    return connection.execute(query.order_by(revisions.c.name).limit(limit)).all()


def add_revision(
    connection: Connection, kind: Kind, view: View, summary: str, key: str | None
) -> None:
    row = {
        "kind": kind,
        "name": view.name,
        "revision": view.revision,
        "summary": summary,
        "key": key,
    }
    connection.execute(revisions.insert(), row)


def days_of(
    connection: Connection,
    kind: Kind,
    view: View,
    limit: int,
    *,
    latest: bool = False,
    bonds: Iterable[str] | None = None,
) -> list[int]:
    """The first days that hold data, or the last. `bonds` narrows quotes."""
    table = _TABLES[kind]
    order = table.c.day.desc() if latest else table.c.day
    return list(
        connection.scalars(
            view.of(table, table.c.day)
            .where(_of_bonds(connection, bonds))
            .distinct()
            .order_by(order)
            .limit(limit)
        )
    )


def remove_days(connection: Connection, kind: Kind, view: View, days: Iterable[int]) -> None:
    """From the revision after the view's."""
    table = _TABLES[kind]
    update = table.update().where(view.holds(table)).values(removed_in=view.revision + 1)
    for piece in chunks(days):
        connection.execute(update.where(table.c.day.in_(piece)))


def count_quotes(connection: Connection, view: View, bonds: Iterable[str] | None = None) -> int:
    query = view.of(quotes, quotes.c.day, quotes.c.bond).where(_of_bonds(connection, bonds))
    return int(
        connection.scalar(select(func.count()).select_from(query.distinct().subquery())) or 0
    )


def remove_quotes(connection: Connection, view: View, bonds: Iterable[str] | None) -> None:
    """From the revision after the view's."""
    update = quotes.update().where(view.holds(quotes), _of_bonds(connection, bonds))
    connection.execute(update.values(removed_in=view.revision + 1))


def _of_bonds(connection: Connection, bonds: Iterable[str] | None) -> ColumnElement[bool]:
    return true() if bonds is None else among(connection, quotes.c.bond, bonds)


def read_rates(connection: Connection, view: View, kind: Kind = "yields") -> Rates:
    table = _TABLES[kind]
    query = view.of(table, table.c.day, table.c.rates).order_by(table.c.day, table.c.revision)
    rates: Rates = {}
    for day, stored in connection.execute(query):
        rates.setdefault(day, {}).update(orjson.loads(stored))
    return rates


def add_rates(connection: Connection, view: View, rates: Rates, kind: Kind = "yields") -> None:
    common = {"name": view.name, "revision": view.revision}
    insert_all(
        connection,
        _TABLES[kind],
        ({"day": d, "rates": orjson.dumps(r).decode(), **common} for d, r in rates.items()),
    )


def read_quotes(connection: Connection, view: View, bonds: Iterable[str] | None = None) -> Quotes:
    c = quotes.c
    query = view.of(quotes, c.day, c.bond, c.clean_price, c.bid, c.ask).order_by(c.revision)
    query = query.where(_of_bonds(connection, bonds))
    return {(d, b): (p, bid, ask) for d, b, p, bid, ask in stoppable(connection.execute(query))}


def clean_prices(connection: Connection, view: View, bonds: Iterable[str]) -> dict[str, float]:
    """By bond, in a view of one day."""
    query = view.of(quotes, quotes.c.bond, quotes.c.clean_price).order_by(quotes.c.revision)
    query = query.where(among(connection, quotes.c.bond, bonds))
    return dict(connection.execute(query).all())


def last_quoted(connection: Connection, view: View, bonds: Iterable[str]) -> dict[str, int]:
    """The day of each bond's last quote."""
    query = view.of(quotes, quotes.c.bond, func.max(quotes.c.day)).group_by(quotes.c.bond)
    return dict(connection.execute(query.where(among(connection, quotes.c.bond, bonds))).all())


def quoted_bonds(connection: Connection, view: View) -> set[str]:
    return set(connection.scalars(view.of(quotes, quotes.c.bond).distinct()))


def add_quotes(connection: Connection, view: View, added: Mapping[tuple[int, str], Prices]) -> None:
    """Straight through the driver, since there can be millions and a lock is held."""
    columns = "quotes (name, revision, day, bond, clean_price, bid, ask)"
    pieces = chunks(((*at, *prices) for at, prices in added.items()), _ROWS_A_STATEMENT)
    if connection.dialect.name != "sqlite":
        copy_rows(connection, columns, (view[:2] + row for piece in pieces for row in piece))
        return
    with roomy_cache(connection):
        for piece in pieces:
            row, values = "(?1, ?2, ?, ?, ?, ?, ?)", chain.from_iterable(piece)
            if not any(quote[3] or quote[4] for quote in piece):  # None is slow to bind
                row, values = (
                    "(?1, ?2, ?, ?, ?, NULL, NULL)",
                    chain.from_iterable(q[:3] for q in piece),
                )
            # The transaction rolls back anyway, and OR FAIL spares a journal for each statement.
            insert = f"INSERT OR FAIL INTO {columns} VALUES {', '.join([row] * len(piece))}"
            connection.exec_driver_sql(insert, (view.name, view.revision, *values))


def read_books(connection: Connection, view: View) -> Books:
    c = positions.c
    latest = view.of(positions, c.day, func.max(c.revision)).group_by(c.day)
    query = view.of(positions, c.day, c.notionals).where(tuple_(c.day, c.revision).in_(latest))
    return {day: orjson.loads(book) for day, book in connection.execute(query.order_by(c.day))}


def add_books(connection: Connection, view: View, books: Books) -> None:
    common = {"name": view.name, "revision": view.revision}
    rows = (
        {"day": day, "notionals": orjson.dumps(book).decode(), **common}
        for day, book in books.items()
    )
    insert_all(connection, positions, rows)
