"""An xlsx workbook's cells as text, with its size checked before it is opened."""

import datetime as dt
import io
import re
import zipfile

from python_calamine import CalamineWorkbook

from app.core.errors import Invalid, Problem
from app.files.text import normalised
from app.settings import MEGABYTE, Settings

_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d+)""")
_ROW = re.compile(rb"""\br\s*=\s*["'](\d+)""")
_BYTES_A_CELL = 32


def workbook_rows(data: bytes, sheet: str | None, settings: Settings) -> list[list[str]]:
    try:
        _check_size(data, settings)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            detail = f"the workbook has no sheet {sheet!r}, only {book.sheet_names}"
            raise Invalid("bad_file", detail, field="sheet")
        names = book.sheet_names if sheet is None else [sheet]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        tables = [name for name, found in sheets.items() if found.height > 1 and found.width > 1]
        if len(tables) > 1:
            detail = f"the sheets {tables} all hold data: choose one with sheet"
            raise Invalid("ambiguous_file", detail, field="sheet")
        rows = sheets[tables[0]].to_python(skip_empty_area=False) if tables else []
    except (Problem, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the reader's panics are not Exceptions
        raise Invalid("bad_file", f"the workbook cannot be read: {error}") from None
    return [[_text(cell) for cell in row] for row in rows]


def _check_size(data: bytes, settings: Settings) -> None:
    """A member that lies about its size fails its checksum. One far cell fills a whole grid."""
    room = settings.max_workbook_mb * MEGABYTE
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        settings.require_within(
            "max_workbook_mb", round(unpacked / MEGABYTE, 2), "the unpacked size in MB"
        )
        for member in archive.infolist():
            with archive.open(member) as stream:
                content = stream.read(member.file_size + 1)
            cells = _CELL.findall(content)
            width = max(
                (26 ** (len(c) - 1) * (c.upper()[0] - 63) for c in {c for c, _ in cells}), default=1
            )
            height = max(map(int, {*(r for _, r in cells), *_ROW.findall(content)}), default=1)
            if width * height * _BYTES_A_CELL > room:
                raise settings.too_large("max_workbook_mb", "the size of a sheet's grid")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell.isoformat() if isinstance(cell, dt.date) else normalised(str(cell)).strip()
