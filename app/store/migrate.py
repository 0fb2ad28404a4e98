"""Bring a database to this version's schema. Any number of processes may do so at once."""

import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from filelock import FileLock
from sqlalchemy import func, select

from app.core.errors import Invalid
from app.store.database import Database
from app.store.tables import metadata

_LOCK = zlib.crc32(b"migrations")
_PACKAGE = Path(__file__).parents[1]


def alembic_config() -> Config:
    """The wheel holds the migrations inside the package; a checkout, beside it."""
    installed = _PACKAGE / "migrations"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@contextmanager
def migration_lock(database: Database) -> Iterator[None]:
    """Held while migrations run on other connections.

    SQLite needs a lock outside the database: switching to WAL does not wait for its turn. On
    Postgres it is a transaction's, which holds behind PgBouncer. Neither its holder nor a waiter
    may keep a snapshot, because building an index concurrently waits for those to end.
    """
    if database.is_sqlite:
        with FileLock(f"{database.url.database}.lock"):
            yield
        return
    while True:
        with database.write() as connection:
            if connection.scalar(select(func.pg_try_advisory_xact_lock(_LOCK))):
                connection.exec_driver_sql(
                    "SHOW lock_timeout"
                )  # ends the last statement's snapshot
                yield
                return
        time.sleep(0.1)


def migrate(database: Database) -> None:
    """The caller holds the `migration_lock`."""
    if database.is_sqlite:
        with database.read() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    with database.write() as connection:
        config = alembic_config()
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            detail = f"the database was written by a later version of Obligor: {error}"
            raise Invalid("unknown_schema", detail) from None


def is_ours(name: str | None, kind: str, _parents: object) -> bool:
    """Hides the job engine's tables, which share the database, from Alembic's autogenerate."""
    return kind != "table" or name in metadata.tables
