"""Histories of yields, quotes and positions."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import Body, answer, reply, with_body
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes
from app.core.schema import Name
from app.formats.tables.options import DatedOptions
from app.formats.uploads import records
from app.formats.uploads.histories.fast_quotes import read_tidy_quotes
from app.formats.uploads.histories.positions import PositionOptions, read_positions
from app.formats.uploads.histories.quotes import read_quotes
from app.formats.uploads.histories.yields import read_yields
from app.services.context import Context, Page, Paging
from app.services.histories import reading as histories
from app.services.histories.positions import store_positions
from app.services.histories.reading import (
    HistoryPage,
    HistoryQuery,
    HistoryStored,
    QuoteQuery,
    StoredSummary,
    YieldOptions,
)
from app.services.histories.removing import BondRemoval, Removed, YieldRemoval, remove

router = APIRouter(prefix="/v1", tags=["market data"])


@router.post(
    "/yields/{name}",
    openapi_extra=takes(
        list[records.YieldRecord], {"two yields": examples.YIELDS}, examples.YIELD_FILE
    ),
    responses=gives(HistoryStored),
)
async def add_yields(
    request: Request, name: Name, options: Annotated[YieldOptions, Query()]
) -> Response:
    """Add a revision, which may correct earlier ones."""

    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        if body.holds_records:
            upload = records.yields_from_json(body.records(settings), options, settings)
        else:
            upload = read_yields(body.data, options, options.tenor_unit, settings)
        return reply(histories.store_yields(context, name, upload, options, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.post(
    "/quotes/{name}",
    openapi_extra=takes(
        list[records.QuoteRecord], {"a quote": examples.QUOTES}, examples.QUOTE_FILE
    ),
    responses=gives(HistoryStored),
)
async def add_quotes(
    request: Request, name: Name, options: Annotated[DatedOptions, Query()]
) -> Response:
    """Add a revision, which may correct earlier ones."""

    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        if body.holds_records:
            upload = records.quotes_from_json(body.records(settings), options, settings)
        else:
            tidy = read_tidy_quotes(body.data, options, settings)
            upload = tidy or read_quotes(body.data, options, settings)
        return reply(histories.store_quotes(context, name, upload, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.post(
    "/positions/{name}",
    openapi_extra=takes(
        list[records.PositionRecord], {"a position": examples.POSITIONS}, examples.POSITION_FILE
    ),
    responses=gives(HistoryStored),
)
async def add_positions(
    request: Request, name: Name, options: Annotated[PositionOptions, Query()]
) -> Response:
    """Add a revision. A date's rows are the whole book until the next date."""

    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        if body.holds_records:
            upload = records.positions_from_json(body.records(settings), options, settings)
        else:
            upload = read_positions(body.data, options, settings)
        return reply(store_positions(context, name, upload, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.delete("/yields/{name}", responses=gives(Removed))
async def remove_yields(
    request: Request, name: Name, span: Annotated[YieldRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, "yields", name, span, request.scope["key"])


@router.delete("/quotes/{name}", responses=gives(Removed))
async def remove_quotes(
    request: Request, name: Name, span: Annotated[BondRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, "quotes", name, span, request.scope["key"])


@router.delete("/positions/{name}", responses=gives(Removed))
async def remove_positions(
    request: Request, name: Name, span: Annotated[BondRemoval, Query()]
) -> Response:
    """Add a revision without these values. Earlier revisions keep them."""
    return await answer(request, WRITES, remove, "positions", name, span, request.scope["key"])


@router.get("/positions", responses=gives(Page[StoredSummary]))
async def list_positions(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, histories.list_histories, "positions", paging)


@router.get("/positions/{name}", responses=gives(HistoryPage), operation_id="read_positions")
async def read_position_history(
    request: Request, name: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    return await answer(request, READS, histories.read_history, "positions", name, query)


@router.get("/yields", responses=gives(Page[StoredSummary]))
async def list_yields(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, histories.list_histories, "yields", paging)


@router.get("/quotes", responses=gives(Page[StoredSummary]))
async def list_quotes(request: Request, paging: Annotated[Paging, Query()]) -> Response:
    return await answer(request, READS, histories.list_histories, "quotes", paging)


@router.get("/yields/{name}", responses=gives(HistoryPage), operation_id="read_yields")
async def read_yield_history(
    request: Request, name: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    return await answer(request, READS, histories.read_history, "yields", name, query)


@router.get("/quotes/{name}", responses=gives(HistoryPage), operation_id="read_quotes")
async def read_quote_history(
    request: Request, name: Name, query: Annotated[QuoteQuery, Query()]
) -> Response:
    return await answer(request, READS, histories.read_history, "quotes", name, query)
