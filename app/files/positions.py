"""Position files: a row for each date and bond, with its signed notional."""

import re
from typing import Literal

from app.core.errors import Invalid
from app.core.schema import Date
from app.core.ticket import stoppable
from app.files.dates import Dates
from app.files.numbers import Numbers
from app.files.options import FileOptions, plain
from app.files.outcome import Upload
from app.files.quotes import ID_HEADER, checked_id
from app.files.table import IGNORE, read_table
from app.files.yields import DATE_HEADER
from app.settings import Settings

NOTIONAL_HEADER = re.compile(r"(notional|nominal|face|par)(_amount|_amt|_value)?|position")
_HEADERS = {"date": DATE_HEADER, "id": ID_HEADER, "notional": NOTIONAL_HEADER}
_LARGEST = 1e15


class PositionOptions(FileOptions):
    duplicates: Literal["refuse", "first", "last", "sum"] = "refuse"  # type: ignore[assignment]
    """What to do with two rows of one bond on one date, even if they agree: they may be lots."""
    date: Date | None = None
    """For a file that holds none."""
    replace: bool = False
    """Each date's rows take the place of all that is stored for it."""


class PositionUpload(Upload[tuple[int, str], float]):
    """Notionals, keyed by day and bond."""

    options: PositionOptions

    def add(self, row: int, key: tuple[int, str], value: float) -> None:
        if key in self.records and self.options.duplicates == "sum":
            self.records[key] += value
        elif key in self.records and self.options.duplicates == "refuse":
            detail = (
                f"row {row} repeats {key[1]}: give duplicates=sum if the rows are lots, or else "
                "duplicates=first or duplicates=last"
            )
            raise Invalid("conflicting_duplicates", detail, field="duplicates", row=row)
        else:
            super().add(row, key, value)


def _meaning(header: str) -> str | None:
    return next((name for name, words in _HEADERS.items() if words.fullmatch(plain(header))), None)


def _is_header(_row: list[str], names: list[str | None]) -> bool:
    return {"id", "notional"} <= set(names)


def read_positions(data: bytes, options: PositionOptions, settings: Settings) -> PositionUpload:
    upload = PositionUpload(options)
    table = read_table(data, upload, settings, _meaning, _is_header, "date, id and notional")
    if unknown := table.unknown():
        detail = (
            f"the columns {unknown} may hold a side, a unit or another book: "
            f"map each to {IGNORE} with columns"
        )
        raise Invalid("unknown_column", detail, field="columns")
    if ("date" in table.names) == (options.date is not None):
        raise Invalid("invalid_request", "give either a date column or date", field="date")
    column = {name: place for place, name in enumerate(table.names)}
    dates = Dates(table.cells([] if options.date else [column["date"]]), options.date_order)
    numbers = Numbers((), options.decimal_mark, None, table.cells([column["notional"]]))
    for line, row in stoppable(table.rows):
        try:
            day = options.date or dates.date(row[column["date"]])
            bond, notional = checked_id(row[column["id"]]), numbers.amount(row[column["notional"]])
            if abs(notional) > _LARGEST:
                raise ValueError(f"a notional of {notional:g} is beyond {_LARGEST:g}")
        except ValueError as error:
            upload.refuse(line, error)
            continue
        upload.add(line, (day.toordinal(), bond), notional)
    upload.reading = table.reading(dates, numbers)
    return upload.checked()
