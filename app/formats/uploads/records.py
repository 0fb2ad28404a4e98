"""Uploads given as JSON lists, Arrow or Parquet, in which rates are decimals."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import pyarrow as pa
from pydantic import Field, ValidationError

from app.core.curves.tenors import Tenor, label_from_years
from app.core.errors import Invalid
from app.core.instruments.bonds.columns import NESTED, TERM_FIELDS
from app.core.instruments.bonds.terms import NOT_TERMS, Bond, Price
from app.core.instruments.cds.dates import CdsSpread, CdsTenor
from app.core.models.hull_white import Swaption
from app.core.schema import Date, Frozen, Label, Number
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.items.bonds import with_records
from app.formats.tables.arrow import json_rows, unknown_column
from app.formats.tables.options import FileOptions
from app.formats.uploads.bonds.terms import stated_defaults, with_bonds
from app.formats.uploads.histories.grids import CDS, Grid, GridUpload, grid_key
from app.formats.uploads.histories.positions import PositionOptions, PositionUpload
from app.formats.uploads.histories.quotes import QuoteUpload, checked_prices
from app.formats.uploads.histories.yields import YieldUpload, checked_rate
from app.formats.uploads.upload import Upload
from app.settings import Settings

R = TypeVar("R")


class YieldRecord(Frozen):
    date: Date
    tenor: Tenor
    rate: Number = Field(alias="yield")


class QuoteRecord(Frozen):
    """Give `clean_price`, or `bid` and `ask`, whose mid is used."""

    date: Date
    id: Label
    clean_price: Price | None = None
    bid: Price | None = None
    ask: Price | None = None


class PositionRecord(Frozen):
    date: Date
    id: Label
    notional: Number
    """Face value; negative for a short."""


class CdsRecord(Frozen):
    date: Date
    issuer: Label
    tenor: CdsTenor
    spread: CdsSpread
    """The par spread."""


class SwaptionRecord(Swaption):
    date: Date


class SeriesRecord(Frozen):
    date: Date
    series: Label
    value: Number


def _rows(body: Any, columns: Collection[str]) -> Any:
    """A table as the list that JSON would give, if it has only these columns."""
    if not isinstance(body, pa.Table):
        return body
    for name in body.column_names:
        if name not in columns:
            raise unknown_column(name)
    return [with_records(row) for row in json_rows(body)]


def _names(record: type[Frozen]) -> list[str]:
    return [field.alias or name for name, field in record.model_fields.items()]


def _unwrapped(body: Any) -> Any:
    is_page = isinstance(body, dict) and body.keys() - {"next_cursor"} == {"items"}
    return body["items"] if is_page else body


def _valid(
    body: Any, validate: Callable[[Any], R], upload: Upload[Any, Any], settings: Settings
) -> Iterator[tuple[int, R]]:
    if not isinstance(body := _unwrapped(body), list):
        raise Invalid(
            "invalid_request", "the body must be a JSON list, or a file with another content type"
        )
    if upload.options.unit not in (None, "decimal"):
        raise Invalid(
            "invalid_request", "rates in JSON are decimals; unit is for files", field="unit"
        )
    if getattr(upload.options, "date", None):
        raise Invalid(
            "invalid_request", "records hold their dates; date is for files", field="date"
        )
    settings.require_within("max_rows", len(body), "the number of rows")
    for index, entry in stoppable(enumerate(body)):
        try:
            yield index, validate(entry)
        except ValidationError as error:
            upload.refuse(index, problem_from(error.errors()).detail)


def bonds_from_json(body: Any, options: FileOptions, settings: Settings) -> Upload[str, Bond]:
    """A list, or what a read gave: one bond, or a page of them."""
    upload: Upload[str, Bond] = Upload(options)
    body = _rows(body, {*TERM_FIELDS, *NOT_TERMS, *NESTED, "aliases"})
    if isinstance(body := _unwrapped(body), dict):
        body = [body]
    usual = stated_defaults(options) | (
        {"allow_high_rates": True} if options.allow_high_rates else {}
    )
    if usual and isinstance(body, list):
        body = [usual | entry if isinstance(entry, dict) else entry for entry in body]
    return with_bonds(upload, list(_valid(body, Bond.of, upload, settings)))


def yields_from_json(body: Any, options: FileOptions, settings: Settings) -> YieldUpload:
    upload = YieldUpload(options)
    body = _rows(body, _names(YieldRecord))
    for index, record in _valid(body, YieldRecord.model_validate, upload, settings):
        try:
            key = record.date.toordinal(), label_from_years(record.tenor)
            upload.add(index, key, checked_rate(record.rate, options))
        except ValueError as error:
            upload.refuse(index, error)
    return upload.checked()


def quotes_from_json(body: Any, options: FileOptions, settings: Settings) -> QuoteUpload:
    upload = QuoteUpload(options)
    body = _rows(body, _names(QuoteRecord))
    for index, record in _valid(body, QuoteRecord.model_validate, upload, settings):
        try:
            prices = checked_prices(record.clean_price, record.bid, record.ask)
            upload.add(index, (record.date.toordinal(), record.id), prices)
        except ValueError as error:
            upload.refuse(index, error)
    return upload.checked()


def positions_from_json(body: Any, options: PositionOptions, settings: Settings) -> PositionUpload:
    upload = PositionUpload(options)
    body = _rows(body, _names(PositionRecord))
    for index, record in _valid(body, PositionRecord.model_validate, upload, settings):
        upload.add(index, (record.date.toordinal(), record.id), record.notional)
    return upload.checked()


def grid_from_json(grid: Grid, body: Any, options: FileOptions, settings: Settings) -> GridUpload:
    upload, declared = GridUpload(options), CdsRecord if grid is CDS else SwaptionRecord
    body = _rows(body, _names(declared))
    for index, record in _valid(body, declared.model_validate, upload, settings):
        own = dict(record)
        row = own[grid.row] if grid is CDS else label_from_years(own[grid.row])
        key = grid_key(label_from_years(own["tenor"]), row)
        upload.add(index, (own["date"].toordinal(), key), own[grid.value])
    return upload.checked()


def series_from_json(body: Any, options: FileOptions, settings: Settings) -> GridUpload:
    upload, body = GridUpload(options), _rows(body, _names(SeriesRecord))
    for index, record in _valid(body, SeriesRecord.model_validate, upload, settings):
        upload.add(index, (record.date.toordinal(), grid_key("", record.series)), record.value)
    return upload.checked()
