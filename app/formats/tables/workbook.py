"""An xlsx workbook's cells as text, with its size checked before it is opened."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from app.core.errors import Invalid, Problem
from app.core.ticket import expect, stoppable
from app.formats.tables.cells import NO_VALUE, shown
from app.settings import MEGABYTE, Settings

IsKnown = Callable[[list[list[str]]], bool]

_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d+)""")
_ROW = re.compile(rb"""\br\s*=\s*["'](\d+)""")
_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
_BYTES_A_CELL = 32
_XML_BYTES_A_BOND = 100
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_STRICT_NAMES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}

warnings.filterwarnings("ignore", module="openpyxl")  # they concern what it could not write back


def workbook_rows(
    data: bytes, sheet: str | None, settings: Settings, is_known: IsKnown
) -> list[list[str]]:
    """The sheet that is named, or the only table, or the only known one, as CSV would give it."""
    try:
        return _read(_members(data, settings), sheet, is_known)
    except Problem:
        raise
    except Exception as error:
        detail = f"the workbook cannot be read ({error}): save it as xlsx or CSV"
        raise Invalid("bad_file", detail) from None


def _read(members: dict[str, bytes], sheet: str | None, is_known: IsKnown) -> list[list[str]]:
    from openpyxl import load_workbook  # noqa: PLC0415 (slow to import, and seldom needed)

    package = _packed(members)
    book = load_workbook(io.BytesIO(package), read_only=True, data_only=True, keep_links=False)
    names = [worksheet.title for worksheet in book.worksheets]
    if sheet is not None and sheet not in names:
        raise Invalid(
            "bad_file", f"the workbook has no sheet {sheet!r}, only {names}", field="sheet"
        )
    sheets = {name: list(_rows(book[name])) for name in ([sheet] if sheet else names)}
    tables = [name for name, rows in sheets.items() if _is_table(rows)]
    if len(tables) > 1:
        tables = [name for name in tables if is_known(_filled(sheets[name]))] or tables
    if len(tables) > 1:
        detail = f"the sheets {tables} all hold data: choose one with sheet"
        raise Invalid("ambiguous_file", detail, field="sheet")
    if not tables:
        return []
    rows = sheets[tables[0]]
    if any(_FORMULA.search(content) for name, content in members.items() if "sheet" in name):
        # A library that cannot calculate leaves no value, or a zero and a note to calculate.
        unset = (None, "0") if _NEVER_CALCULATED.search(members["xl/workbook.xml"]) else (None,)
        formulas = load_workbook(io.BytesIO(package), read_only=True, keep_links=False)
        for row, column in _formula_places(formulas[tables[0]]):
            if (text := rows[row][column]) in unset or (text == "0%" and "0" in unset):
                rows[row][column] = NO_VALUE
    return _filled(rows)


def _filled(rows: list[list[str | None]]) -> list[list[str]]:
    width = max(map(len, rows))
    return [[cell or "" for cell in row] + [""] * (width - len(row)) for row in rows]


def _rows(worksheet: Any) -> Iterator[list[str | None]]:
    """None is a cell with no value; a formula that gave empty text has one."""
    worksheet.reset_dimensions()  # the size that a sheet states can be too small
    for row in stoppable(worksheet.iter_rows()):
        yield [
            shown(cell.value, cell.number_format)
            if cell.value is not None
            else ("" if cell.data_type == "str" else None)
            for cell in row
        ]


def _formula_places(worksheet: Any) -> Iterator[tuple[int, int]]:
    worksheet.reset_dimensions()
    for row, cells in enumerate(stoppable(worksheet.iter_rows())):
        yield from ((row, column) for column, cell in enumerate(cells) if cell.data_type == "f")


def _is_table(rows: list[list[str | None]]) -> bool:
    return sum(map(any, rows)) > 1 and any(sum(map(bool, row)) > 1 for row in rows)


def _packed(members: dict[str, bytes]) -> bytes:
    """Excel's "strict" format differs in its namespaces, which the reader does not know."""
    with zipfile.ZipFile(package := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            usual = content
            for old, new in _STRICT_NAMES.items():
                usual = usual.replace(_STRICT + old, _USUAL + new)
            archive.writestr(name, usual)
    return package.getvalue()


def _members(data: bytes, settings: Settings) -> dict[str, bytes]:
    """A member that lies about its size fails its checksum. One far cell fills a whole grid."""
    members = {}
    room = settings.max_workbook_mb * MEGABYTE
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        settings.require_within(
            "max_workbook_mb", round(unpacked / MEGABYTE, 2), "the unpacked size in MB"
        )
        expect(unpacked / _XML_BYTES_A_BOND)
        for member in archive.infolist():
            with archive.open(member) as stream:
                members[member.filename] = content = stream.read(member.file_size + 1)
            cells = _CELL.findall(content)
            width = max(
                (26 ** (len(c) - 1) * (c.upper()[0] - 63) for c in {c for c, _ in cells}), default=1
            )
            height = max(map(int, {*(r for _, r in cells), *_ROW.findall(content)}), default=1)
            if width * height * _BYTES_A_CELL > room:
                raise settings.too_large("max_workbook_mb", "the size of a sheet's grid")
    return members
