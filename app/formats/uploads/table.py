"""A file as a header and the data rows under it, and how its dates and numbers are written."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypedDict

from app.core.errors import Invalid
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.layouts.declaration import Layout
from app.formats.tables.dates import Dates, order_in
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.uploads.upload import Reading, Upload

IGNORE = "ignore"
Meaning = Callable[[str], str | None]
"""What a header stands for, if it is recognised."""

_TELLING_CELLS = 200_000


class Facts(TypedDict, total=False):
    """What is known of how a file is written, as `Reading` names it."""

    format: str
    encoding: str
    delimiter: str
    header_row: int
    ignored_rows: list[int]


class BrokenRow(NamedTuple):
    line: int
    cells: list[str]
    fault: str


@dataclass
class Table:
    headers: list[str]
    names: list[str | None]
    """What each column stands for; None if its header is not recognised."""
    rows: list[tuple[int, list[str]]]
    """With their line numbers, each as wide as the header."""
    refused: list[BrokenRow]
    """The rows that are left out, and reported, for an error cell or for their width."""
    facts: Facts
    upload: Upload[Any, Any]
    layout: Layout | None = None
    titles: Sequence[str] = ()
    """The text of each short row above the header."""

    def cells(self, columns: Iterable[int]) -> Iterator[str]:
        return (row[column] for column in columns for _, row in stoppable(self.rows))

    def columns(self, *names: str) -> list[int]:
        return [place for place, name in enumerate(self.names) if name in names]

    def add_column(self, name: str, value: str = "") -> None:
        self.headers.append("")
        self.names.append(name)
        for _, row in self.rows:
            row.append(value)

    def id_in(self, row: list[str]) -> str | None:
        """The first of its ids, to name it by in a report: the ISIN if it has one."""
        places = sorted(self.columns("id"), key=lambda i: "isin" not in self.headers[i].lower())
        ids = (row[place] for place in places if place < len(row))
        return next((cell[:200] for cell in ids if not is_missing(cell)), None)

    def leave_out(self, reason: str, is_left_out: Callable[[list[str]], object]) -> None:
        """Drop the rows that pass the test, and list them in the reply."""
        kept = []
        for line, row in stoppable(self.rows):
            if is_left_out(row):
                self.upload.leave_out(line, reason, bond=self.id_in(row))
            else:
                kept.append((line, row))
        self.rows = kept

    def unknown(self) -> list[str]:
        """The unrecognised headers that have anything under them."""
        unnamed = (i for i, name in enumerate(self.names) if name is None)
        return [self.headers[i] or f"(column {i + 1})" for i in unnamed if any(self.cells([i]))]

    def skip(self, is_idle: Callable[[str], object]) -> None:
        """Leave out the unrecognised columns whose headers pass the test, and say so."""
        skipped = [i for i, name in enumerate(self.names) if not name and is_idle(self.headers[i])]
        for place in skipped:
            self.names[place] = IGNORE
        filled = [self.headers[i] or f"(column {i + 1})" for i in skipped if any(self.cells([i]))]
        if filled and not self.layout:
            message = f"the columns {filled} were not read; map them to {IGNORE} to say so"
            self.upload.warnings.append(Notice(code="columns_ignored", message=message))

    def refuse_unknown(self, advice: str) -> None:
        if unknown := self.unknown():
            detail = f"the columns {unknown} {advice} {IGNORE} with columns"
            self.upload.problems.append(Invalid("unknown_column", detail, field="columns"))

    def dates(self, cells: Iterable[str]) -> Dates:
        """If these do not show their order, the file's other dates may, or else its layout."""
        if order := self.upload.options.date_order:
            return Dates(order)
        given = set(cells)
        with suppress(Invalid):
            return Dates(order_in(given))
        others = set(islice((cell for _, row in self.rows for cell in row), _TELLING_CELLS))
        with suppress(Invalid):
            return Dates(order_in(given | others))
        try:
            order_in(given)
        except Invalid as problem:
            if self.layout and self.layout.date_order and "either" in problem.detail:
                order = self.layout.date_order
                message = (
                    f"the dates do not show their order, and are read as the layout's, {order}"
                )
                self.upload.warnings.append(Notice(code="date_order_assumed", message=message))
                return Dates(order)
            self.upload.problems.append(problem)
        return Dates(None)

    def numbers(self, cells: Iterable[str], amounts: Iterable[str] = ()) -> Numbers:
        options = self.upload.options
        unit = options.unit or (self.layout.unit if self.layout else None)
        with self.upload.noting():
            return Numbers(cells, options.decimal_mark, unit, amounts)
        return Numbers((), "point", unit)

    def add_rows(self, entries_in: Callable[[list[str]], Iterable[tuple[Any, Any]]]) -> None:
        """Add each row's keys and values to the upload. A ValueError refuses the whole row."""
        for line, row in stoppable(self.rows):
            try:
                for key, value in list(entries_in(row)):
                    self.upload.add(line, key, value)
            except ValueError as error:
                self.upload.refuse(line, error)

    def finish(self, dates: Dates, numbers: Numbers) -> None:
        """Once the rows are read."""
        with self.upload.noting():
            numbers.require_clear_unit()
        columns = {h: name or IGNORE for h, name in zip(self.headers, self.names, strict=True) if h}
        self.upload.reading = Reading.model_validate(
            {
                **self.facts,
                "columns": columns,
                "date_order": dates.order,
                "decimal_mark": numbers.mark,
            }
        )
