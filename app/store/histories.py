"""Histories' revisions, and the tables that hold a day's values as one JSON object.

A revision holds only what it adds or corrects. One that removes values marks their rows, which
earlier revisions still see.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import orjson
from sqlalchemy import ColumnElement, Connection, Table, and_, func, select, tuple_

from app.store.database import Query, Record, chunks, insert_all
from app.store.tables import history_values, revisions

V = TypeVar("V")
Key = tuple[int, str]
"""A day, and what tells that day's values apart: a bond's id, say, or a tenor."""
ByDay = dict[int, dict[str, V]]


class View(NamedTuple):
    """A history as it stood at a revision, between two days."""

    name: str
    revision: int
    first: int = 0
    last: int = 10**7

    def on(self, day: int) -> "View":
        return self._replace(first=day, last=day)


def revision_of(
    connection: Connection, kind: str, name: str, revision: int | None = None
) -> Record | None:
    query = select(revisions).where(revisions.c.kind == kind, revisions.c.name == name)
    if revision is not None:
        query = query.where(revisions.c.revision == revision)
    return connection.execute(query.order_by(revisions.c.revision.desc()).limit(1)).first()


def latest_revisions(connection: Connection, kind: str, after: str, limit: int) -> Sequence[Record]:
    other = revisions.alias()
    newest = select(func.max(other.c.revision)).where(
        other.c.kind == kind, other.c.name == revisions.c.name
    )
    query = select(revisions).where(revisions.c.kind == kind, revisions.c.name > after)
    query = query.where(revisions.c.revision == newest.scalar_subquery())
    return connection.execute(query.order_by(revisions.c.name).limit(limit)).all()


def add_revision(
    connection: Connection, kind: str, view: View, summary: str, key: str | None
) -> None:
    row = {"kind": kind, "name": view.name, "revision": view.revision, "summary": summary}
    connection.execute(revisions.insert(), row | {"key": key})


class Storage(ABC, Generic[V]):
    """Where one kind of history keeps its values.

    `keys` is a hint that the caller needs no others. A storage may still give them.
    """

    def __init__(self, table: Table, **fixed: str) -> None:
        """`fixed` has the columns that tell this kind's rows from others in the table."""
        self._table, self._fixed = table, fixed

    @abstractmethod
    def read(
        self, connection: Connection, view: View, keys: Collection[str] | None = None
    ) -> dict[Key, V]: ...

    @abstractmethod
    def count(self, connection: Connection, view: View, keys: Collection[str] | None = None) -> int:
        """About how many values `read` would give, found without reading them."""

    @abstractmethod
    def write(
        self, connection: Connection, view: View, changes: Mapping[Key, V], dropped: Collection[Key]
    ) -> None:
        """Make the revision after the view's, which must span these days."""

    def days(
        self,
        connection: Connection,
        view: View,
        limit: int,
        *,
        latest: bool = False,
        keys: Collection[str] | None = None,
    ) -> list[int]:
        """The first days that hold data, or the latest."""
        day = self._table.c.day
        query = self._narrowed(connection, select(day).where(self._holds(view)), keys)
        order = day.desc() if latest else day
        return list(connection.scalars(query.distinct().order_by(order).limit(limit)))

    def _narrowed(
        self, _connection: Connection, query: Query, _keys: Collection[str] | None
    ) -> Query:
        return query

    def _holds(self, view: View) -> ColumnElement[bool]:
        removed_in = self._table.c.removed_in
        return self._ever_held(view) & (removed_in.is_(None) | (removed_in > view.revision))

    def _ever_held(self, view: View) -> ColumnElement[bool]:
        column = self._table.c
        is_one_day = view.first == view.last
        return and_(
            *(column[name] == value for name, value in self._fixed.items()),
            column.name == view.name,
            column.revision <= view.revision,
            column.day == view.first if is_one_day else column.day.between(view.first, view.last),
        )


class DayChanges(Storage[V]):
    """A row for each day and revision, with the values that changed."""

    _LEAST_BYTES_A_VALUE = 16

    def __init__(self, table: Table, column: str, **fixed: str) -> None:
        super().__init__(table, **fixed)
        self._values = table.c[column]

    def by_day(self, connection: Connection, view: View) -> ByDay[V]:
        found: ByDay[V] = {}
        for day, values in connection.execute(self._rows(view)):
            found.setdefault(day, {}).update(orjson.loads(values))
        return found

    def read(
        self, connection: Connection, view: View, _keys: Collection[str] | None = None
    ) -> dict[Key, V]:
        days = self.by_day(connection, view).items()
        return {(day, key): value for day, values in days for key, value in values.items()}

    def count(
        self, connection: Connection, view: View, _keys: Collection[str] | None = None
    ) -> int:
        length = self._rows(view).with_only_columns(func.sum(func.length(self._values)))
        return int(connection.scalar(length.order_by(None)) or 0) // self._LEAST_BYTES_A_VALUE

    def write(
        self, connection: Connection, view: View, changes: Mapping[Key, V], dropped: Collection[Key]
    ) -> None:
        rewritten = self._rewritten_days(changes, dropped)
        stored = self.by_day(connection, view) if rewritten else {}
        rows: ByDay[V] = {day: stored.get(day, {}) for day in rewritten}
        for day, key in dropped:
            del rows[day][key]
        for (day, key), value in changes.items():
            rows.setdefault(day, {})[key] = value

        outdated = self._table.update().where(self._holds(view))
        for days in chunks({day for day, _ in dropped}):
            wanted = self._table.c.day.in_(days)
            connection.execute(outdated.where(wanted).values(removed_in=view.revision + 1))
        common = {"name": view.name, "revision": view.revision + 1, **self._fixed}
        written = (
            {"day": day, self._values.name: orjson.dumps(values).decode(), **common}
            for day, values in rows.items()
            if values
        )
        insert_all(connection, self._table, written)

    def last_changed(self, connection: Connection, view: View) -> dict[str, int]:
        """The revision that last changed each key's value, in a view of one day."""
        column, found, before = self._table.c, dict[str, int](), dict[str, V]()
        query = select(column.revision, self._values).where(self._ever_held(view))
        for revision, text in connection.execute(query.order_by(column.revision)):
            values = orjson.loads(text)
            found |= {key: revision for key, value in values.items() if before.get(key) != value}
            before |= values
        return found

    def _rows(self, view: View) -> Query:
        column = self._table.c
        query = select(column.day, self._values).where(self._holds(view))
        return query.order_by(column.day, column.revision)

    def _rewritten_days(self, _changes: Mapping[Key, V], dropped: Collection[Key]) -> set[int]:
        """The days whose new row holds all their values."""
        return {day for day, _ in dropped}


class WholeDays(DayChanges[V]):
    """Each row holds all of its day's values, so that only the latest is read."""

    def _rows(self, view: View) -> Query:
        column = self._table.c
        latest = select(column.day, func.max(column.revision)).where(self._holds(view))
        is_latest = tuple_(column.day, column.revision).in_(latest.group_by(column.day))
        return super()._rows(view).where(is_latest)

    def _rewritten_days(self, changes: Mapping[Key, V], dropped: Collection[Key]) -> set[int]:
        return {day for day, _ in (*changes, *dropped)}


def in_shared_table(kind: str) -> DayChanges[Any]:
    """For a kind with no table of its own, which then needs no migration."""
    return DayChanges(history_values, "entries", kind=kind)
