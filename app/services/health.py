"""The state of the queue and its workers."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from app.services.context import Context
from app.store import jobs, workers
from app.store.database import DatabaseAway
from app.store.tables import now


class QueueState(NamedTuple):
    jobs: dict[str, int]
    oldest_queued_seconds: float


def _waiting_mark(context: Context) -> Path:
    """SQLite has one writer. A worker that a long upload keeps out touches this file instead."""
    return Path(f"{context.database.url.database}.waiting")


def beat(context: Context, worker: str) -> None:
    """Show that the worker lives."""
    while True:
        try:
            with context.database.write(wait=1) as connection:
                workers.beat(connection, worker)
            return
        except DatabaseAway as away:
            if not (away.is_busy and context.database.is_sqlite):
                raise
            _waiting_mark(context).touch()


def live_workers(context: Context) -> int:
    with context.database.read() as connection:
        silences = workers.silences(connection).values()
    timeout = context.settings.worker_timeout_seconds
    live = sum(silence < timeout for silence in silences)
    if not live and context.database.is_sqlite:
        with suppress(FileNotFoundError):
            return int(time.time() - _waiting_mark(context).stat().st_mtime < timeout)
    return live


def queue_state(context: Context) -> QueueState:
    with context.database.read() as connection:
        counts, oldest = jobs.count_by_status(connection), jobs.oldest_queued(connection)
    return QueueState(counts, (now() - oldest).total_seconds() if oldest else 0.0)
