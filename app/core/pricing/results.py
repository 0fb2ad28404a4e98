"""What pricing gives: a column for each measure, with failures and warnings as rows beside them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from app.core.errors import Problem
from app.core.numerics.arrays import Bools, Floats, Ints, ragged_take, row_sums

Cells = NDArray[Any]
"""Numbers, with NaN for a gap; `datetime64` days; or labels, with None for a gap."""


class Listed(NamedTuple):
    """A list of records for each row, flat."""

    offsets: Ints
    fields: Mapping[str, Cells]


Column: TypeAlias = Cells | Listed | Mapping[str, "Column"]


class Flagged(NamedTuple):
    """A warning, and the rows that it is about."""

    rows: Ints
    code: str
    message: str

    def among(self, is_kept: Bools) -> "Flagged":
        """With its rows counted among those that are kept."""
        return self._replace(rows=(is_kept.cumsum() - 1)[self.rows[is_kept[self.rows]]])


class Failed(NamedTuple):
    """Why a measure is missing from some rows."""

    rows: Ints
    problem: Problem


@dataclass
class Priced:
    """Items that were priced together. The rows of `warnings` and `errors` count among these."""

    places: Ints
    """Of the items, among those of the `Results`."""
    columns: dict[str, Column | None]
    """None for a measure that failed for every row."""
    warnings: list[Flagged]
    errors: dict[str, Failed]

    def between(self, start: int, stop: int) -> "Priced":
        """The items with these places, which then count from `start`."""
        is_kept = (self.places >= start) & (self.places < stop)
        kept, new = is_kept.nonzero()[0], is_kept.cumsum() - 1
        warnings = (one.among(is_kept) for one in self.warnings)
        errors = {
            n: Failed(new[rows[is_kept[rows]]], why) for n, (rows, why) in self.errors.items()
        }
        return Priced(
            self.places[kept] - start,
            {
                name: None if column is None else _rows(column, kept)
                for name, column in self.columns.items()
            },
            [one for one in warnings if len(one.rows)],
            {name: one for name, one in errors.items() if len(one.rows)},
        )


def _rows(column: Column, rows: Ints) -> Column:
    if isinstance(column, np.ndarray):
        return column[rows]
    if isinstance(column, Listed):
        offsets, places = ragged_take(column.offsets, rows)
        return Listed(offsets, {name: cells[places] for name, cells in column.fields.items()})
    return {key: _rows(part, rows) for key, part in column.items()}


@dataclass
class Results:
    """Each of `count` items is in one of the `parts`, or among the `failures`."""

    count: int
    parts: list[Priced] = field(default_factory=list)
    failures: dict[int, Problem] = field(default_factory=dict)
    names: dict[str, Cells] = field(default_factory=dict)
    """What identifies or describes each item, whether or not it was priced."""

    @classmethod
    def joined(cls, slices: Iterable["Results"]) -> "Results":
        whole, names = cls(0), defaultdict(list)
        for piece in slices:
            whole.parts += [replace(part, places=part.places + whole.count) for part in piece.parts]
            whole.failures |= {whole.count + place: why for place, why in piece.failures.items()}
            whole.count += piece.count
            for name, cells in piece.names.items():
                names[name].append(cells)
        whole.names = {name: np.concatenate(pieces) for name, pieces in names.items()}
        return whole

    def between(self, start: int, stop: int) -> "Results":
        stop = min(stop, self.count)
        if (start, stop) == (0, self.count):
            return self
        parts = (part.between(start, stop) for part in self.parts)
        return Results(
            stop - start,
            [part for part in parts if len(part.places)],
            {place - start: why for place, why in self.failures.items() if start <= place < stop},
            {name: cells[start:stop] for name, cells in self.names.items()},
        )

    def numbers(self, *path: str) -> Floats:
        """By item: a measure, or what is under its keys. NaN where there is none."""
        found = np.full(self.count, np.nan)
        for part in self.parts:
            column: Any = part.columns
            for key in path:
                column = column.get(key) if column else None
            if column is not None:
                found[part.places] = column
        return found

    def problems(self) -> dict[int, Problem]:
        """By item: why it, or else one of its measures, failed."""
        found: dict[int, Problem] = {}
        for part in self.parts:
            for rows, problem in part.errors.values():
                found |= dict.fromkeys(part.places[rows].tolist(), problem)
        return found | self.failures

    def warn(self, warning: Flagged) -> None:
        """Add it to those of its items that were priced."""
        for part in self.parts:
            if len(rows := np.isin(part.places, warning.rows).nonzero()[0]):
                part.warnings.append(warning._replace(rows=rows))

    def warnings(self) -> Iterator[Flagged]:
        """With their rows among the items."""
        for part in self.parts:
            yield from (one._replace(rows=part.places[one.rows]) for one in part.warnings)


def gaps(column: Column) -> Bools | None:
    """The rows in which some number is not finite; None if the column holds no plain numbers."""
    if isinstance(column, np.ndarray):
        return ~np.isfinite(column) if column.dtype == float else None
    if isinstance(column, Listed):
        amounts = column.fields.get("amount")
        return None if amounts is None else ~np.isfinite(row_sums(amounts, column.offsets))
    found = [missing for part in column.values() if (missing := gaps(part)) is not None]
    return np.asarray(np.any(found, axis=0))
