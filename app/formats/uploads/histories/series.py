"""Named series that are no rates, such as inflation. Their values are stored as they are written.

A file has a column for each series, or a line for each value.
"""

import re
from collections.abc import Iterator

from app.core.schema import Label, Number
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import is_remark, plain
from app.formats.uploads.histories.grids import (
    GridUpload,
    checked,
    grid_key,
)
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.table import IGNORE
from app.settings import Settings

_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*")
_LONG_FORM = {"series": "series", "series_id": "series", "value": "value", "obs_value": "value"}


def _meaning(header: str) -> str:
    return "date" if DATE_HEADER.fullmatch(plain(header)) else _LONG_FORM.get(plain(header), header)


def _lacks(_row: list[str], names: list[str | None]) -> list[str]:
    lacking = {"date": "date" not in names, "a series": sum(map(bool, names)) < 2}
    return [name for name, is_lacking in lacking.items() if is_lacking]


def read_series(data: bytes, upload: GridUpload, settings: Settings) -> GridUpload:
    table = read_table(data, upload, settings, Reader("series", _meaning, _lacks))
    is_long = {"series", "value"} <= set(table.names)
    if is_long:
        table.names = [n if n in ("date", "series", "value", IGNORE) else None for n in table.names]
    for place, header in enumerate(table.headers):
        is_mapped = plain(header) in upload.options.mapped_columns()
        has_numbers = any(_NUMBER.fullmatch(cell) for cell in table.cells([place]))
        if is_remark(header) and not (is_mapped or has_numbers):
            table.names[place] = None
    table.skip(is_remark)
    table.refuse_unknown("are not understood: map each to")
    add_date(table)
    column = {name: place for place, name in enumerate(table.names) if name not in (None, IGNORE)}
    when = column.pop("date")
    named_in = column.pop("series") if is_long else None
    cells = list(table.cells(column.values()))
    settings.require_within("max_rows", len(cells), "the number of values")
    dates, numbers = table.dates(table.cells([when])), table.numbers(cells)

    def values_in(row: list[str]) -> Iterator[tuple[tuple[int, str], float]]:
        day = dates.date(row[when], months=True).toordinal()
        for name, place in column.items():
            if not is_missing(row[place]):
                label = checked(Label, name if named_in is None else row[named_in])
                yield (day, grid_key("", label)), checked(Number, numbers.number(row[place]))

    table.add_rows(values_in)
    table.finish(dates, numbers)
    return upload.checked()
