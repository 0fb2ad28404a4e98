"""Workers' heartbeats, on the database's clock, so that the machines' clocks need not agree."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, cast, func, select

from app.store.tables import workers


def _clock(connection: Connection) -> ColumnElement[Any]:
    if connection.dialect.name == "sqlite":
        return func.julianday("now") * 86400.0
    return cast(func.extract("epoch", func.clock_timestamp()), Double)


def beat(connection: Connection, worker: str) -> None:
    update = workers.update().where(workers.c.id == worker).values(seen_at=_clock(connection))
    if not connection.execute(update).rowcount:
        connection.execute(workers.insert().values(id=worker, seen_at=_clock(connection)))


def retire(connection: Connection, worker: str) -> None:
    """Look long dead, so that the next worker takes over the jobs at once."""
    connection.execute(workers.update().where(workers.c.id == worker).values(seen_at=0.0))


def forget(connection: Connection, worker: str) -> None:
    connection.execute(workers.delete().where(workers.c.id == worker))


def silences(connection: Connection) -> dict[str, float]:
    """Seconds since each worker was last seen."""
    query = select(workers.c.id, _clock(connection) - workers.c.seen_at)
    return dict(connection.execute(query).all())
