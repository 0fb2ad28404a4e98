"""End-of-day runs."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api import examples, replies
from app.api.bodies import (
    Body,
    IdempotencyKey,
    Ref,
    answer,
    context_of,
    parse_json,
    reply,
    validated,
    with_body,
)
from app.api.lanes import READS, WRITES, in_lane
from app.api.openapi import gives, takes
from app.api.price_bodies import MEDIA_TYPES, Format, reply_format
from app.api.waiting import WaitQuery, until_ended
from app.core.errors import Invalid
from app.core.pricing.measures import MEASURES
from app.formats.replies.as_arrow import write_arrow
from app.formats.replies.as_csv import stamp_of, write_csv
from app.formats.replies.as_json import write_json
from app.services.context import Context, Page
from app.services.pricing.prices import Pricing
from app.services.queueing import submission
from app.services.runs import reading, steps
from app.services.runs.kind import RUNS
from app.services.runs.plan import RunRequest
from app.services.runs.workbook import write_run
from app.settings import MEGABYTE

router = APIRouter(prefix="/v1/runs", tags=["runs"])

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_IN_MEMORY = 8 * MEGABYTE


class ResultQuery(reading.ResultQuery):
    format: Format | Literal["xlsx"] | None = None


@router.post(
    "",
    status_code=202,
    openapi_extra=takes(RunRequest, examples.RUNS),
    responses=gives(replies.Run, 202),
)
async def submit_run(request: Request, idempotency_key: IdempotencyKey = None) -> Response:
    """Accept a run. With an `Idempotency-Key`, the same request again gives the same run."""

    def submit(context: Context, body: Body) -> Response:
        asked = validated(RunRequest, parse_json(body.data, context.settings))
        queue, key = request.app.state.queue, request.scope["key"]
        run_id = submission.submit(context, queue, RUNS, asked, idempotency_key, key)
        return reply(reading.read_run(context, run_id), 202, f"/v1/runs/{run_id}")

    return await with_body(request, WRITES, submit)


@router.get("", responses=gives(Page[replies.RunSummary]))
async def list_runs(request: Request, query: Annotated[reading.RunQuery, Query()]) -> Response:
    """The latest date first, and of one date the newest."""
    return await answer(request, READS, reading.list_runs, query)


@router.get("/{id}", responses=gives(replies.Run))
async def read_run(request: Request, id: Ref, query: Annotated[WaitQuery, Query()]) -> Response:
    """Its steps, their models, and its totals."""
    await until_ended(request, id, query.wait)
    return await answer(request, READS, reading.read_run, id)


@router.post("/{id}/cancel", responses=gives(replies.Run))
async def cancel_run(request: Request, id: Ref) -> Response:
    """Stop a run and its steps. One that has ended stays as it is."""
    await in_lane(
        request, WRITES, lambda: steps.cancel(context_of(request), request.app.state.queue, id)
    )
    return await answer(request, READS, reading.read_run, id)


@router.get("/{id}/exceptions", responses=gives(Page[reading.RunException]))
async def list_exceptions(
    request: Request, id: Ref, query: Annotated[reading.ExceptionQuery, Query()]
) -> Response:
    """What a person should look at, worst first."""
    return await answer(request, READS, reading.list_exceptions, id, query)


@router.get("/{id}/results", responses=gives(replies.RunResults, csv=True, tables=True))
async def read_results(
    request: Request, id: Ref, query: Annotated[ResultQuery, Query()]
) -> Response:
    """The marks, as a price request gives them. `Obligor-Next-Cursor` repeats `next_cursor`."""
    if query.format == "xlsx":
        return await in_lane(request, READS, lambda: _workbook(context_of(request), id, query))
    form = reply_format(request.query_params, request.headers.get("accept", ""))

    def written() -> Response:
        stored = reading.stored_results(context_of(request), id, query)
        file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (the reply closes it)
        _write(file, stored, form)
        headers = {"Content-Length": str(file.tell())}
        if cursor := stored.summary["next_cursor"]:
            headers["Obligor-Next-Cursor"] = cursor
        return StreamingResponse(_pieces(file), headers=headers, media_type=MEDIA_TYPES[form])

    return await in_lane(request, READS, written)


def _workbook(context: Context, run_id: str, query: ResultQuery) -> Response:
    if query.limit or query.cursor:
        raise Invalid("invalid_request", "a workbook holds the whole run", field="limit")
    file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (the reply closes it)
    write_run(file, context, run_id)
    headers = {"Content-Length": str(file.tell())}
    return StreamingResponse(_pieces(file), headers=headers, media_type=_XLSX)


def _write(file: IO[bytes], stored: reading.StoredResults, form: Format) -> None:
    if form == "json":
        write_json(file, stored.slices(), stored.summary)
    elif form in ("csv", "excel_csv"):
        write_csv(file, stored.slices, stamp_of(stored.summary), excel=form != "csv")
    else:
        measures = [MEASURES[name] for name in stored.measures]
        write_arrow(file, stored.slices, stored.summary, measures, Pricing.labels, form)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(MEGABYTE):
            yield piece
