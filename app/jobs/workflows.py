"""The durable workflows. Every step can run twice, and outlasts an absent database."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, TypeVar

from dbos import DBOS
from dbos import error as dbos_error

from app.core.errors import Problem, Unavailable
from app.jobs.pool import ComputePool, ProcessDied
from app.jobs.queue import CALIBRATE, FAN_OUT, DbosQueue
from app.services.calibration import fan_out
from app.services.calibration import reading as jobs
from app.services.context import Context
from app.services.queueing.tasks import is_of_a_run
from app.services.runs import steps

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

    async def compute(job_id: str) -> dict[str, Any] | None:
        deaths = 0
        while deaths < _ATTEMPTS:
            if not await _patiently(jobs.advance, context, job_id, 0.0):
                return None
            try:
                outcome = await pool.run(
                    job_id, lambda share: _patiently(jobs.advance, context, job_id, share)
                )
            except ProcessDied:
                deaths += 1
                continue
            if "retry" not in outcome:
                return outcome
        detail = f"the compute process died {_ATTEMPTS} times, perhaps for lack of memory"
        return {"error": Problem("compute_died", detail).document()}

    async def finish(job_id: str, outcome: dict[str, Any]) -> None:
        await _patiently(jobs.finish, context, queue, job_id, outcome)

    async def supervise_run(run_id: str) -> None:
        moved = time.monotonic()
        while (state := await _patiently(steps.advance, context, queue, run_id)) != "ended":
            if state == "queued more":
                moved = time.monotonic()
                for name in (CALIBRATE, FAN_OUT):
                    DBOS.wake_queue(name)
            await asyncio.sleep(min(0.03 + (time.monotonic() - moved) / 50, 0.5))

    async def supervise_children(job_id: str) -> None:
        await _patiently(fan_out.spawn_children, context, queue, job_id)
        DBOS.wake_queue(CALIBRATE)
        began = time.monotonic()
        while not await _patiently(fan_out.gather_children, context, job_id):
            await asyncio.sleep(min(0.05 + (time.monotonic() - began) / 50, 0.5))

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
        supervise = supervise_run if is_of_a_run(job_id) else supervise_children
        await DBOS.run_step_async({"name": "supervise", "preemptible": True}, supervise, job_id)
