"""What makes a run the official close: reruns, reviews, changes, verification and a signature."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import replies
from app.api.bodies import (
    Body,
    IdempotencyKey,
    Ref,
    answer,
    parse_json,
    reply,
    validated,
    with_body,
)
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes
from app.services.context import Context, Page
from app.services.queueing.submission import submit
from app.services.runs import approving
from app.services.runs.as_input import request_of
from app.services.runs.changes import Change, ChangeQuery, list_changes
from app.services.runs.kind import RUNS
from app.services.runs.plan import RunRequest
from app.services.runs.reading import RunException, read_run
from app.services.runs.verification import Verification, VerificationQuery, verify

router = APIRouter(prefix="/v1/runs/{id}", tags=["runs"])

_SIGNATURE = takes(approving.Signature, {})
_SIGNATURE["requestBody"]["required"] = False


@router.post("/rerun", status_code=202, responses=gives(replies.Run, 202))
async def rerun(request: Request, id: Ref, idempotency_key: IdempotencyKey = None) -> Response:
    """The same request on today's data. A fit whose inputs are the same is not made again."""

    def accepted(context: Context, _body: Body) -> Response:
        asked = validated(RunRequest, request_of(context, id)).as_rerun_of(id)
        run_id = submit(
            context, request.app.state.queue, RUNS, asked, idempotency_key, request.scope["key"]
        )
        return reply(read_run(context, run_id), 202, f"/v1/runs/{run_id}")

    return await with_body(request, WRITES, accepted)


@router.post(
    "/reviews", openapi_extra=takes(approving.Reviews, {}), responses=gives(Page[RunException])
)
async def review_exceptions(request: Request, id: Ref) -> Response:
    """Record that someone has looked at these exceptions."""

    def reviewed(context: Context, body: Body) -> Response:
        given = validated(approving.Reviews, parse_json(body.data, context.settings))
        return reply(approving.review(context, id, given, request.scope["key"]))

    return await with_body(request, WRITES, reviewed)


@router.post("/sign-off", openapi_extra=_SIGNATURE, responses=gives(replies.Run))
async def sign_off(request: Request, id: Ref) -> Response:
    """Make it the official run of its name and date. This needs a key of the scope `approve`."""

    def signed(context: Context, body: Body) -> Response:
        given = validated(
            approving.Signature, parse_json(body.data or b"{}", context.settings) or {}
        )
        return reply(approving.sign_off(context, id, given, request.scope["key"]))

    return await with_body(request, WRITES, signed)


@router.get("/changes", responses=gives(Page[Change]), operation_id="list_changes")
async def changes(request: Request, id: Ref, query: Annotated[ChangeQuery, Query()]) -> Response:
    """The marks that differ from another run's, the largest first."""
    return await answer(request, READS, list_changes, id, query)


@router.get("/verification", responses=gives(Verification))
async def verify_run(
    request: Request, id: Ref, query: Annotated[VerificationQuery, Query()]
) -> Response:
    """The marks against an independent history of quotes, worst first."""
    return await answer(request, READS, verify, id, query)
