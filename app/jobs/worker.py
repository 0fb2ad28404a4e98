"""A worker: it runs jobs, shows that it lives, and takes over from workers that have died."""

import math
import os
import re
import signal
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from dbos import DBOS

from app.core.errors import Problem, Unavailable
from app.jobs import engine
from app.jobs.pool import ComputePool
from app.jobs.queue import DbosQueue
from app.jobs.workflows import register_workflows
from app.logs import configure_logs, event, log
from app.services.context import Context
from app.services.health import beat
from app.services.job_kinds import kind_of
from app.store import workers
from app.store.database import DatabaseAway

_BEAT_SECONDS = 1.0
_KEPT_SECONDS = 60
_LEAVING_SECONDS = 4
_WRONG_SETTING = re.compile("does not exist|no such database|authentication failed|unable to open")


def run_worker(context: Context, pool: ComputePool, stop: threading.Event) -> NoReturn:
    """Until `stop` or a signal. Jobs in progress pass to the next worker, and start again there."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    worker = f"worker_{uuid.uuid4().hex}"
    dbos = engine.configure(context.database, worker)
    configure_logs(context.settings.log_level)
    register_workflows(context, pool)
    threading.Thread(target=_live, args=(context, pool, dbos, worker, stop), daemon=True).start()
    while not stop.wait(0.2):
        pass
    leaving = threading.Thread(target=_leave, args=(context, worker), daemon=True)
    leaving.start()
    leaving.join(_LEAVING_SECONDS)
    event("worker stopped", worker=worker)
    os._exit(0)  # the engine's threads would go on, and the compute processes end with us


def _leave(context: Context, worker: str) -> None:
    with suppress(Unavailable), context.database.write() as connection:
        engine.excuse_attempts(connection, worker)
        workers.retire(connection, worker)


def outlast(action: Callable[[], None], seconds: float = math.inf) -> None:
    """Try it until the database answers, for so long. A wrong name or password is no outage."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return action()
        except DatabaseAway as away:
            if time.monotonic() > deadline or _WRONG_SETTING.search(away.reason):
                raise
            log.warning("waiting for the database", extra={"fields": {"reason": away.reason}})
            time.sleep(_BEAT_SECONDS)


class _Heart:
    """It beats in a thread of its own, so that no other wait makes the worker look dead."""

    def __init__(self, context: Context, worker: str) -> None:
        self._context, self._worker = context, worker
        self._last, self._steady_from = time.monotonic(), 0.0

    def beat(self) -> None:
        beat(self._context, self._worker)
        if (now := time.monotonic()) - self._last > 2 * _BEAT_SECONDS:
            self._steady_from = now + 4 * _BEAT_SECONDS
        self._last = now

    def is_steady(self) -> bool:
        """After an outage or a long wait for the database, every worker looks dead for a moment."""
        return self._steady_from < time.monotonic() < self._last + 2 * _BEAT_SECONDS


def _repeat(action: Callable[[], None], stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            action()
        except Exception as error:
            log.warning("worker upkeep failed: %s", getattr(error, "reason", error))
        stop.wait(_BEAT_SECONDS)


def _live(
    context: Context, pool: ComputePool, dbos: DBOS, worker: str, stop: threading.Event
) -> None:
    try:
        pool.wait_until_warm()
        os.nice(5)
        heart = _Heart(context, worker)
        outlast(heart.beat)
        threading.Thread(target=_repeat, args=(heart.beat, stop), daemon=True).start()
        engine.launch(dbos, context.settings.worker_slots)
    except Exception:
        log.exception("the worker could not start")
        os._exit(1)
    event("worker started", worker=worker, pid=os.getpid(), slots=context.settings.worker_slots)
    queue = DbosQueue(context.database)

    def keep_up() -> None:
        _take_over(context, worker, heart)
        _tidy(context, queue)

    _repeat(keep_up, stop)


def _take_over(context: Context, worker: str, heart: _Heart) -> None:
    """From the silent workers, and from one that was given up, woke, took jobs and died."""
    running = DBOS.list_workflows(status="PENDING", load_input=False, load_output=False)
    with context.database.read() as connection:
        silences = workers.silences(connection)
    unknown = dict.fromkeys((flow.executor_id for flow in running if flow.executor_id), math.inf)
    for other, silence in (unknown | silences).items():
        if (
            other != worker
            and silence > context.settings.worker_timeout_seconds
            and heart.is_steady()
        ):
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
        kind_of(flow.workflow_id).store(
            context, queue, flow.workflow_id, {"error": problem.document()}
        )
        DBOS.delete_workflows([flow.workflow_id])
    ended = DBOS.list_workflows(
        status=["SUCCESS", "CANCELLED"], load_input=False, load_output=False, limit=200
    )
    cutoff = (time.time() - _KEPT_SECONDS) * 1000
    if old := [flow.workflow_id for flow in ended if (flow.updated_at or 0) < cutoff]:
        DBOS.delete_workflows(old)
