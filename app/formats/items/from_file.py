"""A book's items from a text file or a workbook, which is read as a bond file is."""

import re
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from app.core.errors import Invalid, Problem
from app.core.pricing.request import QUOTE_NAMES
from app.core.schema import HIGH_RATE, Fields, high_rate_message
from app.core.ticket import stoppable
from app.formats.items.bonds import NO_TERMS, OWN_FIELDS, Items, checked_item, nested_item
from app.formats.tables.options import FileOptions, plain
from app.formats.uploads.bonds.flat import absent_columns
from app.formats.uploads.bonds.headers import term_meaning
from app.formats.uploads.bonds.inference import inference_notice
from app.formats.uploads.bonds.terms import BondRow, TermCells, bond_rows
from app.formats.uploads.histories.columns import NOTIONAL_HEADER
from app.formats.uploads.ids import unwrapped
from app.formats.uploads.reading import Reader, read_table
from app.formats.uploads.upload import Upload
from app.settings import Settings

_PRICES, _RATES = (
    ("clean_price", "dirty_price"),
    tuple(name for name in QUOTE_NAMES if "price" not in name),
)
_SYNONYMS = {"clean_price": r"clean|price|px", "yield": r"ytm", "notional": NOTIONAL_HEADER.pattern}
_LINES_AN_ITEM = 5
"""On average. A schedule can take a line for each date."""
_SCHEDULE_ROWS = {"call_date", "put_date"}


def _meaning(header: str) -> str | None:
    name = plain(header)
    if name in OWN_FIELDS:
        return name
    synonyms = (field for field, pattern in _SYNONYMS.items() if re.fullmatch(pattern, name))
    return next(synonyms, None) or term_meaning(header)


def _lacks(_row: list[str], names: list[str | None]) -> list[str]:
    absent = [] if "id" in names else absent_columns(names)
    return [f"{' and '.join(absent)} (or bond, for a stored bond's id)"] if absent else []


def read_items(data: bytes, options: FileOptions, settings: Settings) -> Items:
    """A row that has an id and no terms is that stored bond."""
    if (lines := data.count(b"\n")) > _LINES_AN_ITEM * settings.max_items + 100:
        raise settings.too_large("max_items", f"a file of {lines:,} lines")
    upload: Upload[None, None] = Upload(options)
    table = read_table(data, upload, settings, Reader("bonds", _meaning, _lacks))
    reader = TermCells.of(table, _PRICES + _RATES)
    if len(absent := absent_columns(table.names)) == 1:
        detail = f"{absent[0]}: the file needs this column"
        upload.problems.append(Invalid("invalid_request", detail, field=absent[0]))
    rows = bond_rows(table, partial(_fields, reader, options))
    settings.require_within("max_items", len(rows), "the number of items")
    table.finish(reader.dates, reader.numbers)
    upload.bad_count = 0  # a bad row fails alone
    upload.require_no_problem()
    # What is said about the file is repeated in every result, so a doubt about one id is not.
    upload.warnings = [notice for notice in upload.warnings if notice.code != "check_digit"]
    upload.warnings += inference_notice(reader.inferred)
    rows += [BondRow(one.row, "", {}, ValueError(one.reason)) for one in upload.unvalued]
    rows.sort(key=attrgetter("line"))

    # A bad row may have been a part of its bond's call schedule.
    by_schedule = _SCHEDULE_ROWS.intersection(table.names)
    spoiled = {row.id: row for row in rows if row.fault and row.id and by_schedule}
    read = [_item(row if row.fault else spoiled.get(row.id, row)) for row in stoppable(rows)]
    failed = {place: item for place, item in enumerate(read) if isinstance(item, Problem)}
    for place in failed:
        read[place] = {"bond": NO_TERMS.holding(vars(NO_TERMS) | {"id": rows[place].id or None})}
    items = Items.of(read)
    return replace(items, failed=failed, fail_alone=True, warnings=upload.warnings)


def _item(row: BondRow) -> Any:
    if row.fault:
        return Invalid("invalid_request", f"row {row.line}: {row.fault}", row=row.line)
    return checked_item(nested_item(row.fields))


def _fields(
    reader: TermCells, options: FileOptions, cells: dict[str, str], row: list[str]
) -> Fields:
    fields = reader.terms(cells, row)
    if fields.keys() - {"aliases"} == {"id"}:
        fields = {"bond": fields["id"]}
    elif options.allow_high_rates:
        fields["allow_high_rates"] = True
    for name in OWN_FIELDS.keys() & cells:
        try:
            fields[name] = _figure(reader, options, name, cells[name])
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return fields


def _figure(reader: TermCells, options: FileOptions, name: str, cell: str) -> float | str:
    if name in _PRICES:
        return reader.numbers.price(cell)
    if name in _RATES:
        rate = reader.numbers.rate(
            cell, tells_unit=name in ("yield", "yield_to_worst", "discount_rate")
        )
        if abs(rate) >= HIGH_RATE and not options.allow_high_rates:
            raise ValueError(high_rate_message("a quote", rate))
        return rate
    if OWN_FIELDS[name].kind == "label":
        return unwrapped(cell)
    amount = reader.numbers.amount(cell)
    return int(amount) if amount.is_integer() else amount
