"""The items of a CDS request, from JSON, Arrow or a file. A bad one fails alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Required

import numpy as np
import pyarrow as pa
from pydantic import ConfigDict, ValidationError, with_config
from typing_extensions import TypedDict

from app.core.curves.tenors import years_from_label
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds import columns
from app.core.instruments.cds.dates import CdsCoupon, CdsSpread, CdsTenor
from app.core.models.kinds import MODEL_TAGS, AnyModel
from app.core.schema import Date, Fields, Label, Number, Recovery, adapter_for
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.items.bonds import Items, model_column
from app.formats.items.from_arrow import read_column
from app.formats.tables import arrow
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import FileOptions, plain
from app.formats.uploads.histories.columns import NOTIONAL_HEADER
from app.formats.uploads.histories.grids import SPREAD_HEADER, spread_numbers
from app.formats.uploads.ids import unwrapped
from app.formats.uploads.reading import Reader, read_table
from app.formats.uploads.table import IGNORE
from app.formats.uploads.upload import Upload
from app.settings import Settings


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class CdsItem(TypedDict, total=False):
    """Give `maturity` or `tenor`, and at most one of `spread` and `upfront` (per 100).

    A positive `notional` is protection bought.
    """

    id: Label | None
    maturity: Date | None
    tenor: CdsTenor | None
    coupon: Required[CdsCoupon]
    recovery: Recovery | None
    notional: Number | None
    spread: CdsSpread | None
    upfront: Number | None
    model: AnyModel | None


_FIELDS = columns.fields_of(CdsItem, ["model", "coupon"]) | {
    "model": columns.Field.of(Label),
    "coupon": columns.Field.of(CdsCoupon),
}


def _checked(given: Any) -> Any:
    """The valid item, or the `Problem` with it."""
    try:
        return adapter_for(CdsItem).validate_python(given)
    except ValidationError as error:
        return problem_from(error.errors(include_url=False), MODEL_TAGS)


def _what_can_be_read(bad: Any) -> Fields:
    """Its id, for its result, and its notional, so that the totals count it as failed."""
    readable = {name: bad.get(name) for name in ("id", "notional")} if isinstance(bad, dict) else {}
    valid = _checked(readable | {"coupon": 0})
    return {} if isinstance(valid, Problem) else valid


def cds_items(given: Sequence[Any]) -> Items:
    """From items as JSON gives them."""
    try:
        items, failed = adapter_for(list[CdsItem]).validate_python(given), {}
    except ValidationError:
        items = list(map(_checked, stoppable(given)))
        failed = {place: item for place, item in enumerate(items) if isinstance(item, Problem)}
        for place in failed:
            items[place] = _what_can_be_read(given[place])
    return cds_columns(items, failed)


def cds_columns(items: Sequence[Any], failed: dict[int, Problem]) -> Items:
    """The columns of some valid `CdsItem`s."""
    stated = set().union(*items)
    found = {n: _FIELDS[n].column([item.get(n) for item in items]) for n in stated - {"model"}}
    if "model" in stated:
        found["model"] = model_column([item.get("model") for item in items])
    return Items(len(items), found, failed, fail_alone=True)


def cds_items_from_arrow(table: pa.Table) -> Items:
    arrow.require_distinct(table.column_names)
    if unknown := [name for name in table.column_names if name not in _FIELDS]:
        raise arrow.unknown_column(unknown[0])
    if "coupon" not in table.column_names:
        raise Invalid("invalid_request", "coupon: the table needs this column", field="coupon")
    arrays = {name: arrow.decoded(table[name].combine_chunks()) for name in table.column_names}
    arrays = {name: array for name, array in arrays.items() if array.null_count < len(array)}
    items = Items(len(table), {}, fail_alone=True)
    doubts = np.zeros(len(table), bool)
    for name, array in arrays.items():
        typed = _in_years(array) if name == "tenor" and arrow.is_text(array.type) else array
        items.columns[name], unseen = read_column(name, _FIELDS[name], typed)
        doubts |= unseen | _FIELDS[name].doubtful(items.columns[name])
    doubts |= np.isnan(items.columns.get("coupon", np.nan)) | (
        items.columns.get("tenor", 0) % 0.25 > 0
    )
    rows = doubts.nonzero()[0]
    values = {name: arrow.json_values(array.take(rows)) for name, array in arrays.items()}
    for place, row in enumerate(rows.tolist()):
        given = {name: cells[place] for name, cells in values.items() if cells[place] is not None}
        if isinstance(item := _checked(given), Problem):
            items.failed[row] = item
    return items


def _in_years(labels: pa.Array) -> pa.Array:
    """What is no tenor becomes one that is refused."""
    coded, years = labels.dictionary_encode(), []
    for label in coded.dictionary.to_pylist():
        try:
            years.append(years_from_label(label))
        except ValueError:
            years.append(-1.0)
    return pa.array(years, pa.float64()).take(coded.indices)


def _meaning(header: str) -> str | None:
    name = plain(header)
    synonyms = {"spread": SPREAD_HEADER, "notional": NOTIONAL_HEADER}
    if name.removesuffix("_bp") == "coupon":
        return "coupon"
    return (
        name
        if name in _FIELDS
        else next((n for n, w in synonyms.items() if w.fullmatch(name)), None)
    )


def _lacks(_row: list[str], names: list[str | None]) -> list[str]:
    ends = ["maturity or tenor"] * {"maturity", "tenor"}.isdisjoint(names)
    return ends if "coupon" in names else ["coupon", *ends]


def read_cds_items(data: bytes, options: FileOptions, settings: Settings) -> Items:
    """A `recovery` is a decimal, unless it is written with % or is 1 or more."""
    if (lines := data.count(b"\n")) > settings.max_items + 100:
        raise settings.too_large("max_items", f"a file of {lines:,} lines")
    upload: Upload[None, None] = Upload(options)
    table = read_table(data, upload, settings, Reader("cds", _meaning, _lacks))
    table.refuse_unknown("are not understood: map each to a field or to")
    dates = table.dates(table.cells(table.columns("maturity")))
    figures = table.columns("coupon", "spread", "recovery", "upfront")
    numbers = table.numbers(table.cells(figures), table.cells(table.columns("notional")))

    def recovery(cell: str) -> float:
        share = numbers.price(cell)
        return share / 100 if share >= 1 or cell.endswith("%") else share

    readers: dict[str | None, Any] = {
        "maturity": dates.date,
        "recovery": recovery,
        "upfront": lambda cell: numbers.number(cell.removesuffix("%")),
        "notional": numbers.amount,
        **{name: spread_numbers(table, table.columns(name)).rate for name in ("coupon", "spread")},
    }
    rows: dict[int, Fields] = {line: {} for line, _, _ in table.refused}
    faults = {line: fault for line, _, fault in table.refused}
    for line, row in stoppable(table.rows):
        rows[line] = {}
        for name, cell in zip(table.names, row, strict=True):
            try:
                if name not in (None, IGNORE) and not is_missing(cell):
                    rows[line][name] = readers.get(name, unwrapped)(cell)
            except ValueError as error:
                faults[line] = f"{name}: {error}"
    settings.require_within("max_items", len(rows), "the number of items")
    upload.bad_count = 0
    upload.require_no_problem()
    items = cds_items([rows[line] for line in sorted(rows)])
    for place, line in enumerate(sorted(rows)):
        if line in faults:
            items.failed[place] = Invalid(
                "invalid_request", f"row {line}: {faults[line]}", row=line
            )
    return replace(items, warnings=upload.warnings)
