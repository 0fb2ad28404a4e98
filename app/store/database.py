"""Connections to SQLite or Postgres, and the few places where the two differ."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import orjson
from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Table,
    any_,
    create_engine,
    event,
    exc,
    func,
    literal,
    make_url,
    select,
)

from app.core.errors import Invalid, Unavailable

T = TypeVar("T")
Record = Row[*tuple[Any, ...]]
Query = Select[*tuple[Any, ...]]

_AWAY = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
_CHUNK = 5000


class Database:
    def __init__(self, url: str) -> None:
        try:
            self.url = make_url(url.replace("postgres://", "postgresql://", 1))
        except (exc.ArgumentError, ValueError):
            raise Invalid("bad_setting", "OBLIGOR_DATABASE_URL is not a SQLAlchemy URL") from None
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite and self.url.database not in (None, "", ":memory:"):
            self.engine = create_engine(self.url, connect_args={"timeout": 60}, max_overflow=-1)
            event.listen(self.engine, "connect", _enforce_foreign_keys)
            self._reader = self.engine
        elif self.url.get_backend_name() == "postgresql":
            self.url = self.url.set(drivername="postgresql+psycopg")
            options = {"connect_timeout": 3, "prepare_threshold": None}
            self.engine = create_engine(
                self.url, connect_args=options, pool_pre_ping=True, max_overflow=15
            )
            self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        else:
            raise Invalid("bad_setting", "OBLIGOR_DATABASE_URL must name a SQLite file or Postgres")

    @property
    def full_url(self) -> str:
        return self.url.render_as_string(hide_password=False)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """No snapshot is held: what is stored never changes, and readers pin its revisions."""
        try:
            with self._reader.connect() as connection:
                yield connection
        except _AWAY as error:
            raise _away() from error

    @contextmanager
    def write(self, lock: str | None = None) -> Iterator[Connection]:
        """One transaction. Those that name the same `lock` take turns, as all do on SQLite."""
        try:
            with self.engine.begin() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                elif lock:
                    connection.execute(
                        select(func.pg_advisory_xact_lock(zlib.crc32(lock.encode())))
                    )
                yield connection
        except _AWAY as error:
            raise _away() from error


def _away() -> Unavailable:
    return Unavailable("database_unavailable", "the database does not answer: try again shortly")


def _enforce_foreign_keys(connection: Any, _record: Any) -> None:
    connection.execute("PRAGMA foreign_keys=ON")


def among(
    connection: Connection, column: ColumnElement[str], values: Iterable[str]
) -> ColumnElement[bool]:
    """`column IN values`, with any number of values bound as one parameter.

    Postgres gets an array: it can plan a subquery as a nested loop when a table has just been
    filled and has no statistics. No id or name holds a control character.
    """
    if connection.dialect.name == "sqlite":
        text = literal(orjson.dumps(list(values)).decode())
        return column.in_(select(func.json_each(text).table_valued("value").c.value))
    return column == any_(func.string_to_array("\x1f".join(values), "\x1f"))


def chunks(values: Iterable[T], size: int = _CHUNK) -> Iterator[Sequence[T]]:
    """Pieces small enough to bind as the parameters of one statement."""
    remaining = iter(values)
    while piece := list(islice(remaining, size)):
        yield piece


def insert_all(connection: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    for piece in chunks(rows):
        connection.execute(table.insert(), piece)
