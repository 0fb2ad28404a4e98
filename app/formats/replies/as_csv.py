"""Results as CSV, a column at a time. Keyed measures become dotted columns, and lists JSON."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.numerics.arrays import Bools, Ints
from app.core.pricing.results import Cells, Column, Listed, Priced, Results
from app.formats.replies.as_json import values_of
from app.formats.replies.csv_cells import BYTE_ORDER_MARK, as_text, for_excel

_LAST = ("warnings", "errors", "error")
_END_OF_LINE = "\r\n"


class _Block(NamedTuple):
    """Some of a slice's rows, which have the same columns."""

    places: Ints
    columns: dict[str, Cells]


def stamp_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What a row needs of the reply's other fields, to be reproduced."""
    return {name: summary[name] for name in ("model", "as_of", "revision") if summary.get(name)}


def csv_reply(slices: Iterable[Results], stamp: Mapping[str, Any], *, excel: bool) -> bytes:
    """`stamp` is repeated in every row. A column that no row has is left out."""
    blocks = [list(_blocks(results)) for results in slices]
    return b"".join(_pieces(blocks, _headers(blocks), stamp, excel))


def write_csv(
    file: IO[bytes],
    slices: Callable[[], Iterable[Results]],
    stamp: Mapping[str, Any],
    *,
    excel: bool,
) -> None:
    """Write with one slice in memory at a time. They are read twice: first for the header."""
    headers = _headers(map(_blocks, slices()))
    file.writelines(_pieces(map(_blocks, slices()), headers, stamp, excel))


def _headers(slices: Iterable[Iterable[_Block]]) -> list[str]:
    return list(
        dict.fromkeys(name for blocks in slices for block in blocks for name in block.columns)
    )


def _pieces(
    slices: Iterable[Iterable[_Block]], found: list[str], stamp: Mapping[str, Any], excel: bool
) -> Iterator[bytes]:
    stamp = {name: value for name, value in stamp.items() if name not in found}
    header = [*(n for n in found if n not in _LAST), *stamp, *(n for n in _LAST if n in found)]
    first_line = ",".join(_cell(name, excel) for name in header) + _END_OF_LINE
    yield (BYTE_ORDER_MARK + first_line if excel else first_line).encode()
    constants = {name: _cell(value, excel and name != "as_of") for name, value in stamp.items()}
    for blocks in slices:
        places, lines = [], []
        for block in blocks:
            columns = [
                _texts(block.columns[name], excel)
                if name in block.columns
                else constants.get(name, "")
                for name in header
            ]
            places.append(block.places)
            lines.append(pc.binary_join_element_wise(*columns, ","))
        if lines:
            ordered = pa.concat_arrays(lines).take(np.concatenate(places).argsort())
            yield _END_OF_LINE.join([*ordered.to_pylist(), ""]).encode()


def _blocks(results: Results) -> Iterator[_Block]:
    def names(places: Ints) -> dict[str, Cells]:
        return {name: cells[places] for name, cells in results.names.items()}

    for part in results.parts:
        yield _Block(part.places, names(part.places) | _flat(part))
    if results.failures:
        places = np.array(list(results.failures))
        details = [problem.detail for problem in results.failures.values()]
        yield _Block(places, names(places) | {"error": np.array(details, object)})


def _flat(part: Priced) -> dict[str, Cells]:
    count = len(part.places)
    flat: dict[str, Cells] = {}
    errors, warnings = np.array([[""], [""]], object).repeat(count, axis=1)
    for name, column in part.columns.items():
        dotted = {name: np.full(count, np.nan)} if column is None else dict(_dotted(name, column))
        if failed := part.errors.get(name):
            lost = np.isin(np.arange(count), failed.rows)
            dotted = {header: _without(lost, cells) for header, cells in dotted.items()}
            _extend(errors, failed.rows, "; ", f"{name}: {failed.problem.detail}")
        flat |= dotted
    for flagged in part.warnings:
        _extend(warnings, flagged.rows, " ", flagged.code)
    return flat | {"warnings": warnings} | ({"errors": errors} if part.errors else {})


def _without(lost: Bools, cells: Cells) -> Cells:
    kept = cells.copy()
    kept[lost] = None
    return kept


def _extend(texts: Cells, rows: Ints, separator: str, text: str) -> None:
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


def _texts(cells: Cells, excel: bool) -> pa.Array:
    """A column's cells as they are written. A gap is empty."""
    if cells.dtype == object:
        values = cells.tolist()
        written = {value: _cell(value, excel) for value in set(values)}
        return pa.array(list(map(written.__getitem__, values)), pa.string())
    if cells.dtype != float:
        return pa.array(cells).cast(pa.string()).fill_null("")
    texts = pa.array(cells, mask=~np.isfinite(cells)).cast(pa.string())
    # A whole number keeps its point, so that a reader does not take its column for integers.
    if (is_whole := (cells == np.trunc(cells)) & (np.abs(cells) < 1e15)).any():
        whole = pa.array(np.where(is_whole, cells, 0).astype(np.int64)).cast(pa.string())
        texts = pc.if_else(is_whole, pc.binary_join_element_wise(whole, "0", "."), texts)
    return texts.fill_null("")


def _cell(value: Any, excel: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        text = for_excel(value) if excel else as_text(value)
    else:
        text = str(value).lower()
    if '"' in text or "," in text or "\n" in text or "\r" in text:
        text = '"' + text.replace('"', '""') + '"'
    return text
