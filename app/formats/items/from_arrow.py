"""A book's items from an Arrow table. A wrong column refuses it, and a bad row fails alone."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.dates.days import UNIX_EPOCH
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.columns import NESTED, NO_DATE, TERM_FIELDS, UNSTATED, Dated, Field
from app.core.instruments.bonds.terms import NOT_TERMS
from app.core.numerics.arrays import Bools, Ints
from app.core.schema import FIRST_DATE, LAST_DATE
from app.formats.items.bonds import FIELDS, Items, checked_item, nested_item
from app.formats.tables import arrow
from app.formats.uploads.bonds.flat import absent_columns

_NOT_A_DAY = FIRST_DATE.toordinal() - 1
_HOLDS = {
    "number": "numbers",
    "whole": "whole numbers",
    "date": "dates",
    "label": "text",
    "choice": "one of {choices}",
    "schedule": "lists of structs with date and {entry_value}",
}


class Read(NamedTuple):
    column: Any
    doubts: Bools | bool = False
    """The rows whose fault the column cannot show."""


def items_from_arrow(table: pa.Table) -> Items:
    arrays, unbound = _flattened(table)
    if "bond" not in arrays and (absent := absent_columns(arrays)):
        detail = f"{absent[0]}: the table needs this column, or bond for the ids of stored bonds"
        raise Invalid("invalid_request", detail, field=absent[0])
    arrays = {name: array for name, array in arrays.items() if array.null_count < len(array)}
    read = {name: read_column(name, FIELDS[name], array) for name, array in arrays.items()}
    items = Items(len(table), {name: one.column for name, one in read.items()}, fail_alone=True)

    doubts = items.doubtful() | _is_both(arrays, len(table))
    for empty in unbound.values():
        doubts |= empty
    for one in read.values():
        doubts |= one.doubts
    rows = doubts.nonzero()[0]
    values = {name: arrow.json_values(array.take(rows)) for name, array in arrays.items()}
    for place, row in enumerate(rows.tolist()):
        given = {name: cells[place] for name, cells in values.items() if cells[place] is not None}
        given |= {record: {} for record, empty in unbound.items() if empty[row]}
        if isinstance(item := checked_item(nested_item(given)), Problem):
            items.failed[row] = item
    return items


def _flattened(table: pa.Table) -> tuple[dict[str, pa.Array], dict[str, Bools]]:
    """The arrays by field, and for each record the rows in which it is there but empty.

    `bond` and the records among its terms may be structs, as they are in JSON.
    """
    found, unbound = [], {}
    pending = [(name, table[name].combine_chunks()) for name in table.column_names]
    for name, given in pending:
        array = arrow.decoded(given)
        if name in ("bond", *NESTED) and pa.types.is_struct(array.type):
            prefix = "" if name == "bond" else f"{name}_"
            parts = {prefix + f.name: a for f, a in zip(array.type, array.flatten(), strict=True)}
            pending += parts.items()
            if prefix:
                unbound[name] = _stated(array) & ~np.any(list(map(_stated, parts.values())), axis=0)
        elif name in FIELDS:
            found.append((name, array))
        elif name not in (*NOT_TERMS, "aliases") and not (
            name in NESTED and array.type == pa.null()
        ):
            raise arrow.unknown_column(name)
    arrow.require_distinct([name for name, _ in found])
    return dict(found), unbound


def _stated(array: pa.Array) -> Bools:
    return np.asarray(array.is_valid().to_numpy(zero_copy_only=False))


def _is_both(arrays: dict[str, pa.Array], count: int) -> Bools:
    """The rows that have both a stored bond's id and some term."""
    if "bond" not in arrays:
        return np.zeros(count, bool)
    terms = np.any([_stated(arrays[name]) for name in arrays.keys() & TERM_FIELDS], axis=0)
    return np.asarray(_stated(arrays["bond"]) & terms)


def read_column(name: str, field: Field, array: pa.Array) -> Read:
    kind = array.type
    is_day = pa.types.is_date(kind) or pa.types.is_timestamp(kind) or arrow.is_text(kind)
    if field.kind in ("number", "whole") and arrow.is_number(kind):
        numbers = arrow.as_numbers(array).to_numpy(zero_copy_only=False)
        broken = numbers % 1 > 0 if field.kind == "whole" else False
        return Read(numbers, _stated(array) & ~np.isfinite(numbers) | broken)
    if field.kind == "date" and is_day:
        return Read(_days(array))
    if field.kind == "label" and arrow.is_text(kind):
        return Read(array.to_numpy(zero_copy_only=False))
    if field.kind == "choice" and _can_hold(kind, field.choices[0]):
        places = {choice: place for place, choice in enumerate(field.choices)}
        return Read(_by_value(array, lambda value: places.get(value, len(places)), UNSTATED))
    if field.kind == "schedule" and arrow.is_list(kind):
        return _schedules(name, field, array)
    raise _wrong_type(name, field, kind)


def _wrong_type(name: str, field: Field, kind: pa.DataType) -> Invalid:
    holds = _HOLDS[field.kind].format(choices=field.choices, entry_value=field.entry_value)
    detail = f"{name}: this column must hold {holds}, not {kind}"
    return Invalid("invalid_request", detail, field=name)


def _can_hold(kind: pa.DataType, choice: object) -> bool:
    if isinstance(choice, bool):
        return bool(pa.types.is_boolean(kind))
    return arrow.is_text(kind) if isinstance(choice, str) else arrow.is_number(kind)


def _by_value(array: pa.Array, code_of: Any, gap: int) -> Ints:
    """Each distinct value is looked at once."""
    coded = (arrow.as_numbers(array) if arrow.is_number(array.type) else array).dictionary_encode()
    codes = [*map(code_of, arrow.json_values(coded.dictionary)), gap]
    return np.array(codes, np.int64).take(np.asarray(coded.indices.fill_null(-1)))


def _days(array: pa.Array) -> Ints:
    """What is not a date in range becomes a day just out of range."""
    if not pa.types.is_date32(array.type):
        return _by_value(array, _day_of, NO_DATE)
    days = array.cast(pa.int32()).fill_null(0).to_numpy().astype(np.int64) + UNIX_EPOCH
    return np.where(_stated(array), days.clip(_NOT_A_DAY, LAST_DATE.toordinal() + 1), NO_DATE)


def _day_of(value: dt.date | str) -> int:
    try:
        day = dt.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        return _NOT_A_DAY
    return day.toordinal() if str(day) == str(value) else _NOT_A_DAY


def _schedules(name: str, field: Field, array: pa.Array) -> Read:
    entries, counts = array.flatten(), pc.list_value_length(array).fill_null(0).to_numpy()
    if not len(entries):
        return Read(Dated.empty(len(array)))
    names = [part.name for part in entries.type] if pa.types.is_struct(entries.type) else []
    if sorted(names) != sorted(["date", field.entry_value]):
        raise _wrong_type(name, field, array.type)
    parts = dict(zip(names, map(arrow.decoded, entries.flatten()), strict=True))
    days = read_column(f"{name}.date", FIELDS["maturity"], parts["date"]).column
    values = read_column(
        f"{name}.{field.entry_value}", FIELDS["coupon"], parts[field.entry_value]
    ).column
    # A gap becomes a value out of bounds, so that its row is looked at.
    return Read(Dated.sorted(counts, days.clip(_NOT_A_DAY), np.nan_to_num(values, nan=-1.0)))
