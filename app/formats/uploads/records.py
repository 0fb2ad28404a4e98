"""Uploads given as JSON lists, Arrow or Parquet, in which rates are decimals."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import pyarrow as pa
from pydantic import ValidationError

from app.core.errors import Invalid
from app.core.instruments.bonds.columns import NESTED, TERM_FIELDS
from app.core.instruments.bonds.terms import NOT_TERMS, Bond
from app.core.schema import Frozen
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.tables.arrow import json_rows, unknown_column
from app.formats.tables.options import FileOptions
from app.formats.uploads.bonds.flat import with_records
from app.formats.uploads.bonds.terms import BondUpload, given_terms, stated_defaults, with_bonds
from app.formats.uploads.upload import Upload
from app.settings import Settings

R = TypeVar("R")
F = TypeVar("F", bound=Frozen)


def _rows(body: Any, columns: Collection[str]) -> Any:
    """A table as the list that JSON would give, if it has only these columns."""
    if not isinstance(body, pa.Table):
        return body
    for name in body.column_names:
        if name not in columns:
            raise unknown_column(name)
    return [with_records(row) for row in json_rows(body)]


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


def bonds_from_json(body: Any, options: FileOptions, settings: Settings) -> BondUpload:
    """A list, or what a read gave: one bond, or a page of them."""
    upload = BondUpload(options)
    body = _rows(body, {*TERM_FIELDS, *NOT_TERMS, *NESTED, "aliases", "labels", "sources"})
    if isinstance(body := _unwrapped(body), dict):
        body = [body]
    usual = stated_defaults(options) | (
        {"allow_high_rates": True} if options.allow_high_rates else {}
    )
    if usual and isinstance(body, list):
        body = [usual | entry if isinstance(entry, dict) else entry for entry in body]
    validate = given_terms if getattr(options, "merge", False) else Bond.of
    return with_bonds(upload, list(_valid(body, validate, upload, settings)))


def valid_records(
    body: Any, record: type[F], upload: Upload[Any, Any], settings: Settings
) -> Iterator[tuple[int, F]]:
    """Each with its index. The other rows are refused in the `upload`."""
    names = [field.alias or name for name, field in record.model_fields.items()]
    return _valid(_rows(body, names), record.model_validate, upload, settings)
