"""Prices: bonds or CDS as JSON or a table, and one figure as plain text for a spreadsheet."""

from typing import Annotated, Any, NoReturn

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field

from app.api import examples, replies
from app.api.bodies import Body, context_of, parse_json, reply, validated, with_body
from app.api.lanes import READS, in_lane
from app.api.openapi import gives, takes, url_parameters
from app.api.price_bodies import (
    FILE_OPTIONS,
    FORMAT_IN_URL,
    MEDIA_TYPES,
    Format,
    TableQuery,
    read_cds_request,
    read_request,
    reply_format,
    with_hull_white,
)
from app.core.curves.compounding import Compounding
from app.core.errors import Invalid, NotFound, Problem
from app.core.pricing.measures import MEASURES, MeasureName
from app.core.pricing.request import QUOTE_NAMES
from app.core.schema import Date, Frozen, Label, Name, UrlOptions
from app.formats.replies.as_arrow import arrow_reply
from app.formats.replies.as_csv import csv_reply, stamp_of
from app.formats.replies.as_json import json_reply
from app.formats.tables.options import BondOptions, FileOptions
from app.services.context import Context, Page
from app.services.portfolio.attribution.explaining import Attribution, attribute
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.portfolio.hedges import HedgeRequest, Hedges, hedge_position
from app.services.portfolio.value_at_risk.request import HistoricalRequest
from app.services.portfolio.value_at_risk.revaluing import ValueAtRisk, revalue
from app.services.pricing.cds import CdsPricing, CdsRequest, price_cds_items
from app.services.pricing.prices import Pricing, price
from app.services.pricing.request import PriceRequest
from app.services.runs.as_input import with_end_runs, with_run

router = APIRouter(prefix="/v1", tags=["prices"])


def _in_url(request: type[Frozen], options: type[FileOptions]) -> dict[str, Any]:
    fields = (n for n in TableQuery.model_fields if n.startswith(tuple(request.model_fields)))
    of_file = (name for name in FILE_OPTIONS if name in options.model_fields)
    return {
        "parameters": [
            FORMAT_IN_URL,
            *url_parameters(TableQuery, fields, "With a table as the body."),
            *url_parameters(options, of_file, "With a text file or a workbook as the body."),
        ]
    }


@router.post(
    "/prices",
    openapi_extra=takes(PriceRequest, examples.PRICES, "") | _in_url(PriceRequest, BondOptions),
    responses=gives(replies.Prices, csv=True, tables=True),
    operation_id="price",
)
async def price_book(request: Request) -> Response:
    """Price inline or stored bonds, from JSON or a table. `format` or `Accept` picks the reply."""
    query = request.query_params
    form = reply_format(query, request.headers.get("accept", ""))

    def priced(context: Context, body: Body) -> Response:
        pricing = price(context, *read_request(body, query, context))
        return Response(_written(pricing, form), media_type=MEDIA_TYPES[form])

    return await with_body(request, READS, priced)


@router.post(
    "/cds",
    openapi_extra=takes(CdsRequest, examples.CDS, "") | _in_url(CdsRequest, FileOptions),
    responses=gives(replies.CdsPrices, csv=True, tables=True),
)
async def price_cds(request: Request) -> Response:
    """Price CDS by the ISDA standard model, from JSON or a table."""
    query = request.query_params
    form = reply_format(query, request.headers.get("accept", ""))

    def priced(context: Context, body: Body) -> Response:
        pricing = price_cds_items(context, *read_cds_request(body, query, context.settings))
        return Response(_written(pricing, form), media_type=MEDIA_TYPES[form])

    return await with_body(request, READS, priced)


@router.post("/hedges", openapi_extra=takes(HedgeRequest, examples.HEDGES), responses=gives(Hedges))
async def hedge(request: Request) -> Response:
    """The notionals of named bonds and CDS that cancel a position's rate and spread risk."""

    def hedged(context: Context, body: Body) -> Response:
        fields = parse_json(body.data, context.settings, "max_items")
        return reply(
            hedge_position(
                context,
                validated(
                    HedgeRequest, with_run(context, fields, keeps_report=False, has_totals=False)
                ),
            )
        )

    return await with_body(request, READS, hedged)


