"""Arrow and Parquet bodies as tables, and their rows as the values that JSON would give."""

import datetime as dt
from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.core.errors import Invalid, Malformed
from app.core.instruments.bonds.unsupported import refusal, unsupported_term
from app.core.schema import Fields
from app.core.ticket import expect, stoppable
from app.settings import MEGABYTE, Settings

_STREAM, _FILE, _PARQUET = b"\xff\xff\xff\xff", b"ARROW1", b"PAR1"
_PANDAS_INDEX = "__index_level_"
_BATCH_ROWS = 8192


def is_arrow(data: bytes) -> bool:
    """Whether it is an Arrow stream, an Arrow file or Parquet."""
    return data.startswith((_STREAM, _FILE, _PARQUET))


def read_arrow(data: bytes, settings: Settings, row_limit: str, what: str) -> pa.Table:
    """It is unpacked a batch at a time, and refused once it passes `row_limit` or the body's."""
    try:
        schema, batches = _open(data)
        kept, rows, size = [], 0, 0
        for batch in batches:
            rows, size = rows + batch.num_rows, size + batch.nbytes
            settings.require_within(row_limit, rows, what)
            settings.require_within(
                "max_body_mb", size / MEGABYTE, "the unpacked table's size in MB"
            )
            expect(max(rows, size / 100))
            batch.validate(full=True)
            kept.append(batch)
        table = pa.Table.from_batches(kept, schema)
        plain = pa.schema(field.with_type(_without_views(field.type)) for field in schema)
        table = table if plain.types == schema.types else _recast(table, plain)
        names = table.column_names
    except (pa.ArrowException, OSError, UnicodeError) as error:
        detail = f"the body cannot be read as Arrow or Parquet: {str(error)[:200]}"
        raise Malformed("malformed_table", detail) from None
    require_distinct(names)
    return table.drop_columns([name for name in names if name.startswith(_PANDAS_INDEX)])


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Polars writes its strings as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_without_views(field.type)) for field in kind)
    if is_list(kind):
        entries = _without_views(kind.value_type)
        return kind if entries == kind.value_type else pa.large_list(entries)
    return {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}.get(kind, kind)


def _recast(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """By place, since two columns may have one name."""
    columns = [column.cast(kind) for column, kind in zip(table.columns, schema.types, strict=True)]
    return pa.Table.from_arrays(columns, schema=schema)


def require_distinct(names: list[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise Invalid("invalid_request", f"{twice[0]}: two columns have this name", field=twice[0])


def unknown_column(name: str) -> Invalid:
    if term := unsupported_term(name):
        return Invalid("unsupported_term", refusal(term), field=name)
    return Invalid("unknown_column", f"{name}: this column is not known", field=name)


def _open(data: bytes) -> tuple[pa.Schema, Any]:
    if data.startswith(_PARQUET):
        parquet = pq.ParquetFile(pa.BufferReader(data))
        return parquet.schema_arrow, parquet.iter_batches(_BATCH_ROWS)
    if data.startswith(_FILE):
        file = pa.ipc.open_file(data)
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    stream = pa.ipc.open_stream(data)
    return stream.schema, stream


def as_numbers(array: pa.Array) -> pa.Array:
    """Decimals and short floats go by their digits, so that 0.05 is what it is in JSON."""
    if pa.types.is_decimal(array.type) or array.type in (pa.float16(), pa.float32()):
        array = array.cast(pa.string())
    return array.cast(pa.float64(), safe=False)


def is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def decoded(array: pa.Array) -> pa.Array:
    """Without a dictionary, and with text in its plain form."""
    if pa.types.is_dictionary(array.type):
        return decoded(array.dictionary).take(array.indices)
    return array.cast(pa.string()) if is_text(array.type) else array


def json_values(array: pa.Array) -> list[Any]:
    """A whole number is an int, a midnight is its date, and a null field is left out."""
    array = decoded(array)
    if pa.types.is_struct(array.type):
        names = [field.name for field in array.type]
        rows = zip(array.is_valid().to_pylist(), *map(json_values, array.flatten()), strict=True)
        return [
            {n: v for n, v in zip(names, row, strict=True) if v is not None} if valid else None
            for valid, *row in rows
        ]
    if is_list(array.type):
        entries = iter(json_values(array.flatten()))
        lengths = pc.list_value_length(array).to_pylist()
        return [None if n is None else [next(entries) for _ in range(n)] for n in lengths]
    if is_number(array.type):
        numbers = as_numbers(array).to_pylist()
        return [int(n) if n is not None and n.is_integer() else n for n in numbers]
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        distinct = array.dictionary_encode()
        days = [_day(scalar) for scalar in distinct.dictionary]
        return [None if place is None else days[place] for place in distinct.indices.to_pylist()]
    return array.to_pylist()  # type: ignore[no-any-return]


def _day(scalar: pa.Scalar) -> dt.date | str:
    """What is not a date becomes text that says so, which no date field accepts."""
    try:
        moment = scalar.as_py()
    except (OverflowError, ValueError, pa.ArrowException):
        return "not a date"
    if not isinstance(moment, dt.datetime):
        return moment  # type: ignore[no-any-return]
    return moment.date() if moment.time() == dt.time() else moment.isoformat()


def json_rows(table: pa.Table) -> list[Fields]:
    batches = stoppable(table.to_batches(_BATCH_ROWS))
    return [row for batch in batches for row in json_values(batch.to_struct_array())]
