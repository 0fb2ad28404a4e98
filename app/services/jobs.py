"""A job's life after submission: read it, cancel it, and record how it ended."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from app.core.errors import NotFound
from app.core.schema import Frozen, Label
from app.logs import event
from app.services.context import Context, Page, Paging, Queue, Time, page
from app.store import jobs, models
from app.store.database import Record

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Child(Frozen):
    id: str
    name: str | None
    status: Status
    model: str | None
    """The id of the stored model, once the job has succeeded."""
    error: dict[str, Any] | None
    """A problem document, if it has failed."""


class Job(Child):
    kind: str
    progress: float
    """From 0 to 1."""
    parent: str | None
    children: list[Child] | None = None
    """Of a job with `group_by`, when it is read by its id."""
    request: dict[str, Any]
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    key: str | None


class JobQuery(Paging):
    status: Status | None = None
    name: Label | None = None
    parent: Label | None = None
    """List this job's children. Without it, children are left out."""


def _fields(row: Record) -> dict[str, Any]:
    fields = {name: value for name, value in row._asdict().items() if name in Job.model_fields}
    return fields | {
        name: json.loads(fields[name]) for name in ("error", "request") if fields.get(name)
    }


def job_from(row: Record) -> Job:
    return Job(**_fields(row))


def is_open(context: Context, job_id: str) -> bool:
    with context.database.read() as connection:
        row = jobs.get(connection, job_id)
    return row is not None and row.status in jobs.OPEN


def read_job(context: Context, job_id: str) -> Job:
    with context.database.read() as connection:
        if (row := jobs.get(connection, job_id)) is None:
            raise NotFound("unknown_calibration", f"no calibration has the id {job_id!r}")
        fields = _fields(row)
        if fields["request"].get("group_by"):
            fields["children"] = [
                Child(**_fields(child)) for child in jobs.children(connection, job_id)
            ]
    return Job(**fields)


def list_jobs(context: Context, query: JobQuery) -> Page[Job]:
    filters = {"parent": query.parent} | query.model_dump(
        include={"status", "name"}, exclude_none=True
    )
    with context.database.read() as connection:
        rows = jobs.newest(connection, filters, query.number(), query.limit + 1)
    return page(rows, query, job_from, lambda row: row.number)


def cancel(context: Context, queue: Queue, job_id: str) -> Job:
    """A job that has ended stays as it is."""
    with context.database.write() as connection:
        cancelled = jobs.cancel(connection, job_id)
    if cancelled:
        queue.cancel(cancelled)
    return read_job(context, job_id)


def advance(context: Context, job_id: str, progress: float) -> bool:
    """Whether the job is still open."""
    with context.database.write() as connection:
        return jobs.advance(connection, job_id, progress)


def finish(context: Context, job_id: str, outcome: Mapping[str, Any]) -> None:
    """Store the model or the error, unless the job has ended already."""
    with context.database.write() as connection:
        if "error" in outcome:
            if jobs.fail(connection, job_id, outcome["error"]):
                event("job failed", job=job_id, problem=outcome["error"]["type"])
        elif jobs.succeed(connection, job_id, model_id := models.new_id()):
            models.add(connection, {"id": model_id, **outcome["row"]}, outcome["states"])
            event("job succeeded", job=job_id, model=model_id)
