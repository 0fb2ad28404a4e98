"""Position files: a row for each date and bond, with its signed notional."""

import re
from typing import Literal

from app.core.errors import Invalid
from app.core.ticket import stoppable
from app.formats.tables.options import DatedOptions, plain
from app.formats.uploads.bonds.headers import is_no_term, term_meaning
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.ids import ID_HEADER, checked_id
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.upload import Upload
from app.settings import Settings

NOTIONAL_HEADER = re.compile(r"(notional|nominal|face|par)(_amount|_amt|_value)?|position")
_HEADERS = {"date": DATE_HEADER, "id": ID_HEADER, "notional": NOTIONAL_HEADER}
_LARGEST = 1e15


class PositionOptions(DatedOptions):
    duplicates: Literal["refuse", "first", "last", "sum"] = "refuse"  # type: ignore[assignment]
    """What to do with two rows of one bond on one date, even if they agree: they may be lots."""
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
            with self.noting():
                raise Invalid("conflicting_duplicates", detail, field="duplicates", row=row)
        else:
            super().add(row, key, value)


def _meaning(header: str) -> str | None:
    return next((name for name, words in _HEADERS.items() if words.fullmatch(plain(header))), None)


def _is_a_term(header: str) -> bool:
    return term_meaning(header) not in (None, "type")


def _lacks(_row: list[str], names: list[str | None]) -> list[str]:
    return [name for name in ("id", "notional") if name not in names]


def read_positions(data: bytes, options: PositionOptions, settings: Settings) -> PositionUpload:
    upload = PositionUpload(options)
    table = read_table(data, upload, settings, Reader("positions", _meaning, _lacks))
    table.skip(lambda header: table.layout or is_no_term(header) or _is_a_term(header))
    table.refuse_unknown("may hold a side, a unit or another book: map each to")
    add_date(table)
    if table.layout and table.layout.is_holdings and options.duplicates == "refuse":
        upload.options = options.model_copy(update={"duplicates": "sum"})
    column = {name: place for place, name in enumerate(table.names)}
    dates = table.dates(table.cells([column["date"]]))
    numbers = table.numbers((), table.cells([column["notional"]]))
    for line, row in stoppable(table.rows):
        try:
            day = dates.date(row[column["date"]])
            bond, notional = checked_id(row[column["id"]]), numbers.amount(row[column["notional"]])
            if abs(notional) > _LARGEST:
                raise ValueError(f"a notional of {notional:g} is beyond {_LARGEST:g}")
        except ValueError as error:
            upload.refuse(line, error)
            continue
        upload.add(line, (day.toordinal(), bond), notional)
    table.finish(dates, numbers)
    return upload.checked()
