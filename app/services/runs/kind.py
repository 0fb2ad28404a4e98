"""Runs as a kind of job. Its tasks are the parts of its book."""

from sqlalchemy import Connection

from app.core.estimation.estimate import Progress
from app.logs import event
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.services.queueing.kind import Accepted, JobKind, Outcome, State
from app.services.queueing.tasks import family_lock
from app.services.runs.marking import mark_part
from app.services.runs.plan import RUN_PREFIX, RunRequest
from app.services.runs.steps import advance
from app.services.runs.submission import accept_run, digest_of
from app.store import jobs, runs
from app.store.database import UPLOAD_PATIENCE, Record


class Runs(JobKind[RunRequest]):
    prefix = RUN_PREFIX
    patience = UPLOAD_PATIENCE

    def accept(self, snapshot: Snapshot, request: RunRequest) -> Accepted:
        return accept_run(snapshot, request)

    def repeats(self, connection: Connection, earlier: Record, request: RunRequest) -> bool:
        run = runs.get(connection, earlier.id)
        return run is not None and run.digest == digest_of(request)

    def compute(self, context: Context, task: str, _progress: Progress) -> Outcome:
        mark_part(context, task)
        return {"jobs": {}}

    def store(self, context: Context, _queue: Queue, task: str, outcome: Outcome) -> None:
        """A part stores its own marks, so only a failure is left to record."""
        if error := outcome.get("error"):
            with context.database.write(family_lock(task)) as connection:
                if jobs.close(connection, [jobs.Ending(task, None, error)]):
                    event("job failed", job=task, problem=error["type"])

    def supervise(self, context: Context, queue: Queue, job_id: str) -> State:
        return advance(context, queue, job_id)


RUNS = Runs()
