"""Results and tallies as they are stored: MessagePack, compressed by Zstandard.

Unlike a table, this keeps all that a reply is written from, so every format reads back as it would
have been given. Runs are kept for good, so a field may be added only at the end, with a default.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any, TypeAlias

import msgspec
import numpy as np
import pyarrow as pa

from app.core.errors import Problem
from app.core.portfolio.tally import Tally
from app.core.pricing.results import Cells, Column, Failed, Flagged, Listed, Priced, Results

_LENGTH_BYTES = 8


class _Node(msgspec.Struct, array_like=True, gc=False):
    pass


class _Array(_Node, tag=0):
    """With the bytes of each significance together, which compress far better."""

    dtype: str
    data: bytes


class _Labels(_Node, tag=1):
    values: list[Any]
    are_dates: bool


class _Listed(_Node, tag=2):
    offsets: _Array
    fields: "dict[str, _Cells]"


class _Keyed(_Node, tag=3):
    parts: "dict[str, _Column]"


_Cells: TypeAlias = _Array | _Labels
_Column: TypeAlias = _Array | _Labels | _Listed | _Keyed
_Problem: TypeAlias = tuple[str, str, dict[str, Any]]


class _Priced(_Node):
    places: _Array
    columns: dict[str, _Column | None]
    warnings: list[tuple[_Array, str, str]]
    errors: dict[str, tuple[_Array, _Problem]]


class _Results(_Node):
    count: int
    parts: list[_Priced]
    failures: dict[int, _Problem]
    names: dict[str, _Cells]


class _Tally(_Node):
    groups: list[tuple[str, str]]
    items: _Array
    held: _Array
    currencies: list[str | None]
    sums: list[tuple[tuple[str, ...], _Array]]
    terms: dict[str, _Array]


def _array(cells: Cells) -> _Array:
    planes = np.ascontiguousarray(cells).view(np.uint8).reshape(-1, cells.itemsize).T
    return _Array(cells.dtype.str, planes.tobytes())


def _cells(cells: Cells) -> _Cells:
    if cells.dtype != object:
        return _array(cells)
    values = cells.tolist()
    are_dates = isinstance(next(filter(None, values), None), dt.date)
    return _Labels([day and day.toordinal() for day in values] if are_dates else values, are_dates)


def _column(column: Column) -> _Column:
    if isinstance(column, np.ndarray):
        return _cells(column)
    if isinstance(column, Listed):
        return _Listed(
            _array(column.offsets), {n: _cells(cells) for n, cells in column.fields.items()}
        )
    return _Keyed({key: _column(part) for key, part in column.items()})


def _problem(problem: Problem) -> _Problem:
    return problem.code, problem.detail, problem.members


def _as_cells(stored: _Cells) -> Cells:
    if isinstance(stored, _Array):
        kind = np.dtype(stored.dtype)
        planes = np.frombuffer(stored.data, np.uint8).reshape(kind.itemsize, -1)
        return planes.T.copy().view(kind).ravel()
    days = (day and dt.date.fromordinal(day) for day in stored.values)
    return np.fromiter(days if stored.are_dates else stored.values, object, len(stored.values))


def _by_name(stored: Mapping[str, _Cells]) -> dict[str, Cells]:
    return {name: _as_cells(cells) for name, cells in stored.items()}


def _as_column(stored: _Column) -> Column:
    if isinstance(stored, _Listed):
        return Listed(_as_cells(stored.offsets), _by_name(stored.fields))
    if isinstance(stored, _Keyed):
        return {key: _as_column(part) for key, part in stored.parts.items()}
    return _as_cells(stored)


def _as_problem(stored: _Problem) -> Problem:
    code, detail, members = stored
    return Problem(code, detail, **members)


def compressed(data: bytes) -> bytes:
    return len(data).to_bytes(_LENGTH_BYTES, "little") + bytes(pa.compress(data, "zstd", True))


def expanded(data: bytes) -> bytes:
    length = int.from_bytes(data[:_LENGTH_BYTES], "little")
    return bytes(pa.decompress(data[_LENGTH_BYTES:], length, "zstd", True))


def pack_results(results: Results) -> bytes:
    parts = [
        _Priced(
            _array(part.places),
            {
                name: None if column is None else _column(column)
                for name, column in part.columns.items()
            },
            [(_array(rows), code, message) for rows, code, message in part.warnings],
            {name: (_array(rows), _problem(why)) for name, (rows, why) in part.errors.items()},
        )
        for part in results.parts
    ]
    failures = {place: _problem(why) for place, why in results.failures.items()}
    names = {name: _cells(cells) for name, cells in results.names.items()}
    return compressed(msgspec.msgpack.encode(_Results(results.count, parts, failures, names)))


def unpack_results(data: bytes) -> Results:
    stored = msgspec.msgpack.decode(expanded(data), type=_Results)
    parts = [
        Priced(
            _as_cells(part.places),
            {
                name: None if column is None else _as_column(column)
                for name, column in part.columns.items()
            },
            [Flagged(_as_cells(rows), code, message) for rows, code, message in part.warnings],
            {
                n: Failed(_as_cells(rows), _as_problem(why))
                for n, (rows, why) in part.errors.items()
            },
        )
        for part in stored.parts
    ]
    failures = {place: _as_problem(why) for place, why in stored.failures.items()}
    return Results(stored.count, parts, failures, _by_name(stored.names))


def pack_columns(columns: Mapping[str, Cells]) -> bytes:
    return compressed(
        msgspec.msgpack.encode({name: _cells(cells) for name, cells in columns.items()})
    )


def unpack_columns(data: bytes) -> dict[str, Cells]:
    return _by_name(msgspec.msgpack.decode(expanded(data), type=dict[str, _Cells]))


def pack_tally(tally: Tally) -> bytes:
    sums = [(path, _array(cells)) for path, cells in tally.sums.items()]
    terms = {name: _array(cells) for name, cells in tally.terms.items()}
    stored = _Tally(
        tally.groups, _array(tally.items), _array(tally.held), tally.currencies, sums, terms
    )
    return compressed(msgspec.msgpack.encode(stored))


def unpack_tally(data: bytes) -> Tally:
    stored = msgspec.msgpack.decode(expanded(data), type=_Tally)
    items, held = _as_cells(stored.items), _as_cells(stored.held)
    sums = {path: _as_cells(cells) for path, cells in stored.sums}
    return Tally(stored.groups, items, held, stored.currencies, sums, _by_name(stored.terms))
