"""Job rows. Every change is guarded by the job still being open, so each can safely run twice."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from app.store.database import Record, among, insert_all
from app.store.tables import jobs, models, now

OPEN = ("queued", "running")
RUN, RUN_PART = "run", "run_part"
"""The kinds of job that are no calibrations."""
_IS_OPEN = jobs.c.status.concat("").in_(OPEN)
"""For jobs that are found by id. Written so that SQLite does not scan the open ones by status."""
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
    query = _SHORT.filter_by(**filters).where(jobs.c.kind.not_in((RUN, RUN_PART)))
    if before is not None:
        query = query.where(jobs.c.number < before)
    return connection.execute(query.order_by(jobs.c.number.desc()).limit(limit)).all()


def with_ids(connection: Connection, job_ids: Iterable[str]) -> dict[str, Record]:
    rows = connection.execute(_SHORT.where(among(connection, jobs.c.id, job_ids)))
    return {row.id: row for row in rows}


def add(connection: Connection, rows: Iterable[dict[str, Any]]) -> None:
    insert_all(connection, jobs, rows)


def open_among(connection: Connection, job_ids: Iterable[str]) -> Sequence[Record]:
    query = select(jobs).where(among(connection, jobs.c.id, job_ids), _IS_OPEN)
    return connection.execute(query.order_by(jobs.c.number)).all()


def children(connection: Connection, parent: str) -> Sequence[Record]:
    """With the `bonds`, `rmse_bp` and `warnings` of their models."""
    of_job = jobs.c.id, jobs.c.name, jobs.c.status, jobs.c.model, jobs.c.error
    query = select(*of_job, models.c.bonds, models.c.rmse_bp, models.c.warnings)
    query = query.outerjoin_from(jobs, models, jobs.c.model == models.c.id)
    return connection.execute(query.where(jobs.c.parent == parent).order_by(jobs.c.number)).all()


def with_live_models(connection: Connection, job_id: str) -> Sequence[Record]:
    """The name, inputs and model of the job or of its children, where that is not retired."""
    query = select(jobs.c.name, jobs.c.inputs, jobs.c.model).join_from(
        jobs, models, jobs.c.model == models.c.id
    )
    wanted = (jobs.c.id == job_id) | (jobs.c.parent == job_id)
    return connection.execute(query.where(wanted, models.c.retired_at.is_(None))).all()


def count_by_status(connection: Connection, **filters: str) -> dict[str, int]:
    query = select(jobs.c.status, func.count()).filter_by(**filters).group_by(jobs.c.status)
    return dict(connection.execute(query).all())


def count_open(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(jobs.c.status.in_(OPEN))).scalar_one()


def oldest_queued(connection: Connection) -> Any:
    return connection.scalar(select(func.min(jobs.c.created_at)).where(jobs.c.status == "queued"))


def advance(connection: Connection, job_ids: Iterable[str], progress: float) -> bool:
    """Whether any of the jobs is still open."""
    started = func.coalesce(jobs.c.started_at, now())
    update = jobs.update().where(among(connection, jobs.c.id, job_ids), _IS_OPEN)
    running = update.values(status="running", progress=progress, started_at=started)
    return connection.execute(running).rowcount > 0


class Ending(NamedTuple):
    job: str
    model: str | None
    error: Mapping[str, Any] | None


def close(connection: Connection, endings: Sequence[Ending]) -> list[Ending]:
    """Those of the jobs that were still open."""
    wanted = among(connection, jobs.c.id, (ending.job for ending in endings))
    ended = jobs.update().where(wanted, _IS_OPEN).values(status="failed", finished_at=now())
    closed = set(connection.scalars(ended.returning(jobs.c.id)))
    endings = [ending for ending in endings if ending.job in closed]
    one = jobs.update().where(jobs.c.id == bindparam("job"))
    if failed := [{"job": e.job, "error": json.dumps(e.error)} for e in endings if e.error]:
        connection.execute(one, failed)
    if succeeded := [{"job": e.job, "model": e.model} for e in endings if not e.error]:
        connection.execute(one.values(status="succeeded", progress=1.0), succeeded)
    return endings


def cancel(connection: Connection, job_id: str) -> list[str]:
    """The ids that were open, among the job and then its children."""
    cancelled: list[str] = []
    for column in (jobs.c.id, jobs.c.parent):
        update = jobs.update().where(column == job_id, jobs.c.status.in_(OPEN)).returning(jobs.c.id)
        cancelled += connection.scalars(update.values(status="cancelled", finished_at=now()))
    return cancelled
