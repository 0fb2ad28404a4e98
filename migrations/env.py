"""Alembic's entry point. `obligor serve` hands in its connection; the command line opens one."""

from alembic import context
from sqlalchemy import Connection

from app.settings import Settings
from app.store.database import Database
from app.store.migrate import is_ours
from app.store.tables import metadata


def run(connection: Connection) -> None:
    context.configure(
        connection, target_metadata=metadata, include_name=is_ours, render_as_batch=True
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with Database(Settings().database_url).write(lock="migrations") as opened:
        run(opened)
