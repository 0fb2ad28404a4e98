"""The state of the queue and its workers."""

from typing import NamedTuple

from app.services.context import Context
from app.store import jobs, workers
from app.store.tables import now


class QueueState(NamedTuple):
    jobs: dict[str, int]
    oldest_queued_seconds: float


def live_workers(context: Context) -> int:
    with context.database.read() as connection:
        silences = workers.silences(connection).values()
    return sum(silence < context.settings.worker_timeout_seconds for silence in silences)


def queue_state(context: Context) -> QueueState:
    with context.database.read() as connection:
        counts, oldest = jobs.count_by_status(connection), jobs.oldest_queued(connection)
    return QueueState(counts, (now() - oldest).total_seconds() if oldest else 0.0)
