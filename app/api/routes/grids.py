"""Histories of CDS spreads, of swaption volatilities and of other series."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import Body, answer, reply, with_body
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes
from app.core.errors import Invalid
from app.core.schema import Name
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.grids import (
    CDS,
    SWAPTIONS,
    CdsOptions,
    Grid,
    GridOptions,
    read_grid,
)
from app.formats.uploads.histories.series import SERIES, read_series
from app.formats.uploads.records import (
    CdsRecord,
    SeriesRecord,
    SwaptionRecord,
    grid_from_json,
    series_from_json,
)
from app.services.context import Context, Page, Paging
from app.services.histories.grids import store_grid
from app.services.histories.reading import (
    HistoryPage,
    HistoryQuery,
    HistoryStored,
    StoredSummary,
    list_histories,
    read_history,
)
from app.services.histories.removing import (
    CdsRemoval,
    Removed,
    SeriesRemoval,
    SwaptionRemoval,
    remove,
)

router = APIRouter(prefix="/v1", tags=["market data"])


async def _add(request: Request, grid: Grid, name: str, options: GridOptions) -> Response:
    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        if body.holds_records:
            upload = grid_from_json(grid, body.records(settings), options, settings)
        else:
            upload = read_grid(grid, body.data, options, settings)
        return reply(store_grid(context, grid, name, upload, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.post(
    "/cds-quotes/{name}",
    openapi_extra=takes(list[CdsRecord], {"a quote": examples.CDS_QUOTES}, examples.CDS_FILE),
    responses=gives(HistoryStored),
)
async def add_cds_quotes(
    request: Request, name: Name, options: Annotated[CdsOptions, Query()]
) -> Response:
    """Add a revision, which may correct earlier ones."""
    return await _add(request, CDS, name, options)


@router.get("/cds-quotes", responses=gives(Page[StoredSummary]))
async def list_cds_quotes(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, list_histories, CDS.kind, paging)


@router.get("/cds-quotes/{name}", responses=gives(HistoryPage))
async def read_cds_quotes(
    request: Request, name: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    return await answer(request, READS, read_history, CDS.kind, name, query)


@router.delete("/cds-quotes/{name}", responses=gives(Removed))
async def remove_cds_quotes(
    request: Request, name: Name, span: Annotated[CdsRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, CDS.kind, name, span, request.scope["key"])


@router.post(
    "/swaptions/{name}",
    openapi_extra=takes(
        list[SwaptionRecord], {"a quote": examples.SWAPTIONS}, examples.SWAPTION_FILE
    ),
    responses=gives(HistoryStored),
)
async def add_swaptions(
    request: Request, name: Name, options: Annotated[GridOptions, Query()]
) -> Response:
    """Add a revision, which may correct earlier ones."""
    return await _add(request, SWAPTIONS, name, options)


@router.get("/swaptions", responses=gives(Page[StoredSummary]))
async def list_swaptions(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, list_histories, SWAPTIONS.kind, paging)


@router.get("/swaptions/{name}", responses=gives(HistoryPage))
async def read_swaptions(
    request: Request, name: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    return await answer(request, READS, read_history, SWAPTIONS.kind, name, query)


@router.delete("/swaptions/{name}", responses=gives(Removed))
async def remove_swaptions(
    request: Request, name: Name, span: Annotated[SwaptionRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, SWAPTIONS.kind, name, span, request.scope["key"])


@router.post(
    "/series/{name}",
    openapi_extra=takes(list[SeriesRecord], {"a value": examples.SERIES}, examples.SERIES_FILE),
    responses=gives(HistoryStored),
)
async def add_series(
    request: Request, name: Name, options: Annotated[FileOptions, Query()]
) -> Response:
    """Add a revision, which may correct earlier ones. Values are stored as they are written."""
    if options.unit:
        raise Invalid("unused_field", "a series is stored as it is written", field="unit")

    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        if body.holds_records:
            upload = series_from_json(body.records(settings), options, settings)
        else:
            upload = read_series(body.data, options, settings)
        return reply(store_grid(context, SERIES, name, upload, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.get("/series", responses=gives(Page[StoredSummary]))
async def list_series(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, list_histories, SERIES.kind, paging)


@router.get("/series/{name}", responses=gives(HistoryPage), operation_id="read_series")
async def read_series_history(
    request: Request, name: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    return await answer(request, READS, read_history, SERIES.kind, name, query)


@router.delete("/series/{name}", responses=gives(Removed))
async def remove_series(
    request: Request, name: Name, span: Annotated[SeriesRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, SERIES.kind, name, span, request.scope["key"])
