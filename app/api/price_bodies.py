"""A price request from its body: JSON, or a table with the request's other fields in the URL."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field
from starlette.datastructures import QueryParams

from app.api.bodies import MULTIPART, Body, parse_json, require_parsable, validated
from app.core.errors import Invalid
from app.core.schema import Fields, Frozen
from app.formats.items.bonds import Items
from app.formats.items.cds import cds_items, cds_items_from_arrow, read_cds_items
from app.formats.items.from_arrow import items_from_arrow
from app.formats.items.from_file import read_items
from app.formats.items.from_json import split_request
from app.formats.tables.arrow import is_arrow, read_arrow
from app.formats.tables.options import BondOptions, FileOptions
from app.services.context import Context
from app.services.pricing.cds import CdsRequest
from app.services.pricing.request import PriceRequest
from app.services.runs.as_input import with_run
from app.settings import Settings

R = TypeVar("R")
Format = Literal["json", "csv", "excel_csv", "arrow", "parquet"]
MEDIA_TYPES: dict[Format, str] = {
    "csv": "text/csv",
    "excel_csv": "text/csv",
    "arrow": "application/vnd.apache.arrow.stream",
    "parquet": "application/vnd.apache.parquet",
    "json": "application/json",
}
FORMAT_IN_URL = {
    "name": "format",
    "in": "query",
    "description": "`excel_csv` is CSV that Excel opens with accents whole and ids as text.",
    "schema": {"type": "string", "enum": sorted(MEDIA_TYPES)},
}
FILE_OPTIONS = (
    "unit",
    "columns",
    "date_order",
    "decimal_mark",
    "encoding",
    "sheet",
    "convention",
    "currency",
    "allow_high_rates",
)

_FEW_ITEMS_BYTES = 2000
"""Below this size, checking whole columns costs more than it saves."""
_WORKBOOK = b"PK\x03\x04"


class TableQuery(Frozen):
    """A price request's fields, as a URL gives them. Objects are written as JSON."""

    date: str | None = None
    settlement: str | None = None
    measures: list[str] = Field(default_factory=list)
    model: Annotated[str | None, Field(description="An id, a name, or parameters as JSON.")] = None
    model_by: list[str] = Field(default_factory=list)
    include: list[str] = Field(default_factory=list)
    totals_by: list[str] = Field(default_factory=list)
    benchmark: str | None = None
    max_age_days: int | None = None
    quotes: str | None = None
    revision: int | None = None
    quotes_by: list[str] = Field(default_factory=list)
    overrides: str | None = None
    overrides_revision: int | None = None
    reporting_currency: str | None = None
    events: str | None = None
    events_revision: int | None = None
    fx: str | None = None
    fx_revision: int | None = None
    versus: str | None = None
    versus_revision: int | None = None
    bonds_revision: int | None = None
    spread_compounding: str | None = None
    recovery: float | None = None
    key_rate_tenors: list[Annotated[float | str, Field(union_mode="left_to_right")]] = Field(
        default_factory=list
    )
    scenarios: list[str] = Field(default_factory=list)
    cds_hedge: str | None = None
    holidays: str | None = None
    fixings_revisions: str | None = None
    hull_white: str | None = None
    spread_factor: str | None = None
    hull_white_kappa: float | None = None
    hull_white_sigma: float | None = None
    hull_white_refinement: int | None = None


_LISTS = {name for name, field in TableQuery.model_fields.items() if field.default_factory}
_OBJECTS = (
    "model",
    "benchmark",
    "hull_white",
    "spread_factor",
    "scenarios",
    "cds_hedge",
    "holidays",
    "fixings_revisions",
)


class _Rows(NamedTuple, Generic[R]):
    """How one kind of item is read from a table."""

    request: type[R]
    options: type[FileOptions]
    from_arrow: Callable[[Any], Items]
    from_file: Callable[[bytes, FileOptions, Settings], Items]


_BONDS = _Rows(PriceRequest, BondOptions, items_from_arrow, read_items)
_CDS = _Rows(CdsRequest, FileOptions, cds_items_from_arrow, read_cds_items)


class Asked(NamedTuple):
    request: PriceRequest
    items: Items | None = None
    """In place of the request's own."""


