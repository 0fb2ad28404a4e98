"""A worker: it runs jobs, shows that it lives, and takes over from workers that have died."""

import os
import signal
import sys
import threading
import time
import uuid
from contextlib import suppress
from typing import NoReturn

from dbos import DBOS, DBOSPortableJSONSerializer

from app.core.errors import Problem, Unavailable
from app.jobs.pool import ComputePool
from app.jobs.queue import APPLICATION, APPLICATION_VERSION, CALIBRATE, FAN_OUT, DbosQueue
from app.jobs.workflows import register_workflows
from app.logs import configure_logs, event, log
from app.services import jobs
from app.services.context import Context
from app.settings import Settings
from app.store import workers

_BEAT_SECONDS = 1.0
_POLL_SECONDS = 0.1
_KEPT_SECONDS = 60


def run_worker(context: Context, pool: ComputePool, stop: threading.Event) -> NoReturn:
    """Until `stop` or a signal. Jobs in progress pass to the next worker, and start again there."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    worker = f"worker_{uuid.uuid4().hex}"
    DBOS(
        config={
            "name": APPLICATION,
            "system_database_url": context.database.full_url,
            "application_version": APPLICATION_VERSION,
            "executor_id": worker,
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "use_listen_notify": False,
            "log_level": "WARNING",
        }
    )
    configure_logs(context.settings.log_level)
    register_workflows(context, pool)
    threading.Thread(target=_live, args=(context, pool, worker, stop), daemon=True).start()
    while not stop.wait(0.2):
        pass
    with suppress(Unavailable), context.database.write() as connection:
        workers.retire(connection, worker)
    event("worker stopped", worker=worker)
    os._exit(0)  # the engine's threads would go on, and the compute processes end with us


def _live(context: Context, pool: ComputePool, worker: str, stop: threading.Event) -> None:
    try:
        pool.wait_until_warm()
        os.nice(5)
        _beat(context, worker)
        DBOS.launch()
        for name, slots in ((CALIBRATE, context.settings.worker_slots), (FAN_OUT, None)):
            DBOS.register_queue(
                name,
                worker_concurrency=slots,
                polling_interval_sec=_POLL_SECONDS,
                on_conflict="always_update",
            )
    except Exception:
        log.exception("the worker could not start")
        os._exit(1)
    event("worker started", worker=worker, pid=os.getpid(), slots=context.settings.worker_slots)
    trusted_from, queue = 0.0, DbosQueue(context.database)
    while not stop.is_set():
        try:
            began = time.monotonic()
            _beat(context, worker)
            # After an outage or a long wait for the database, every worker looks dead for a moment.
            if time.monotonic() - began > _BEAT_SECONDS:
                trusted_from = time.monotonic() + 3 * _BEAT_SECONDS
            if time.monotonic() > trusted_from:
                _take_over(context, worker)
            _tidy(context, queue)
        except Exception as error:
            log.warning("worker upkeep failed: %s", error)
            trusted_from = time.monotonic() + 3 * _BEAT_SECONDS
        stop.wait(_BEAT_SECONDS)


def _beat(context: Context, worker: str) -> None:
    with context.database.write() as connection:
        workers.beat(connection, worker)


def _take_over(context: Context, worker: str) -> None:
    with context.database.read() as connection:
        silences = workers.silences(connection)
    for other, silence in silences.items():
        if other != worker and silence > context.settings.worker_timeout_seconds:
            recovered = DBOS.recover_workflows([other])
            with context.database.write() as connection:
                workers.forget(connection, other)
            event("worker taken over", worker=other, jobs=len(recovered))


def _tidy(context: Context, queue: DbosQueue) -> None:
    """Close the jobs of workflows that were given up, and delete those that ended a while ago."""
    given_up = ["ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
    for flow in DBOS.list_workflows(
        status=given_up, load_input=False, load_output=False, limit=100
    ):
        problem = Problem(
            "job_abandoned", "the job broke or outlived several workers: submit it again"
        )
        jobs.finish(context, queue, flow.workflow_id, {"error": problem.document()})
        DBOS.delete_workflows([flow.workflow_id])
    ended = DBOS.list_workflows(
        status=["SUCCESS", "CANCELLED"], load_input=False, load_output=False, limit=200
    )
    cutoff = (time.time() - _KEPT_SECONDS) * 1000
    if old := [flow.workflow_id for flow in ended if (flow.updated_at or 0) < cutoff]:
        DBOS.delete_workflows(old)


def _main() -> None:
    """As the child of `obligor serve`, which writes a line once the database is migrated."""
    context, stop = Context.of(Settings()), threading.Event()
    configure_logs(context.settings.log_level)
    pool = ComputePool(context.settings.worker_slots)
    if not sys.stdin.readline():
        return

    def watch() -> None:
        sys.stdin.read()
        stop.set()

    threading.Thread(target=watch, daemon=True).start()
    run_worker(context, pool, stop)


if __name__ == "__main__":
    _main()
