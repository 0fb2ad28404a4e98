"""Check a run's marks as one book, however it was cut into parts."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from app.core.portfolio.mark_checks import Checks, Finding, MarkFigures, Origins, failed_fit
from app.core.pricing.results import Cells
from app.formats.replies.packed import unpack_columns
from app.services.context import Context
from app.services.runs.marking import priced_part
from app.services.runs.marks import stored_marks
from app.store import jobs, runs
from app.store.database import Record


def findings_of(context: Context, run: Record, steps: Sequence[Record]) -> list[Finding]:
    with context.database.read() as connection, np.errstate(all="ignore"):
        parts = runs.parts(connection, [run.id], "marks", "origins")
        # A part that an earlier release priced has no origins.
        origins = [
            part.origins or priced_part(context, run.id, part.part).origins for part in parts
        ]
        marks = MarkFigures(**_joined([part.marks for part in parts]))
        order = np.argsort([bond or "" for bond in marks.id.tolist()], kind="stable")
        last = runs.get(connection, run.previous) if run.previous else None
        last_parts = runs.parts(connection, [last.id] if last else [])
        checks = Checks(
            marks.take(order),
            Origins(**{name: cells[order] for name, cells in _joined(origins).items()}),
            stored_marks(connection, last_parts, marks.id[order].tolist()),
            run.day - last.day if last else 0,
        )
        return [*_failed_fits(connection, steps), *checks.findings()]


def _joined(packed: Sequence[bytes]) -> dict[str, Cells]:
    parts = list(map(unpack_columns, packed))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _failed_fits(connection: Connection, steps: Sequence[Record]) -> Iterator[Finding]:
    failed = [job.id for step in steps for job in jobs.children(connection, step.id) if job.error]
    for job in filter(None, (jobs.get(connection, job_id, inputs=True) for job_id in failed)):
        bonds = list(json.loads(job.inputs).get("bonds", ()))
        yield failed_fit(job.name, json.loads(job.error)["detail"], bonds)
