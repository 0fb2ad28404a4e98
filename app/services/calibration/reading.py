"""Read, list and cancel calibration jobs."""

import json
import math
from collections import Counter
from typing import Any

from app.core.errors import NotFound
from app.core.instruments.bonds.selection import LeftOut
from app.core.schema import Fields, Frozen, Label, Notice
from app.services.context import Context, Page, Paging, Queue, Time, page
from app.services.queueing.tasks import Status, family_lock
from app.store import jobs
from app.store.database import Record

PREFIX = "cal_"


class Outcome(Frozen):
    id: str
    name: str | None
    status: Status
    model: str | None
    """The id of the stored model, once the job has succeeded."""
    error: Fields | None
    """A problem document, if it has failed."""


class Child(Outcome):
    bonds: int | None
    """How many its model was fitted to. This and the next two are as in the model's fit."""
    rmse_bp: float | None
    warnings: list[Notice]


class GroupSummary(Frozen):
    """Of a parent's children, so far."""

    statuses: dict[Status, int]
    bonds: int
    rmse_bp: float | None
    """Over the groups, each weighted by its bonds."""
    warnings: dict[str, int]
    """How many groups have each code."""
    bonds_left_out: dict[LeftOut, int]
    """By `callable`, as retired, or for lack of a quote. A group with no bond left has no child."""
    worst_first: list[Child]
    """The failed children, and then the others by falling RMSE."""


class Job(Outcome):
    kind: str
    progress: float
    """From 0 to 1."""
    parent: str | None
    children: list[Child] | None = None
    """Of a job with `group_by`, when it is read by its id."""
    summary: GroupSummary | None = None
    request: Fields
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    key: str | None


class JobQuery(Paging):
    status: Status | None = None
    name: Label | None = None
    parent: Label | None = None
    """List this job's children. Without it, children are left out."""


def _fields(row: Record) -> Fields:
    fields = {name: value for name, value in row._asdict().items() if name in Job.model_fields}
    return fields | {
        name: json.loads(fields[name]) for name in ("error", "request") if fields.get(name)
    }


def job_from(row: Record) -> Job:
    return Job(**_fields(row))


def _unknown(job_id: str) -> NotFound:
    return NotFound("unknown_calibration", f"no calibration has the id {job_id!r}")


def read_job(context: Context, job_id: str) -> Job:
    with context.database.read() as connection:
        if (row := jobs.get(connection, job_id)) is None or not job_id.startswith(PREFIX):
            raise _unknown(job_id)
        fields = _fields(row)
        if fields["request"].get("group_by"):
            fields["children"] = children = list(map(_child, jobs.children(connection, job_id)))
            fields["summary"] = _summary(children, jobs.get(connection, job_id, inputs=True))
    return Job(**fields)


def _child(row: Record) -> Child:
    warnings = json.loads(row.warnings or "[]")
    return Child(**_fields(row), bonds=row.bonds, rmse_bp=row.rmse_bp, warnings=warnings)


def _summary(children: list[Child], parent: Any) -> GroupSummary:
    bonds = sum(child.bonds or 0 for child in children)
    squares = sum((child.bonds or 0) * (child.rmse_bp or 0) ** 2 for child in children)
    codes = Counter(code for child in children for code in {w.code for w in child.warnings})
    return GroupSummary(
        statuses=Counter(child.status for child in children),
        bonds=bonds,
        rmse_bp=math.sqrt(squares / bonds) if bonds else None,
        warnings=dict(sorted(codes.items(), key=lambda item: (-item[1], item[0]))),
        bonds_left_out=json.loads(parent.inputs).get("left_out", {}),
        worst_first=sorted(children, key=lambda child: (not child.error, -(child.rmse_bp or 0))),
    )


def list_jobs(context: Context, query: JobQuery) -> Page[Job]:
    filters = {"parent": query.parent} | query.model_dump(
        include={"status", "name"}, exclude_none=True
    )
    with context.database.read() as connection:
        rows = jobs.newest(connection, filters, query.number(), query.limit + 1)
    return page(rows, query, job_from, lambda row: row.number)


def cancel(context: Context, queue: Queue, job_id: str) -> Job:
    """A job that has ended stays as it is."""
    if not job_id.startswith(PREFIX):
        raise _unknown(job_id)
    with context.database.write(family_lock(job_id)) as connection:
        cancelled = jobs.cancel(connection, job_id)
    if cancelled:
        queue.cancel(cancelled)
    return read_job(context, job_id)
