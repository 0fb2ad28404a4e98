"""Accept a job of any kind."""

import uuid
from typing import TypeVar

from sqlalchemy import Connection

from app.core.errors import Busy, Conflict
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.services.queueing.kind import JobKind
from app.store import jobs

R = TypeVar("R")

_NEARLY_FULL = 1000


def submit(
    context: Context,
    queue: Queue,
    kind: JobKind[R],
    request: R,
    idempotency_key: str | None,
    key: str | None,
) -> str:
    """The id of the new job, or of the one that this idempotency key already made."""
    token = idempotency_key and f"{key or ''}/{idempotency_key}"

    def repeated(connection: Connection) -> str | None:
        if not (earlier := jobs.by_idempotency_key(connection, token) if token else None):
            return None
        if not (earlier.id.startswith(kind.prefix) and kind.repeats(connection, earlier, request)):
            detail = f"this Idempotency-Key was used for another request, the job {earlier.id}"
            raise Conflict("idempotency_key_reused", detail, field="Idempotency-Key")
        return str(earlier.id)

    with Snapshot.taken(context) as snapshot:
        if earlier := repeated(snapshot.connection):
            return earlier
        accepted = kind.accept(snapshot, request)
        room = context.settings.max_queue_depth - jobs.count_open(snapshot.connection)

    # Submissions wait for each other only if they have to, so that a frozen one holds up none.
    locks = [f"submissions/{token}"] if token else []
    if room - accepted.jobs < _NEARLY_FULL:
        locks.append("submissions")
    job_id = kind.prefix + uuid.uuid4().hex
    with context.database.write(*locks, patience=kind.patience) as connection:
        if earlier := repeated(connection):
            return earlier
        if (
            depth := jobs.count_open(connection) + accepted.jobs
        ) > context.settings.max_queue_depth:
            detail, limit = context.settings.beyond("max_queue_depth", f"a queue of {depth} jobs")
            raise Busy("queue_full", detail, limit=limit)
        accepted.enqueue(connection, queue, {"id": job_id, "key": key, "idempotency_key": token})
    return job_id
