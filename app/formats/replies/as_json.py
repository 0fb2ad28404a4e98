"""Results as JSON. This is the one place where they become rows."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import IO, Any

import msgspec
import numpy as np
from msgspec import UNSET

from app.core.pricing.results import Cells, Column, Listed, Priced, Results

_ONLY_IF_HELD = ("notional", "market_value")
_ENCODER = msgspec.json.Encoder()


@lru_cache(maxsize=256)
def _record(names: tuple[str, ...]) -> Any:
    """A struct that is written with these keys, whatever they are."""
    keys = {f"field_{place}": name for place, name in enumerate(names)}
    return msgspec.defstruct("Record", list(keys), rename=keys, gc=False)


def _records(fields: Mapping[str, list[Any]]) -> list[Any]:
    return list(map(_record(tuple(fields)), *fields.values()))


def values_of(column: Column) -> list[Any]:
    """By row, for the encoder, which writes a number that is not finite as null."""
    if isinstance(column, np.ndarray):
        return column.tolist()  # type: ignore[no-any-return]
    if isinstance(column, Listed):
        entries = _records({name: cells.tolist() for name, cells in column.fields.items()})
        return [entries[start:stop] for start, stop in pairwise(column.offsets.tolist())]
    rows = zip(*map(values_of, column.values()), strict=True)
    return [dict(zip(column, row, strict=True)) for row in rows]


def _unless_missing(cells: Cells) -> list[Any]:
    return [UNSET if cell is None or cell != cell else cell for cell in cells.tolist()]


def _priced(part: Priced, names: Mapping[str, Cells]) -> list[Any]:
    count = len(part.places)
    fields = {name: _unless_missing(cells[part.places]) for name, cells in names.items()}
    for name, column in part.columns.items():
        if name in _ONLY_IF_HELD and isinstance(column, np.ndarray):
            fields[name] = _unless_missing(column)
        else:
            fields[name] = [None] * count if column is None else values_of(column)

    fields["warnings"] = warnings = [()] * count
    for rows, code, message in part.warnings:
        notice: Any = ({"code": code, "message": message},)
        for row in rows.tolist():
            warnings[row] += notice
    if part.errors:
        errors: dict[int, dict[str, Any]] = {}
        for name, failed in part.errors.items():
            document = failed.problem.document()
            for row in failed.rows.tolist():
                fields[name][row], errors.setdefault(row, {})[name] = None, document
        fields["errors"] = [errors.get(row, UNSET) for row in range(count)]
    return _records(fields)


def rows_of(results: Results) -> bytes:
    """A JSON list, with a result for each item."""
    rows: list[Any] = [None] * results.count
    for part in results.parts:
        for place, row in zip(part.places.tolist(), _priced(part, results.names), strict=True):
            rows[place] = row
    for place, problem in results.failures.items():
        names = {name: cells[place] for name, cells in results.names.items()}
        stated = {name: value for name, value in names.items() if value is not None}
        rows[place] = stated | {"error": problem.document()}
    return _ENCODER.encode(rows)


def json_reply(slices: Iterable[Results], summary: Callable[[], Mapping[str, Any]]) -> bytes:
    """`summary()` gives the reply's other fields, once the slices have been read."""
    rows = b",".join(memoryview(rows_of(results))[1:-1] for results in slices)
    return b"".join((b'{"results":[', rows, b"],", _ENCODER.encode(summary())[1:]))


def write_json(file: IO[bytes], slices: Iterable[Results], summary: Mapping[str, Any]) -> None:
    """Write the reply with one slice in memory at a time."""
    file.write(b'{"results":[')
    for number, results in enumerate(slices):
        file.writelines((b"," if number else b"", memoryview(rows_of(results))[1:-1]))
    file.write(b"]," + _ENCODER.encode(summary)[1:])