@router.post(
    "/attribution",
    openapi_extra=takes(AttributionRequest, examples.ATTRIBUTION) | {"parameters": [FORMAT_IN_URL]},
    responses=gives(replies.Attributed, csv=True, tables=True),
    operation_id="attribute",
)
async def attribution(request: Request) -> Response:
    """Split a book's profit between two dates into carry, rates and spread."""
    form = reply_format(request.query_params, request.headers.get("accept", ""))

    def explained(context: Context, body: Body) -> Response:
        fields, closes = with_end_runs(
            context, parse_json(body.data, context.settings, "max_items")
        )
        explained = attribute(context, validated(AttributionRequest, fields), closes)
        return Response(_written(explained, form), media_type=MEDIA_TYPES[form])

    return await with_body(request, READS, explained)


@router.post(
    "/value-at-risk",
    openapi_extra=takes(HistoricalRequest, examples.VALUE_AT_RISK),
    responses=gives(ValueAtRisk),
)
async def value_at_risk(request: Request) -> Response:
    """A book's profit under each past move of rates and spreads, by full revaluation."""

    def revalued(context: Context, body: Body) -> Response:
        fields = parse_json(body.data, context.settings, "max_items")
        return reply(
            revalue(
                context, validated(HistoricalRequest, with_run(context, fields, keeps_report=False))
            )
        )

    return await with_body(request, READS, revalued)


@router.get("/measures", responses=gives(Page[replies.MeasureListed]))
async def list_measures() -> Response:
    """Every measure of a bond, with its unit."""
    return reply(
        Page(items=list(map(replies.MeasureListed.of, MEASURES.values())), next_cursor=None)
    )


def _written(pricing: Pricing | CdsPricing | Attribution, form: Format) -> bytes:
    if form == "json":
        return json_reply(pricing.slices(), pricing.summary)
    if form in ("csv", "excel_csv"):
        return csv_reply(pricing.slices(), stamp_of(pricing.provenance), excel=form != "csv")
    return arrow_reply(pricing.slices(), pricing.summary, pricing.measures, pricing.labels, form)


class CellQuery(UrlOptions):
    """At most one quote; with none, the figure is at the model's price or the stored quote."""

    bond: Label
    date: Date
    settlement: Date | None = None
    model: Label | None = None
    benchmark: Label | None = None
    max_age_days: int | None = None
    quotes: Name | None = None
    clean_price: float | None = None
    dirty_price: float | None = None
    rate: float | None = Field(None, alias="yield")
    z_spread: float | None = None
    oas: float | None = None
    yield_to_worst: float | None = None
    discount_margin: float | None = None
    g_spread: float | None = None
    discount_rate: float | None = None
    spread_compounding: Compounding | None = None
    recovery: float | None = None
    hull_white: Label | None = None
    """A stored model, like the next."""
    spread_factor: Label | None = None
    hull_white_kappa: float | None = None
    hull_white_sigma: float | None = None
    key: str | None = None
    """A read key, for a caller that cannot send a header."""


@router.get("/prices/{measure}", response_class=PlainTextResponse)
async def price_figure(
    request: Request, measure: MeasureName, query: Annotated[CellQuery, Query()]
) -> Response:
    """One measure of one stored bond, for Excel's WEBSERVICE. Warning codes come in a header."""
    return await in_lane(request, READS, lambda: _cell(context_of(request), measure, query))


def _cell(context: Context, measure: str, query: CellQuery) -> Response:
    given: dict[str, Any] = query.model_dump(exclude_none=True, exclude={"key"})
    item = {name: given.pop(name) for name in ("bond", *QUOTE_NAMES) if name in given}
    body = validated(
        PriceRequest, with_hull_white(given) | {"items": [item], "measures": [measure]}
    )
    (results,) = price(context, body).slices()
    if results.failures:
        _refuse(results.failures[0])
    (priced,) = results.parts
    if measure in priced.errors:
        _refuse(priced.errors[measure].problem)
    column = priced.columns[measure]
    if not isinstance(column, np.ndarray) or np.isnan(column[0]):
        raise Invalid(
            "not_a_figure", f"{measure} is not one figure for this bond: use POST /v1/prices"
        )
    codes = " ".join(warning.code for warning in priced.warnings)
    return PlainTextResponse(
        str(column.item()), headers={"Obligor-Warnings": codes, "Cache-Control": "no-store"}
    )


def _refuse(problem: Problem) -> NoReturn:
    raise (NotFound if isinstance(problem, NotFound) else Invalid)(problem.code, problem.detail)
