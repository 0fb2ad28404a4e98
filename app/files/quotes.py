"""Quote files: a row for each date and bond, or a column of clean prices for each bond."""

import re

from app.core.errors import Invalid
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.files.cells import fault_in
from app.files.dates import Dates
from app.files.numbers import Numbers, is_missing
from app.files.options import FileOptions, plain
from app.files.outcome import Upload
from app.files.table import IGNORE, Table, read_table
from app.files.yields import DATE_HEADER
from app.settings import Settings

Prices = tuple[float, float | None, float | None]
QuoteUpload = Upload[tuple[int, str], Prices]
"""(clean price, bid, ask), keyed by day and bond."""

ID_HEADER = re.compile(
    r"(bond|security|instrument)(_id)?|id|identifier|(isin|cusip|sedol|figi)(_code)?"
)
_HEADERS = {
    "date": DATE_HEADER,
    "id": ID_HEADER,
    "clean_price": re.compile(
        r"clean|(clean_|mid_|last_|close_|closing_)?(price|px)|(px_)?(mid|last|close)"
    ),
    "bid": re.compile(r"(px_)?bid(_price|_px)?"),
    "ask": re.compile(r"(px_)?(ask|offer)(_price|_px)?"),
}
_PRICES = ("clean_price", "bid", "ask")
_ID = re.compile(r"[^\x00-\x1f\x7f]{1,200}")


def checked_prices(clean: float | None, bid: float | None, ask: float | None) -> Prices:
    if clean is None:
        if bid is None or ask is None:
            raise ValueError("give clean_price, or both bid and ask")
        clean = (bid + ask) / 2
    for price in (clean, bid, ask):
        if price is not None and not 0 < price <= 1e6:
            raise ValueError(f"{price:g} is not a price: it must be above zero, per 100 of face")
    return clean, bid, ask


def _meaning(header: str) -> str | None:
    return next(
        (name for name, pattern in _HEADERS.items() if pattern.fullmatch(plain(header))), None
    )


def _is_header(row: list[str], names: list[str | None]) -> bool:
    return "date" in names and sum(map(bool, row)) > 1


def read_quotes(data: bytes, options: FileOptions, settings: Settings) -> QuoteUpload:
    upload = QuoteUpload(options)
    expected = "date, id and clean_price (or bid and ask), or date and a column for each bond"
    table = read_table(data, upload, settings, _meaning, _is_header, expected)
    when = table.names.index("date")
    groups = _price_groups(table, upload)
    columns = [i for _, own in groups for i in own if i is not None]
    settings.require_within("max_rows", len(table.rows) * len(groups), "the number of quotes")
    dates = Dates(table.cells([when]), options.date_order)
    numbers = Numbers(table.cells(columns), options.decimal_mark, None)
    ids: dict[str, str] = {}

    for line, row in stoppable(table.rows):
        try:
            day, found = dates.date(row[when]).toordinal(), []
            for source, own in groups:
                clean, bid, ask = [
                    None if i is None or is_missing(row[i]) else numbers.price(row[i]) for i in own
                ]
                if clean is not None or bid is not None or ask is not None:
                    text = source if isinstance(source, str) else row[source]
                    bond = ids.get(text) or ids.setdefault(text, checked_id(text))
                    found.append((bond, checked_prices(clean, bid, ask)))
        except ValueError as error:
            upload.refuse(line, error)
            continue
        for bond, prices in found:
            upload.add(line, (day, bond), prices)
    upload.reading = table.reading(dates, numbers)
    return upload.checked()


def checked_id(text: str) -> str:
    bond = unwrapped(text)
    if fault := fault_in(bond):
        raise ValueError(f"the bond's id is {fault}")
    if not _ID.fullmatch(bond):
        raise ValueError("the bond's id is missing, too long, or holds a control character")
    return bond


def unwrapped(bond: str) -> str:
    """Undo the ="..." that keeps a spreadsheet from reading an id as a number."""
    if re.fullmatch(r"\d[.,]\d+E\+\d+", bond):
        raise ValueError(
            f"the id {bond} was turned into a number by a spreadsheet: save ids as text"
        )
    return re.sub(r'^="(.*)"$', r"\1", bond)


def _price_groups(table: Table, upload: QuoteUpload) -> list[tuple[int | str, list[int | None]]]:
    """Each bond (or the column of ids) with its columns of clean price, bid and ask."""
    names = table.names
    if {"id", *_PRICES}.isdisjoint(names):
        bonds = [
            (i, header) for i, header in enumerate(table.headers) if header and names[i] is None
        ]
        for i, header in bonds:
            names[i] = f"clean_price of {header}"
        if not table.unknown():
            return [(header, [i, None, None]) for i, header in bonds]
    if "id" not in names or not ("clean_price" in names or {"bid", "ask"} <= set(names)):
        detail = (
            f"expected id, and clean_price or bid and ask, in {table.headers}: "
            "map them with columns"
        )
        raise Invalid("no_header", detail, field="columns")
    if unknown := table.unknown():
        message = f"the columns {unknown} were not read; map them to {IGNORE} to say so"
        upload.warnings.append(Notice(code="columns_ignored", message=message))
    return [(names.index("id"), [names.index(name) if name in names else None for name in _PRICES])]
