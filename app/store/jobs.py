"""Job rows. Every change is guarded by the job still being open, so each can safely run twice."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, func, select

from app.store.database import Record
from app.store.tables import jobs, now

OPEN = ("queued", "running")
_SHORT = select(*(column for column in jobs.c if column.name != "inputs"))


def get(connection: Connection, job_id: str, *, inputs: bool = False) -> Record | None:
    return connection.execute(
        (select(jobs) if inputs else _SHORT).where(jobs.c.id == job_id)
    ).first()


def by_idempotency_key(connection: Connection, key: str) -> Record | None:
    return connection.execute(_SHORT.where(jobs.c.idempotency_key == key)).first()


def newest(
    connection: Connection, filters: Mapping[str, str | None], before: int | None, limit: int
) -> Sequence[Record]:
    query = _SHORT.filter_by(**filters)
    if before is not None:
        query = query.where(jobs.c.number < before)
    return connection.execute(query.order_by(jobs.c.number.desc()).limit(limit)).all()


def children(connection: Connection, parent: str) -> Sequence[Record]:
    columns = jobs.c.id, jobs.c.name, jobs.c.status, jobs.c.model, jobs.c.error
    return connection.execute(
        select(*columns).where(jobs.c.parent == parent).order_by(jobs.c.number)
    ).all()


def count_by_status(connection: Connection, **filters: str) -> dict[str, int]:
    query = select(jobs.c.status, func.count()).filter_by(**filters).group_by(jobs.c.status)
    return dict(connection.execute(query).all())


def count_open(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(jobs.c.status.in_(OPEN))).scalar_one()


def oldest_queued(connection: Connection) -> Any:
    return connection.scalar(select(func.min(jobs.c.created_at)).where(jobs.c.status == "queued"))


def _update_open(connection: Connection, job_id: str, **values: Any) -> bool:
    update = jobs.update().where(jobs.c.id == job_id, jobs.c.status.in_(OPEN))
    return connection.execute(update.values(**values)).rowcount == 1


def advance(connection: Connection, job_id: str, progress: float) -> bool:
    """Whether the job is still open."""
    started = func.coalesce(jobs.c.started_at, now())
    return _update_open(connection, job_id, status="running", progress=progress, started_at=started)


def succeed(connection: Connection, job_id: str, model: str | None) -> bool:
    return _update_open(
        connection, job_id, status="succeeded", progress=1.0, model=model, finished_at=now()
    )


def fail(connection: Connection, job_id: str, problem: Mapping[str, Any]) -> bool:
    return _update_open(
        connection, job_id, status="failed", error=json.dumps(problem), finished_at=now()
    )


def cancel(connection: Connection, job_id: str) -> list[str]:
    """The ids that were open, among the job and then its children."""
    cancelled: list[str] = []
    for column in (jobs.c.id, jobs.c.parent):
        update = jobs.update().where(column == job_id, jobs.c.status.in_(OPEN)).returning(jobs.c.id)
        cancelled += connection.scalars(update.values(status="cancelled", finished_at=now()))
    return cancelled
