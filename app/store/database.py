"""Connections to SQLite or Postgres, and the few places where the two differ."""

import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

import orjson
import psycopg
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
    true,
)

from app.core.errors import Invalid, Unavailable
from app.core.ticket import checkpoint
from app.store.postgres import PATIENCE_SECONDS, postgres_engine

T = TypeVar("T")
Record = Row[*tuple[Any, ...]]
Query = Select[*tuple[Any, ...]]

UPLOAD_PATIENCE = 30.0
"""An upload compares its values with the stored ones between two statements."""
_AWAY = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
_CHUNK = 5000
_SQLITE_WAIT_SECONDS = 60.0


class DatabaseAway(Unavailable):
    """`reason` is the driver's. It can name hosts, so it is for the operator and not the caller."""

    def __init__(self, error: Exception) -> None:
        self.reason = " ".join(str(getattr(error, "orig", None) or error).split())
        self.is_busy = "database is locked" in self.reason or "lock timeout" in self.reason
        state = "is busy with another write" if self.is_busy else "does not answer"
        super().__init__("database_unavailable", f"the database {state}: try again shortly")


class Database:
    def __init__(self, url: str) -> None:
        try:
            self.url = make_url(url.replace("postgres://", "postgresql://", 1))
        except (exc.ArgumentError, ValueError):
            raise Invalid("bad_setting", "OBLIGOR_DATABASE_URL is not a SQLAlchemy URL") from None
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite and self.url.database not in (None, "", ":memory:"):
            options = {"timeout": _SQLITE_WAIT_SECONDS}
            self.engine = create_engine(self.url, connect_args=options, max_overflow=-1)
            event.listen(self.engine, "connect", _enforce_foreign_keys)
            self._reader = self.engine
        elif self.url.get_backend_name() == "postgresql":
            self.url = self.url.set(drivername="postgresql+psycopg")
            self.engine = postgres_engine(self.url)
            self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        else:
            raise Invalid("bad_setting", "OBLIGOR_DATABASE_URL must name a SQLite file or Postgres")

    @property
    def full_url(self) -> str:
        return self.url.render_as_string(hide_password=False)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """No snapshot is held: what is stored never changes, and readers pin its revisions."""
        with outages(), self._reader.connect() as connection:
            yield connection

    @contextmanager
    def write(
        self, *locks: str, patience: float = PATIENCE_SECONDS, wait: float = _SQLITE_WAIT_SECONDS
    ) -> Iterator[Connection]:
        """One transaction. Those that name the same lock take turns, as all do on SQLite.

        On Postgres, a holder that has been idle for `patience` seconds is ended, and the wait lasts
        twice that. On SQLite nothing can end a holder, and the wait lasts `wait` seconds.
        """
        with outages(), self.engine.connect() as connection:
            try:
                if self.is_sqlite:
                    _take_sqlite_turn(connection, wait)
                else:
                    _take_postgres_locks(connection, locks, patience)
                yield connection
                checkpoint()
            except BaseException:
                with suppress(exc.DBAPIError):
                    connection.rollback()
                raise
            connection.commit()


@contextmanager
def outages() -> Iterator[None]:
    try:
        yield
    except (exc.DBAPIError, exc.TimeoutError) as error:
        if isinstance(error, _AWAY) or error.connection_invalidated:
            raise DatabaseAway(error) from error
        raise


def _take_sqlite_turn(connection: Connection, seconds: float) -> None:
    """In short waits, between which the work can be stopped."""
    deadline = time.monotonic() + seconds
    connection.exec_driver_sql("PRAGMA busy_timeout = 200")
    try:
        while True:
            checkpoint()
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                return
            except exc.OperationalError as error:
                if time.monotonic() > deadline or not DatabaseAway(error).is_busy:
                    raise
    finally:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * _SQLITE_WAIT_SECONDS:.0f}")


def _take_postgres_locks(connection: Connection, locks: Sequence[str], patience: float) -> None:
    limit = func.set_config("lock_timeout", f"{2 * patience:.0f}s", true())
    taken = [func.pg_advisory_xact_lock(zlib.crc32(lock.encode())) for lock in locks]
    driver: Any = connection.connection.driver_connection
    driver.patience = patience
    try:
        connection.execute(select(limit, *taken))
    finally:
        driver.patience = PATIENCE_SECONDS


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


@contextmanager
def roomy_cache(connection: Connection) -> Iterator[None]:
    """SQLite's usual 2 MB would spill the pages of a large insert to disk many times each."""
    if connection.dialect.name != "sqlite":
        yield
        return
    connection.exec_driver_sql("PRAGMA cache_size = -65536")
    try:
        yield
    finally:
        connection.exec_driver_sql("PRAGMA cache_size = -2000")


def copy_rows(connection: Connection, columns: str, rows: Iterable[Sequence[Any]]) -> None:
    """Postgres's COPY, which SQLAlchemy does not offer."""
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor().copy(f"COPY {columns} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    except psycopg.OperationalError as error:
        connection.invalidate()
        raise DatabaseAway(error) from error


def chunks(values: Iterable[T], size: int = _CHUNK) -> Iterator[Sequence[T]]:
    """Pieces small enough to bind as the parameters of one statement."""
    remaining = iter(values)
    while piece := list(islice(remaining, size)):
        checkpoint()
        yield piece


def insert_all(connection: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    for piece in chunks(rows):
        connection.execute(table.insert(), piece)
