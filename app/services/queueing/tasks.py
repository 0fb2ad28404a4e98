"""A task is what a compute process does at a time: one job, or a row of a parent's children."""

import re
from typing import Literal

from app.services.context import Context
from app.store import jobs

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_SEVERAL = re.compile(r"(.+)\.(\d+)-(\d+)")


def child_id(parent: str, number: int) -> str:
    return f"{parent}.{number}"


def task_id(parent: str, first: int, last: int) -> str:
    """Of the children with these numbers, and those between."""
    return child_id(parent, first) if first == last else f"{parent}.{first}-{last}"


def jobs_in(task: str) -> list[str]:
    if not (run := _SEVERAL.fullmatch(task)):
        return [task]
    return [child_id(run[1], number) for number in range(int(run[2]), int(run[3]) + 1)]


def family_lock(task: str) -> str:
    """Writes to a parent and its children take turns, since they touch rows in any order."""
    return f"jobs/{task.partition('.')[0]}"


def is_open(context: Context, job_id: str) -> bool:
    with context.database.read() as connection:
        row = jobs.get(connection, job_id)
    return row is not None and row.status in jobs.OPEN


def advance(context: Context, task: str, progress: float) -> bool:
    """Record its progress, and tell whether any of its jobs is still open."""
    with context.database.write(family_lock(task)) as connection:
        return jobs.advance(connection, jobs_in(task), progress)
