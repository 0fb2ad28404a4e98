"""Results as an Arrow stream or as Parquet."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import IO, Any, Literal

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.core.errors import Problem
from app.core.numerics.arrays import Bools, Ints, offsets_from_counts
from app.core.pricing.declaration import Declared
from app.core.pricing.results import Column, Listed, Priced, Results

_TEXT = pa.string()
_PROBLEM = pa.struct(dict.fromkeys(("type", "title", "detail", "field"), _TEXT))
_WARNING = pa.struct({"code": _TEXT, "message": _TEXT})
_ERROR = pa.struct([("measure", _TEXT), *_PROBLEM])
_NOTES = {"warnings": pa.list_(_WARNING), "errors": pa.list_(_ERROR), "error": _PROBLEM}
_SCALARS = {float: pa.float64(), dt.date: pa.date32()}


def arrow_reply(
    slices: Iterable[Results],
    summary: Callable[[], Mapping[str, Any]],
    measures: Sequence[Declared[Any]],
    labels: Sequence[str],
    form: Literal["arrow", "parquet"],
) -> bytes:
    """`summary()` gives the reply's other fields, which become the schema's metadata, as JSON.

    `labels` are the text columns that every priced item has.
    """
    blank = _blank(measures, labels)
    tables = [_table(results, blank) for results in slices]
    table = _finished(pa.concat_tables(tables or [blank], promote_options="default"), summary())
    sink = pa.BufferOutputStream()
    with _writer(sink, table.schema, form) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def write_arrow(
    file: IO[bytes],
    slices: Callable[[], Iterable[Results]],
    summary: Mapping[str, Any],
    measures: Sequence[Declared[Any]],
    labels: Sequence[str],
    form: Literal["arrow", "parquet"],
) -> None:
    """Write with one slice in memory at a time. They are read twice: first for their types."""
    blank = _blank(measures, labels)
    kinds = [_table(results, blank).schema.empty_table() for results in slices()]
    whole = _finished(pa.concat_tables(kinds or [blank], promote_options="default"), summary)
    with _writer(file, whole.schema, form) as writer:
        for results in slices():
            table = pa.concat_tables([whole, _table(results, blank)], promote_options="default")
            writer.write_table(table.replace_schema_metadata(whole.schema.metadata))


def _blank(measures: Sequence[Declared[Any]], labels: Sequence[str]) -> pa.Table:
    types = {measure.name: _SCALARS.get(measure.type, pa.null()) for measure in measures}
    return pa.schema(types | dict.fromkeys(labels, _TEXT) | _NOTES).empty_table()


def _finished(table: pa.Table, summary: Mapping[str, Any]) -> pa.Table:
    table = table.select([*(name for name in table.column_names if name not in _NOTES), *_NOTES])
    return table.replace_schema_metadata({n: msgspec.json.encode(v) for n, v in summary.items()})


def _writer(sink: Any, schema: pa.Schema, form: str) -> Any:
    return pq.ParquetWriter(sink, schema) if form == "parquet" else pa.ipc.new_stream(sink, schema)


def _table(results: Results, blank: pa.Table) -> pa.Table:
    tables, places = [blank, *map(_priced, results.parts)], [part.places for part in results.parts]
    if results.failures:
        documents = map(Problem.document, results.failures.values())
        tables.append(pa.table({"error": pa.array(documents, _PROBLEM)}))
        places.append(np.array(list(results.failures)))
    table = pa.concat_tables(tables, promote_options="default")
    if len(places) > 1 or results.failures:
        table = table.take(np.concatenate(places).argsort())
    for name, cells in reversed(results.names.items()):
        table = table.add_column(0, name, pa.array(cells))
    return table


def _priced(part: Priced) -> pa.Table:
    count, arrays = len(part.places), {}
    for name, column in part.columns.items():
        lost = np.isin(np.arange(count), part.errors[name].rows) if name in part.errors else None
        arrays[name] = pa.nulls(count) if column is None else _array(column, lost)
    warnings = [(rows, {"code": code, "message": text}) for rows, code, text in part.warnings]
    errors = [(e.rows, {"measure": name} | e.problem.document()) for name, e in part.errors.items()]
    arrays["warnings"] = _by_row(count, warnings, _WARNING)
    arrays["errors"] = _by_row(count, errors, _ERROR)
    return pa.table(arrays)


def _array(column: Column, lost: Bools | None = None) -> pa.Array:
    if isinstance(column, np.ndarray):
        has_gaps = column.dtype == float and not np.isfinite(column).all()
        return pa.array(column, mask=~np.isfinite(column) if has_gaps else None)
    if isinstance(column, Listed):
        return pa.ListArray.from_arrays(column.offsets.astype(np.int32), _array(column.fields))
    parts = [_array(part) for part in column.values()]
    return pa.StructArray.from_arrays(
        parts, list(column), mask=None if lost is None else pa.array(lost)
    )


def _by_row(count: int, notes: list[tuple[Ints, dict[str, Any]]], kind: pa.DataType) -> pa.Array:
    """For each row, the list of the notes that name it."""
    rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in notes)])
    which = np.arange(len(notes)).repeat([len(rows) for rows, _ in notes])
    entries = pa.array([note for _, note in notes], kind).take(which[rows.argsort(kind="stable")])
    offsets = offsets_from_counts(np.bincount(rows, minlength=count))
    return pa.ListArray.from_arrays(offsets.astype(np.int32), entries)
