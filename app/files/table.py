"""A file as a header and the data rows under it, without titles, blanks and footers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from app.core.errors import Invalid
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.files import text
from app.files.cells import fault_in
from app.files.dates import Dates, looks_like_date
from app.files.numbers import Numbers
from app.files.options import FileOptions, plain
from app.files.outcome import LISTED_ROWS, Reading, Upload
from app.files.workbook import workbook_rows
from app.settings import Settings

IGNORE = "ignore"
Meaning = Callable[[str], str | None]
"""What a header stands for, if it is recognised."""

_HEADER_WITHIN = 60
_NOTE = re.compile(
    r"[#*©]|//|\(?\d+ (rows|records)"
    r"|(sources?|notes?|(grand |sub)?totals?|sum|average|mean|median|min|max|count|generated"
    r"|exported|downloaded|printed|created|copyright|disclaimer|page|end of|as of)\b",
    re.IGNORECASE,
)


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
    facts: dict[str, Any]

    def cells(self, columns: Iterable[int]) -> Iterator[str]:
        return (row[column] for column in columns for _, row in stoppable(self.rows))

    def unknown(self) -> list[str]:
        """The unrecognised headers that have anything under them."""
        unnamed = (i for i, name in enumerate(self.names) if name is None)
        return [self.headers[i] or f"(column {i + 1})" for i in unnamed if any(self.cells([i]))]

    def reading(self, dates: Dates, numbers: Numbers) -> Reading:
        columns = {h: name or IGNORE for h, name in zip(self.headers, self.names, strict=True) if h}
        return Reading(
            **self.facts, columns=columns, date_order=dates.order, decimal_mark=numbers.mark
        )


def read_table(
    data: bytes,
    upload: Upload[Any, Any],
    settings: Settings,
    meaning: Meaning,
    is_header: Callable[[list[str], list[str | None]], bool],
    expected: str,
) -> Table:
    """The header is the last row that `is_header` accepts before the first row of data."""
    rows, facts = _rows(data, upload, settings)
    mapped = upload.options.mapped_columns()

    def names_of(row: list[str]) -> list[str | None]:
        given = [mapped.get(plain(cell)) for cell in row]
        return [
            g if g == IGNORE else meaning(g or cell) if cell else None
            for cell, g in zip(row, given, strict=True)
        ]

    found = None
    for index, row in enumerate(rows[:_HEADER_WITHIN]):
        if any(map(looks_like_date, row)):
            if found is not None:
                break
        elif is_header(row, names_of(row)):
            found = index
    if found is None:
        detail = f"no header row was found: expected {expected}; map other headers with columns"
        raise Invalid("no_header", detail, field="columns")

    headers, names = rows[found], names_of(rows[found])
    if absent := set(mapped) - set(map(plain, headers)):
        raise Invalid(
            "no_header",
            f"columns names {sorted(absent)}, but the header is {headers}",
            field="columns",
        )
    if twice := [
        name for name, count in Counter(names).items() if count > 1 and name not in (None, IGNORE)
    ]:
        both = [header for header, name in zip(headers, names, strict=True) if name == twice[0]]
        detail = f"the columns {both} all mean {twice[0]}: map all but one to {IGNORE} with columns"
        raise Invalid("ambiguous_file", detail, field="columns")
    body, broken, ignored = _body(rows, found, names, facts.get("delimiter") == text.SPACES)
    for row_left_out in broken:
        upload.refuse(row_left_out.line, row_left_out.fault)
    return Table(
        headers,
        names,
        body,
        broken,
        facts | {"header_row": found + 1, "ignored_rows": ignored[:LISTED_ROWS]},
    )


def _rows(
    data: bytes, upload: Upload[Any, Any], settings: Settings
) -> tuple[list[list[str]], dict[str, Any]]:
    options: FileOptions = upload.options
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Invalid(
            "bad_file", "this is an old or a protected Excel file: save it as xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        rows, facts = workbook_rows(data, options.sheet, settings), {"format": "xlsx"}
    else:
        content, encoding, guessed = text.decode(data, options.encoding)
        if guessed:
            message = (
                f"the file is not Unicode and was read as {encoding}: "
                "give encoding if names look wrong"
            )
            upload.warnings.append(Notice(code="encoding_guessed", message=message))
        settings.require_within("max_rows", content.count("\n") - 1, "the number of rows")
        delimiter, lines = text.split(content)
        rows = list(stoppable(islice(lines, settings.max_rows + 2)))
        facts = {"format": "text", "encoding": encoding, "delimiter": delimiter}
    settings.require_within("max_rows", len(rows) - 1, "the number of rows")
    return rows, facts


def _body(
    rows: list[list[str]],
    header: int,
    names: list[str | None],
    spaced: bool,
) -> tuple[list[tuple[int, list[str]]], list[BrokenRow], list[int]]:
    headers, width = rows[header], len(rows[header])
    named = max(i for i, cell in enumerate(headers) if cell) + 1
    body, ignored = [], [line for line in range(1, header + 1) if any(rows[line - 1])]
    read, broken = [i for i, name in enumerate(names) if name not in (None, IGNORE)], []
    for line, row in stoppable(enumerate(rows[header + 1 :], header + 2)):
        if not any(row):
            continue
        if not (row[0][:1].isdigit() and len(row) > 1 and row[1]) and _is_note(row, headers):
            ignored.append(line)
        elif faults := [
            f"{headers[i]} holds {fault}"
            for i in read
            if i < len(row) and row[i][:1] in "#E" and (fault := fault_in(row[i]))
        ]:
            broken.append(BrokenRow(line, row, faults[0]))
        elif any(row[width:]) or (len(row) < named and (spaced or line == len(rows))):
            # Short rows are common, but at the end of a file one means that it was cut off.
            broken.append(BrokenRow(line, row, f"it has {len(row)} cells, and the header {width}"))
        else:
            body.append((line, row if len(row) == width else (row + [""] * width)[:width]))
    return body, broken, ignored


def _is_note(row: list[str], headers: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if row == headers or all(
        re.fullmatch(r"[-=_%]+|\(?(percent|bp|%)\)?", c, re.IGNORECASE) for c in filled
    ):
        return True
    if fault_in(filled[0]) and (len(filled) > 1 or filled[0].strip("#")):
        return False
    if len(filled) == 1:
        return " " in filled[0] or bool(_NOTE.match(filled[0]))
    return bool(_NOTE.match(filled[0])) and (
        len(filled) == 2 or not any(map(looks_like_date, filled))
    )
