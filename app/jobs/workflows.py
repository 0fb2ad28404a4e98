"""The durable workflows. Every step can run twice, and outlasts an absent database."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from dbos import DBOS
from dbos import error as dbos_error

from app.core.errors import Problem, Unavailable
from app.jobs.pool import ComputePool, ProcessDied
from app.jobs.queue import CALIBRATE, FAN_OUT, DbosQueue
from app.services.context import Context
from app.services.job_kinds import kind_of
from app.services.queueing.kind import Outcome
from app.services.queueing.tasks import advance

T = TypeVar("T")

_ATTEMPTS = 3
_RECOVERIES = 5


async def _patiently(action: Callable[..., T], *arguments: Any) -> T:
    while True:
        try:
            return await asyncio.to_thread(action, *arguments)
        except Unavailable:
            await asyncio.sleep(0.5)


def register_workflows(context: Context, pool: ComputePool) -> None:
    queue = DbosQueue(context.database)

    async def compute(job_id: str) -> Outcome | None:
        deaths = 0
        while deaths < _ATTEMPTS:
            if not await _patiently(advance, context, job_id, 0.0):
                return None
            try:
                outcome = await pool.run(
                    job_id, lambda share: _patiently(advance, context, job_id, share)
                )
            except ProcessDied:
                deaths += 1
                continue
            if "retry" not in outcome:
                return cast(Outcome, outcome)
        detail = f"the compute process died {_ATTEMPTS} times, perhaps for lack of memory"
        return {"error": Problem("compute_died", detail).document()}

    async def finish(job_id: str, outcome: Outcome) -> None:
        await _patiently(kind_of(job_id).store, context, queue, job_id, outcome)

    async def supervise(job_id: str) -> None:
        moved, step = time.monotonic(), kind_of(job_id).supervise
        while (state := await _patiently(step, context, queue, job_id)) != "ended":
            if state == "queued more":
                moved = time.monotonic()
                for name in (CALIBRATE, FAN_OUT):
                    DBOS.wake_queue(name)
                continue
            await asyncio.sleep(min(0.015 + (time.monotonic() - moved) / 50, 0.5))

    @DBOS.workflow(name=CALIBRATE, max_recovery_attempts=_RECOVERIES)
    async def calibrate(job_id: str) -> None:
        seconds = context.settings.max_job_seconds
        try:
            outcome = await DBOS.run_step_async(
                {"name": "compute", "preemptible": True, "timeout_seconds": seconds},
                compute,
                job_id,
            )
        except dbos_error.DBOSStepTimeoutError:
            outcome = {
                "error": context.settings.too_large(
                    "max_job_seconds", "the job's time in seconds"
                ).document()
            }
        if outcome is not None:
            await DBOS.run_step_async({"name": "finish"}, finish, job_id, outcome)
        # The slot is free only once this workflow is recorded as ended, a moment from now.
        for delay in (0.003, 0.01, 0.03):
            asyncio.get_running_loop().call_later(delay, DBOS.wake_queue, CALIBRATE)

    @DBOS.workflow(name=FAN_OUT, max_recovery_attempts=10 * _RECOVERIES)
    async def split(job_id: str) -> None:
        await DBOS.run_step_async({"name": "supervise", "preemptible": True}, supervise, job_id)
