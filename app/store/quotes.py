"""Quotes. Each has a row, so that one bond's history can be read without the others'."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import chain

from sqlalchemy import Connection, func, select

from app.core.ticket import stoppable
from app.store.database import Query, among, chunks, copy_rows, roomy_cache
from app.store.histories import Key, Storage, View
from app.store.tables import quotes

Prices = tuple[float, float | None, float | None]
"""The clean price, and the bid and ask whose mid it is."""

_ROWS_A_STATEMENT = 500


class QuoteRows(Storage[Prices]):
    def __init__(self) -> None:
        super().__init__(quotes)

    def read(
        self, connection: Connection, view: View, keys: Collection[str] | None = None
    ) -> dict[Key, Prices]:
        column = quotes.c
        query = select(column.day, column.bond, column.clean_price, column.bid, column.ask)
        query = self._narrowed(connection, query.where(self._holds(view)), keys)
        rows = stoppable(connection.execute(query.order_by(column.revision)))
        return {(day, bond): (price, bid, ask) for day, bond, price, bid, ask in rows}

    def of_bonds(
        self, connection: Connection, view: View, meant: Mapping[str, str]
    ) -> dict[Key, float]:
        """Clean prices, by day and by the id that `meant` gives for each stored name.

        Of a bond's quotes on one day the latest stored counts, and of those its own id's.
        """
        column = quotes.c
        query = select(column.revision, column.day, column.bond, column.clean_price)
        query = self._narrowed(connection, query.where(self._holds(view)), meant)
        rows = connection.execute(query.order_by(column.revision)).all()
        if any(meant[name] != name for _, _, name, _ in rows):
            rows = sorted(rows, key=lambda row: (row[0], meant[row[2]] == row[2], row[2]))
        return {(day, meant[name]): price for _, day, name, price in stoppable(rows)}

    def count(self, connection: Connection, view: View, keys: Collection[str] | None = None) -> int:
        query = select(func.count()).where(self._holds(view))
        return int(connection.scalar(self._narrowed(connection, query, keys)) or 0)

    def last_days(
        self, connection: Connection, view: View, names: Collection[str]
    ) -> dict[str, int]:
        query = select(quotes.c.bond, func.max(quotes.c.day)).where(self._holds(view))
        query = self._narrowed(connection, query, names).group_by(quotes.c.bond)
        return dict(connection.execute(query).all())

    def names(self, connection: Connection, view: View) -> set[str]:
        return set(connection.scalars(select(quotes.c.bond).where(self._holds(view)).distinct()))

    def changed_since(
        self, connection: Connection, view: View, revision: int, names: Collection[str]
    ) -> dict[str, int]:
        """The first day on which each name's quote was added, corrected or removed since then."""
        column = quotes.c
        is_changed = (column.revision > revision) | column.removed_in.between(
            revision + 1, view.revision
        )
        query = select(column.bond, func.min(column.day)).where(self._ever_held(view), is_changed)
        query = self._narrowed(connection, query, names).group_by(column.bond)
        return dict(connection.execute(query).all())

    def write(
        self,
        connection: Connection,
        view: View,
        changes: Mapping[Key, Prices],
        dropped: Collection[Key],
    ) -> None:
        names_by_day = defaultdict(list)
        for day, name in dropped:
            names_by_day[day].append(name)
        for day, names in stoppable(names_by_day.items()):
            wanted = self._holds(view.on(day)) & among(connection, quotes.c.bond, names)
            connection.execute(quotes.update().where(wanted).values(removed_in=view.revision + 1))
        if changes:
            _insert(connection, view.name, view.revision + 1, changes)

    def _narrowed(
        self, connection: Connection, query: Query, keys: Collection[str] | None
    ) -> Query:
        return query if keys is None else query.where(among(connection, quotes.c.bond, keys))


def _insert(connection: Connection, name: str, revision: int, added: Mapping[Key, Prices]) -> None:
    """Write straight through the driver, since there can be millions and a lock is held."""
    columns = "quotes (name, revision, day, bond, clean_price, bid, ask)"
    pieces = chunks(((*key, *prices) for key, prices in added.items()), _ROWS_A_STATEMENT)
    if connection.dialect.name != "sqlite":
        copy_rows(
            connection, columns, ((name, revision, *row) for row in chain.from_iterable(pieces))
        )
        return
    with roomy_cache(connection):
        for piece in pieces:
            row, values = "(?1, ?2, ?, ?, ?, ?, ?)", chain.from_iterable(piece)
            if not any(quote[3] or quote[4] for quote in piece):  # None is slow to bind
                row = "(?1, ?2, ?, ?, ?, NULL, NULL)"
                values = chain.from_iterable(quote[:3] for quote in piece)
            # The transaction rolls back anyway, and OR FAIL spares a journal for each statement.
            insert = f"INSERT OR FAIL INTO {columns} VALUES {', '.join([row] * len(piece))}"
            connection.exec_driver_sql(insert, (name, revision, *values))
