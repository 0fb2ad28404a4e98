"""Every kind of job, and which of them a task belongs to."""

from functools import partial
from typing import Any

from app.core.estimation.estimate import Progress
from app.services.calibration.kind import CALIBRATIONS
from app.services.context import Context
from app.services.queueing.kind import JobKind, Outcome, outcome_of
from app.services.runs.kind import RUNS

JOB_KINDS: tuple[JobKind[Any], ...] = (CALIBRATIONS, RUNS)


def kind_of(task: str) -> JobKind[Any]:
    return next(kind for kind in JOB_KINDS if task.startswith(kind.prefix))


def compute(context: Context, task: str, progress: Progress) -> Outcome:
    return outcome_of(task, partial(kind_of(task).compute, context, task, progress))
