"""Quotes. Each has a row, so that one bond's history can be read without the others'."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection, func, select

from app.core.instruments.bonds.quotes import RateQuote, StoredQuote
from app.core.ticket import stoppable
from app.store.database import Query, Record, among, chunks, copy_rows, insert_all, roomy_cache
from app.store.histories import Key, Storage, View
from app.store.tables import quotes

_ROWS_A_STATEMENT = 500
_COLUMNS = ("day", "bond", "clean_price", "bid", "ask", "quoted_as", "benchmark_bond", "revision")
_QUOTES = select(*(quotes.c[name] for name in _COLUMNS))


def _quote(row: Record) -> StoredQuote:
    _, _, figure, bid, ask, quoted_as, benchmark_bond, _ = row
    return RateQuote(quoted_as, figure, benchmark_bond) if quoted_as else (figure, bid, ask)


class QuoteRows(Storage[StoredQuote]):
    def __init__(self) -> None:
        super().__init__(quotes)

    def read(
        self, connection: Connection, view: View, keys: Collection[str] | None = None
    ) -> dict[Key, StoredQuote]:
        return {
            (row[0], row[1]): _quote(row) for row in stoppable(self._rows(connection, view, keys))
        }

    def of_bonds(
        self, connection: Connection, view: View, meant: Mapping[str, str]
    ) -> dict[Key, StoredQuote]:
        """By day and by the id that `meant` gives for each stored name.

        Of a bond's quotes on one day the latest stored counts, and of those its own id's.
        """
        rows = self._rows(connection, view, meant)
        if any(meant[row[1]] != row[1] for row in rows):
            rows = sorted(
                rows, key=lambda row: (row.revision, meant[row.bond] == row.bond, row.bond)
            )
        return {(row[0], meant[row[1]]): _quote(row) for row in stoppable(rows)}

    def _rows(
        self, connection: Connection, view: View, keys: Collection[str] | None
    ) -> Sequence[Record]:
        query = self._narrowed(connection, _QUOTES.where(self._holds(view)), keys)
        return connection.execute(query.order_by(quotes.c.revision)).all()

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

    def over_benchmarks(self, connection: Connection, view: View) -> set[str]:
        """The names that are quoted at a spread over another bond."""
        query = select(quotes.c.bond).where(self._holds(view), quotes.c.benchmark_bond.is_not(None))
        return set(connection.scalars(query.distinct()))

    def changed_since(
        self, connection: Connection, view: View, revision: int, names: Collection[str] | None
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
        changes: Mapping[Key, StoredQuote],
        dropped: Collection[Key],
    ) -> None:
        names_by_day = defaultdict(list)
        for day, name in dropped:
            names_by_day[day].append(name)
        for day, names in stoppable(names_by_day.items()):
            wanted = self._holds(view.on(day)) & among(connection, quotes.c.bond, names)
            connection.execute(quotes.update().where(wanted).values(removed_in=view.revision + 1))
        rates: list[dict[str, object]] = []

        def prices() -> Iterator[tuple[Any, ...]]:
            for (day, bond), quote in changes.items():
                if isinstance(quote, RateQuote):
                    rates.append(
                        {
                            "day": day,
                            "bond": bond,
                            "clean_price": quote.rate,
                            "quoted_as": quote.quoted_as,
                            "benchmark_bond": quote.benchmark_bond,
                        }
                    )
                else:
                    yield day, bond, *quote

        _insert(connection, view.name, view.revision + 1, prices())
        insert_all(
            connection,
            quotes,
            (row | {"name": view.name, "revision": view.revision + 1} for row in rates),
        )

    def _narrowed(
        self, connection: Connection, query: Query, keys: Collection[str] | None
    ) -> Query:
        return query if keys is None else query.where(among(connection, quotes.c.bond, keys))


def _insert(
    connection: Connection, name: str, revision: int, added: Iterator[tuple[Any, ...]]
) -> None:
    """Write straight through the driver, since there can be millions and a lock is held."""
    columns = "quotes (name, revision, day, bond, clean_price, bid, ask)"
    pieces = chunks(added, _ROWS_A_STATEMENT)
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