def reply_format(query: QueryParams, accept: str) -> Format:
    if "format" not in query:
        return next((form for form, media in MEDIA_TYPES.items() if media in accept), "json")
    for form in MEDIA_TYPES:
        if query.getlist("format") == [form]:
            return form
    raise Invalid(
        "invalid_request", "format is json, csv, excel_csv, arrow or parquet", field="format"
    )


def read_request(body: Body, query: QueryParams, context: Context) -> Asked:
    table = _from_table(body, query, context.settings, _BONDS)
    return Asked(*table) if table else _from_json(body.data, context)


def read_cds_request(
    body: Body, query: QueryParams, settings: Settings
) -> tuple[CdsRequest, Items]:
    if table := _from_table(body, query, settings, _CDS):
        return table
    fields, given = parse_json(body.data, settings, "max_items"), []
    if isinstance(fields, dict) and isinstance(fields.get("items"), list):
        given, fields["items"] = fields["items"], []
    return validated(CdsRequest, fields), cds_items(given)


def _from_table(
    body: Body, query: QueryParams, settings: Settings, rows: _Rows[R]
) -> tuple[R, Items] | None:
    """None if the body is JSON."""
    given = {name: query.getlist(name) for name in query if name != "format"}
    if is_arrow(body.data):
        request = _from_url(rows.request, given, settings)
        table = read_arrow(body.data, settings, "max_items", "the number of items")
        return request, rows.from_arrow(table)
    if _is_file(body, has_fields=bool(given)):
        options = {name: given.pop(name) for name in FILE_OPTIONS if name in given}
        reading = validated(rows.options, _once_each(options))
        return _from_url(rows.request, given, settings), rows.from_file(
            body.data, reading, settings
        )
    if given:
        detail = "with a JSON body, the only option in the URL is format"
        raise Invalid("invalid_request", detail, field="format")
    return None


def _is_file(body: Body, *, has_fields: bool) -> bool:
    """JSON is known by its first character, since callers often leave the content type wrong."""
    if body.data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return False
    declared = body.media_type in (MULTIPART, MEDIA_TYPES["csv"])
    return has_fields or declared or body.data.startswith(_WORKBOOK)


def _from_json(data: bytes, context: Context) -> Asked:
    items, settings = None, context.settings
    if len(data) > _FEW_ITEMS_BYTES:
        require_parsable(data, settings, "max_items")
        data, items = split_request(data) or (data, None)
    fields = parse_json(data, settings, "max_items")
    if isinstance(fields, dict) and isinstance(fields.get("items"), list):
        count = items.count if items else len(fields["items"])
        settings.require_within("max_items", count, "the number of items")
    if items and items.count and isinstance(fields, dict) and fields.get("run"):
        raise Invalid("invalid_request", "items is that of the run: leave it out", field="items")
    return Asked(validated(PriceRequest, with_run(context, fields)), items)


def _once_each(given: dict[str, list[str]]) -> Fields:
    for name, values in given.items():
        if len(values) > 1 and name not in _LISTS:
            raise Invalid("invalid_request", f"{name}: the URL gives it twice", field=name)
    return {name: values if name in _LISTS else values[0] for name, values in given.items()}


def _from_url(request: type[R], given: dict[str, list[str]], settings: Settings) -> R:
    def parsed(text: Any) -> Any:
        if isinstance(text, list):
            return list(map(parsed, text))
        return parse_json(text.encode(), settings) if text.startswith("{") else text

    fields = validated(TableQuery, _once_each(given)).model_dump(exclude_unset=True)
    fields |= {name: parsed(fields[name]) for name in _OBJECTS if name in fields}
    return validated(request, with_hull_white(fields) | {"items": []})


def with_hull_white(fields: Fields) -> Fields:
    """With `hull_white_kappa` and its like as the one object that they are."""
    flat = {name: value for name, value in fields.items() if name.startswith("hull_white_")}
    if flat and "hull_white" in fields:
        detail = f"give hull_white or {next(iter(flat))}, not both"
        raise Invalid("invalid_request", detail, field="hull_white")
    nested = {name.removeprefix("hull_white_"): value for name, value in flat.items()}
    others = {name: value for name, value in fields.items() if name not in flat}
    return others | {"hull_white": nested} if nested else others
