"""Prices: a book as JSON or a table, and one figure as plain text for a spreadsheet."""

from typing import Annotated, Any, NoReturn

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field

from app.api import examples, replies
from app.api.bodies import Body, context_of, validated, with_body
from app.api.lanes import READS, in_lane
from app.api.openapi import gives, takes, url_parameters
from app.api.price_bodies import (
    FILE_OPTIONS,
    MEDIA_TYPES,
    Format,
    TableQuery,
    read_request,
    reply_format,
    with_hull_white,
)
from app.core.curves.compounding import Compounding
from app.core.errors import Invalid, NotFound, Problem
from app.core.pricing.measures import MeasureName
from app.core.pricing.request import QUOTE_NAMES
from app.core.schema import Date, Label, Name, UrlOptions
from app.files.arrow_results import arrow_reply
from app.files.csv_results import csv_reply
from app.files.json_results import json_reply
from app.files.options import BondOptions
from app.services.context import Context
from app.services.price_request import PriceRequest
from app.services.prices import Pricing, price

router = APIRouter(prefix="/v1/prices", tags=["prices"])

_IN_URL = [
    {"name": "format", "in": "query", "schema": {"type": "string", "enum": sorted(MEDIA_TYPES)}},
    *url_parameters(TableQuery, TableQuery.model_fields, "With a table as the body."),
    *url_parameters(BondOptions, FILE_OPTIONS, "With a text file or a workbook as the body."),
]


@router.post(
    "",
    openapi_extra=takes(PriceRequest, examples.PRICES, "") | {"parameters": _IN_URL},
    responses=gives(replies.Prices, csv=True, tables=True),
)
async def price_book(request: Request) -> Response:
    """Price inline or stored bonds, from JSON or a table. `format` or `Accept` picks the reply."""
    query = request.query_params
    form = reply_format(query, request.headers.get("accept", ""))

    def priced(context: Context, body: Body) -> Response:
        pricing = price(context, *read_request(body, query, context.settings))
        return Response(_written(pricing, form), media_type=MEDIA_TYPES[form])

    return await with_body(request, READS, priced)


def _written(pricing: Pricing, form: Format) -> bytes:
    if form == "json":
        return json_reply(pricing.slices(), pricing.summary)
    if form == "csv":
        stamp = {name: pricing.provenance[name] for name in ("model", "as_of", "revision")}
        return csv_reply(pricing.slices(), {name: value for name, value in stamp.items() if value})
    return arrow_reply(pricing.slices(), pricing.summary, pricing.measures, form)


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
    hull_white_kappa: float | None = None
    hull_white_sigma: float | None = None
    key: str | None = None
    """A read key, for a caller that cannot send a header."""


@router.get("/{measure}", response_class=PlainTextResponse)
async def price_cell(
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
