"""Calibration jobs."""

from typing import Annotated, cast

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import IdempotencyKey, Ref, answer, reply, with_json
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes
from app.api.waiting import WaitQuery, until_ended
from app.core.calibration.registry import AnyCalibration
from app.core.calibration.shared.request import Calibration
from app.services.calibration import reading as jobs
from app.services.calibration.kind import CALIBRATIONS
from app.services.context import Context, Page
from app.services.queueing import submission

router = APIRouter(prefix="/v1/calibrations", tags=["calibrations"])


@router.post(
    "",
    status_code=202,
    openapi_extra=takes(AnyCalibration, examples.CALIBRATIONS),
    responses=gives(jobs.Job, 202),
)
async def submit_calibration(request: Request, idempotency_key: IdempotencyKey = None) -> Response:
    """Accept a job. With an `Idempotency-Key`, the same request again gives the same job."""

    def submit(context: Context, body: Calibration) -> Response:
        queue, key = request.app.state.queue, request.scope["key"]
        job_id = submission.submit(context, queue, CALIBRATIONS, body, idempotency_key, key)
        return reply(jobs.read_job(context, job_id), 202, f"/v1/calibrations/{job_id}")

    return await with_json(request, WRITES, cast(type[Calibration], AnyCalibration), submit)


@router.get("", responses=gives(Page[jobs.Job]))
async def list_calibrations(request: Request, query: Annotated[jobs.JobQuery, Query()]) -> Response:
    """Newest first."""
    return await answer(request, READS, jobs.list_jobs, query)


@router.get("/{id}", responses=gives(jobs.Job))
async def read_calibration(
    request: Request, id: Ref, query: Annotated[WaitQuery, Query()]
) -> Response:
    await until_ended(request, id, query.wait)
    return await answer(request, READS, jobs.read_job, id)


@router.post("/{id}/cancel", responses=gives(jobs.Job))
async def cancel_calibration(request: Request, id: Ref) -> Response:
    """Stop a job and its children. One that has ended stays as it is."""
    return await answer(request, WRITES, jobs.cancel, request.app.state.queue, id)
