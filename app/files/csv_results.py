"""Results as CSV, a column at a time. Keyed measures become dotted columns, and lists JSON."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import IO, Any

import msgspec
import numpy as np
import orjson

from app.core.pricing.results import Cells, Column, Listed, Priced, Results
from app.files.csv_output import as_text
from app.files.json_results import values_of

_LAST = ("warnings", "errors", "error")

Flat = dict[str, Cells]
"""Some rows' cells, by header."""


def stamp_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What a row needs of the reply's other fields, to be reproduced."""
    return {name: summary[name] for name in ("model", "as_of", "revision") if summary.get(name)}


def csv_reply(slices: Iterable[Results], stamp: Mapping[str, Any]) -> bytes:
    """`stamp` is repeated in every row. A column that no row has is left out."""
    blocks = [(results.count, list(_blocks(results))) for results in slices]
    found = dict.fromkeys(name for _, parts in blocks for _, flat in parts for name in flat)
    return b"".join(_pieces(blocks, list(found), stamp))


def write_csv(
    file: IO[bytes], slices: Callable[[], Iterable[Results]], stamp: Mapping[str, Any]
) -> None:
    """The same, with one slice in memory at a time. They are read twice: first for the header."""
    found = dict.fromkeys(name for own in slices() for _, flat in _blocks(own) for name in flat)
    file.writelines(_pieces(((own.count, _blocks(own)) for own in slices()), list(found), stamp))


def _pieces(
    blocks: Iterable[tuple[int, Iterable[tuple[Any, Flat]]]],
    found: list[str],
    stamp: Mapping[str, Any],
) -> Iterator[bytes]:
    stamp = {name: value for name, value in stamp.items() if name not in found}
    header = [*(n for n in found if n not in _LAST), *stamp, *(n for n in _LAST if n in found)]
    yield b",".join(map(_cell, header)) + b"\r\n"
    for count, parts in blocks:
        ordered = np.empty(count, object)
        for places, flat in parts:
            ordered[places] = _lines(len(places), [flat.get(n, stamp.get(n)) for n in header])
        yield b"\r\n".join([*ordered.tolist(), b""])


def _blocks(results: Results) -> Iterator[tuple[Any, Flat]]:
    def names(places: Any) -> Flat:
        return {name: cells[places] for name, cells in results.names.items()}

    for part in results.parts:
        yield part.places, names(part.places) | _flat(part)
    if places := list(results.failures):
        details = [problem.detail for problem in results.failures.values()]
        yield places, names(places) | {"error": np.array(details, object)}


def _flat(part: Priced) -> Flat:
    count = len(part.places)
    flat: Flat = {}
    errors, warnings = np.array([[""], [""]], object).repeat(count, axis=1)
    for name, column in part.columns.items():
        own = {name: np.full(count, np.nan)} if column is None else dict(_dotted(name, column))
        if failed := part.errors.get(name):
            lost = np.isin(np.arange(count), failed.rows)
            own = {header: np.where(lost, np.nan, cells) for header, cells in own.items()}
            _extend(errors, failed.rows, "; ", f"{name}: {failed.problem.detail}")
        flat |= own
    for flagged in part.warnings:
        _extend(warnings, flagged.rows, " ", flagged.code)
    return flat | {"warnings": warnings} | ({"errors": errors} if part.errors else {})


def _extend(texts: Cells, rows: Any, separator: str, text: str) -> None:
    texts[rows] = [held + separator + text if held else text for held in texts[rows].tolist()]


def _dotted(name: str, column: Column) -> Iterator[tuple[str, Cells]]:
    if isinstance(column, np.ndarray):
        yield name, column
    elif isinstance(column, Listed):
        lists = (msgspec.json.format(msgspec.json.encode(v), indent=0) for v in values_of(column))
        yield name, np.array([text.decode() for text in lists], object)
    else:
        for key, part in column.items():
            yield from _dotted(f"{name}.{key}", part)


def _are_numbers(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype == float


def _lines(count: int, columns: list[Any]) -> list[bytes]:
    """Each column is an array, or one value for every row."""
    pieces = []
    for are_numbers, run in groupby(columns, _are_numbers):
        if are_numbers:
            text = orjson.dumps(np.column_stack(list(run)), option=orjson.OPT_SERIALIZE_NUMPY)
            pieces.append(text[2:-2].replace(b"null", b"").split(b"],["))
        else:
            pieces += [_cells(count, cells) for cells in run]
    return list(map(b",".join, zip(*pieces, strict=True)))


def _cells(count: int, cells: Any) -> list[bytes]:
    if not isinstance(cells, np.ndarray):
        return [_cell(cells)] * count
    if cells.dtype != object:
        return msgspec.json.encode(cells.tolist())[2:-2].split(b'","')
    values = cells.tolist()
    written = {value: _cell(value) for value in set(values)}
    return list(map(written.__getitem__, values))


def _cell(value: Any) -> bytes:
    if value is None:
        return b""
    text = as_text(value) if isinstance(value, str) else str(value).lower()
    if '"' in text or "," in text or "\n" in text or "\r" in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
