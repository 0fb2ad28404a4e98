"""The ECB's reference rates: a row for each date, and a column for each currency but the euro."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError

from app.core.errors import Invalid
from app.core.schema import Frozen
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import FileOptions, is_remark, plain
from app.formats.uploads.reading import Names, Reader, add_date, read_table
from app.formats.uploads.upload import Upload
from app.settings import Settings

R = TypeVar("R", bound=Frozen)


def _meaning(header: str) -> str | None:
    name = plain(header)
    return name if name == "date" else name.upper() if re.fullmatch("[a-z]{3}", name) else None


def _lacks(_row: list[str], names: Names) -> list[str]:
    """The file does not name its base, so only the ECB's own choice of columns is taken for it."""
    return [] if {"date", "USD", "JPY"} <= set(names) and "EUR" not in names else ["base"]


_READER = Reader("fx", _meaning, _lacks)


def is_ecb_table(data: bytes, options: FileOptions, settings: Settings) -> bool:
    try:
        return not _lacks([], read_table(data, Upload(options), settings, _READER).names)
    except Invalid:
        return False


def read_ecb_rates(
    data: bytes, record: type[R], upload: Upload[Any, Any], settings: Settings
) -> Iterator[tuple[int, R]]:
    table, upload.layout = read_table(data, upload, settings, _READER), "ecb_exchange_rates"
    table.skip(is_remark)
    table.refuse_unknown("are no currencies: map each to")
    add_date(table)
    (dated,) = table.columns("date")
    currencies = {place: n for place, n in enumerate(table.names) if n and n.isupper()}
    dates, numbers = table.dates(table.cells([dated])), table.numbers(table.cells(currencies))
    for line, row in stoppable(table.rows):
        try:
            day = {"date": dates.date(row[dated]), "base": "EUR"}
            records = [
                record.model_validate(day | {"currency": name, "rate": numbers.number(row[place])})
                for place, name in currencies.items()
                if not is_missing(row[place])
            ]
        except ValidationError as error:
            upload.refuse(line, problem_from(error.errors()).detail)
        except ValueError as error:
            upload.refuse(line, error)
        else:
            yield from ((line, one) for one in records)
    table.finish(dates, numbers)
