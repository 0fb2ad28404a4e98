"""Bring a database to this version's schema. Any number of processes may do so at once."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from filelock import FileLock

from app.core.errors import Invalid
from app.store.database import Database
from app.store.tables import metadata

_PACKAGE = Path(__file__).parents[1]


def alembic_config() -> Config:
    """The wheel holds the migrations inside the package; a checkout, beside it."""
    installed = _PACKAGE / "migrations"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migration_lock(database: Database) -> AbstractContextManager[object]:
    """SQLite needs a lock outside the database: switching to WAL does not wait for its turn."""
    return FileLock(f"{database.url.database}.lock") if database.is_sqlite else nullcontext()


def migrate(database: Database) -> None:
    with migration_lock(database):
        if database.is_sqlite:
            with database.read() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
        with database.write(lock="migrations") as connection:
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
