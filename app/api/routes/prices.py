"""Prices: a book as JSON or CSV, and one figure as plain text for a spreadsheet."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field

from app.api import examples, replies
from app.api.bodies import context_of, parse_json, validated
from app.api.openapi import gives, takes
from app.api.threads import in_thread
from app.core.curves.compounding import Compounding
from app.core.errors import PROBLEM_TYPE_PREFIX, Invalid, NotFound
from app.core.pricing.request import QUOTE_NAMES, Measure
from app.core.schema import Date, Label, Name, UrlOptions
from app.files.csv_output import csv_from_records
from app.services.context import Context
from app.services.price_request import PriceRequest
from app.services.prices import price

router = APIRouter(prefix="/v1/prices", tags=["prices"])

_FORMAT = {"name": "format", "in": "query", "schema": {"type": "string", "enum": ["json", "csv"]}}


@router.post(
    "",
    openapi_extra=takes(PriceRequest, examples.PRICES) | {"parameters": [_FORMAT]},
    responses=gives(replies.Prices, csv=True),
)
async def price_book(request: Request) -> Response:
    """Price inline or stored bonds. For CSV, give `format=csv` or accept `text/csv`."""
    body, wanted = await request.body(), request.scope["query_string"]
    if wanted not in (b"", b"format=json", b"format=csv"):
        raise Invalid(
            "invalid_request",
            "the only option in the URL is format=json or format=csv",
            field="format",
        )
    as_csv = wanted == b"format=csv" or (
        not wanted and "text/csv" in request.headers.get("accept", "")
    )
    return await in_thread(_price_book, context_of(request), body, as_csv, size=len(body))


def _price_book(context: Context, body: bytes, as_csv: bool) -> Response:
    data = parse_json(body, context.settings)
    if isinstance(data, dict) and isinstance(data.get("items"), list):
        context.settings.require_within("max_items", len(data["items"]), "the number of items")
    pricing = price(context, validated(PriceRequest, data))
    del data
    if as_csv:
        rows = (result for results in pricing.slices() for result in results)
        stamp = {
            name: pricing.provenance[name]
            for name in ("model", "as_of", "revision")
            if pricing.provenance[name]
        }
        return Response(csv_from_records(row | stamp for row in rows), media_type="text/csv")
    results = b",".join(memoryview(orjson.dumps(results))[1:-1] for results in pricing.slices())
    parts = b'{"results":[', results, b"],", orjson.dumps(pricing.summary())[1:]
    return Response(b"".join(parts), media_type="application/json")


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
    spread_compounding: Compounding | None = None
    recovery: float | None = None
    hull_white_kappa: float | None = None
    hull_white_sigma: float | None = None
    key: str | None = None
    """A read key, for a caller that cannot send a header."""


@router.get("/{measure}", response_class=PlainTextResponse)
def price_cell(
    request: Request, measure: Measure, query: Annotated[CellQuery, Query()]
) -> Response:
    """One measure of one stored bond, for Excel's WEBSERVICE. Warning codes come in a header."""
    given: dict[str, Any] = query.model_dump(exclude_none=True, exclude={"key"})
    item = {name: given.pop(name) for name in ("bond", *QUOTE_NAMES) if name in given}
    if rates := {
        name: given.pop(f"hull_white_{name}")
        for name in ("kappa", "sigma")
        if f"hull_white_{name}" in given
    }:
        given["hull_white"] = rates
    body = validated(PriceRequest, given | {"items": [item], "measures": [measure]})
    ((result,),) = price(context_of(request), body).slices()
    if problem := result.get("error") or result.get("errors", {}).get(measure):
        code = problem["type"].removeprefix(PROBLEM_TYPE_PREFIX)
        raise (NotFound if code == "unknown_bond" else Invalid)(code, problem["detail"])
    if result[measure] is None or isinstance(result[measure], list | dict):
        raise Invalid(
            "not_a_figure", f"{measure} is not one figure for this bond: use POST /v1/prices"
        )
    codes = " ".join(warning["code"] for warning in result["warnings"])
    return PlainTextResponse(
        str(result[measure]), headers={"Obligor-Warnings": codes, "Cache-Control": "no-store"}
    )
