"""Tables as an xlsx workbook. Numbers and dates are real ones, and text is never a formula."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from typing import IO, Any, NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from app.core.ticket import stoppable

MOST_ROWS = 1_048_575
FORMATS = {
    "per 100": "0.0000",
    "currency": "#,##0.00",
    "%": "0.000%",
    "bp": "0.0000%",
    "years": "0.00",
    "years²": "0.0",
    "days": "0",
}
"""By unit. A spread stays a decimal, so that it is the figure that the other formats give."""


class Sheet(NamedTuple):
    title: str
    headers: Sequence[str]
    units: Sequence[str | None]
    rows: Iterable[Sequence[Any]]


def write_workbook(file: IO[bytes], sheets: Iterable[Sheet]) -> None:
    workbook = Workbook(write_only=True)
    for title, headers, units, rows in sheets:
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "B2"
        for place, header in enumerate(headers, 1):
            width = (
                60 if header in ("detail", "reason", "note", "value") else max(len(header) + 2, 18)
            )
            sheet.column_dimensions[get_column_letter(place)].width = width
        heading = [_cell(sheet, header, None) for header in headers]
        for cell in heading:
            cell.font = Font(bold=True)
        sheet.append(heading)
        for row in stoppable(rows):
            sheet.append(
                [_cell(sheet, value, unit) for value, unit in zip(row, units, strict=True)]
            )
    workbook.save(file)


def _cell(sheet: Any, value: Any, unit: str | None) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        cell.data_type, cell.number_format = "s", "@"
    elif isinstance(value, dt.datetime):
        cell = WriteOnlyCell(sheet, value.replace(tzinfo=None))
        cell.number_format = 'yyyy-mm-dd hh:mm:ss "UTC"'
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = (
            "yyyy-mm-dd" if isinstance(value, dt.date) else FORMATS.get(unit or "", "General")
        )
    return cell
