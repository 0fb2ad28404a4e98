"""A file with a row for each record, read by a declaration of its columns."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import ValidationError

from app.core.schema import Frozen
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.tables.dates import Dates
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import is_remark, plain
from app.formats.uploads.bonds.headers import is_no_term, term_meaning
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.ids import ID_HEADER, checked_id, unwrapped
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.upload import Upload
from app.settings import Settings

R = TypeVar("R", bound=Frozen)
Unit = Literal["date", "id", "text", "word", "number", "price", "amount"]


class Column(NamedTuple):
    headers: str
    """A pattern of the headers that mean it, in their `plain` form."""
    unit: Unit
    """A `word` is read in its plain form, a `price` per 100, and an `amount` in currency."""
    takes_gaps: bool = True
    """For an optional field: whether a file that has the column may leave a cell of it empty."""

    def value_in(self, cell: str, dates: Dates, numbers: Numbers) -> object:
        match self.unit:
            case "date":
                return dates.date(cell)
            case "id":
                return checked_id(cell)
            case "text":
                return unwrapped(cell)
            case "word":
                return plain(cell.lower())
            case "number":
                return numbers.number(cell)
            case "price":
                return numbers.price(cell)
            case "amount":
                return numbers.amount(cell)


BOND_ID = Column(ID_HEADER.pattern, "id")
CLEAN_PRICE = Column(r"(clean_|trade_|override_)?(price|px)", "price")
NOTIONAL_HEADER = re.compile(r"(notional|nominal|face|par)(_amount|_amt|_value)?|position")
NOTIONAL = Column(NOTIONAL_HEADER.pattern, "amount")


def read_columns(
    data: bytes,
    route: str,
    declared: Mapping[str, Column],
    record: type[R],
    upload: Upload[Any, Any],
    settings: Settings,
) -> Iterator[tuple[int, R]]:
    """Each valid record, with its line. The other rows are refused in the `upload`."""
    columns = {"date": Column(DATE_HEADER.pattern, "date"), **declared}
    required = [name for name, field in record.model_fields.items() if field.is_required()]

    def meaning(header: str) -> str | None:
        meant = (name for name, one in columns.items() if re.fullmatch(one.headers, plain(header)))
        return header if header in columns else next(meant, None)

    def lacks(_row: list[str], names: list[str | None]) -> list[str]:
        return [name for name in required if name not in names and name != "date"]

    table = read_table(data, upload, settings, Reader(route, meaning, lacks))
    table.skip(lambda header: table.layout or _only_describes(header))
    table.refuse_unknown("may hold a side, a unit or another book: map each to")
    add_date(table)

    def cells_in(*units: Unit) -> Iterator[str]:
        return table.cells(
            table.columns(*(name for name in columns if columns[name].unit in units))
        )

    dates = table.dates(cells_in("date"))
    numbers = table.numbers(cells_in("number", "price"), cells_in("amount"))
    read = [(name, place) for place, name in enumerate(table.names) if name in columns]
    for line, row in stoppable(table.rows):
        try:
            fields = {
                name: columns[name].value_in(row[place], dates, numbers)
                for name, place in read
                if name in required or not (columns[name].takes_gaps and is_missing(row[place]))
            }
            valid = record.model_validate(fields)
        except ValidationError as error:
            upload.refuse(line, problem_from(error.errors()).detail)
        except ValueError as error:
            upload.refuse(line, error)
        else:
            yield line, valid
    table.finish(dates, numbers)


def _only_describes(header: str) -> bool:
    """Whether it says something of the bond or of the other party, and nothing of the record."""
    if re.fullmatch(r"broker|counterparty|venue", plain(header)):
        return True
    return is_no_term(header) or is_remark(header) or term_meaning(header) not in (None, "type")
