"""Quote files: a row for each date and bond, or a column of clean prices for each bond."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import FileOptions, plain
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.ids import ID_HEADER, checked_id
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.table import Table
from app.formats.uploads.upload import Upload
from app.settings import Settings

Prices = tuple[float, float | None, float | None]
"""The clean price, and the bid and ask whose mid it is."""


@dataclass
class QuoteUpload(Upload[tuple[int, str], Prices]):
    """Keyed by day and bond."""

    crossed: list[str] = field(default_factory=list)

    def add(self, row: int, key: tuple[int, str], value: Prices) -> None:
        _, bid, ask = value
        if bid and ask and bid > ask:
            self.crossed.append(f"{key[1]} on {iso(key[0])}")
        super().add(row, key, value)

    def checked(self) -> Self:
        if self.crossed:
            message = f"the bid is above the ask for {listed(self.crossed)}: check the columns"
            self.warnings.append(Notice(code="crossed_quote", message=message))
        return super().checked()


_HEADERS = {
    "date": DATE_HEADER,
    "id": ID_HEADER,
    "clean_price": re.compile(
        r"clean|(clean_|mid_|last_|close_|closing_)?(price|px)|(px_)?(mid|last|close)"
    ),
    "bid": re.compile(r"(px_)?bid(_?price|_px)?"),
    "ask": re.compile(r"(px_)?(ask|offer)(_?price|_px)?"),
}
PRICES = ("clean_price", "bid", "ask")


def checked_prices(clean: float | None, bid: float | None, ask: float | None) -> Prices:
    if clean is None:
        if bid is None or ask is None:
            raise ValueError("give clean_price, or both bid and ask")
        clean = (bid + ask) / 2
    for price in (clean, bid, ask):
        if price is not None and not 0 < price <= 1e6:
            raise ValueError(f"{price:g} is not a price: it must be above zero, per 100 of face")
    return clean, bid, ask


def quote_meaning(header: str) -> str | None:
    return next(
        (name for name, pattern in _HEADERS.items() if pattern.fullmatch(plain(header))), None
    )


def _lacks(row: list[str], names: list[str | None], *, is_dated: bool) -> list[str]:
    """A header without ids or prices has a column for each bond."""
    is_long = "id" in names and not set(PRICES).isdisjoint(names)
    if is_long or ("date" in names and sum(map(bool, row)) > 1):
        return []
    found = {
        "date": is_dated or "date" in names,
        "id": "id" in names,
        "clean_price (or bid and ask)": not set(PRICES).isdisjoint(names),
    }
    return [name for name, is_there in found.items() if not is_there]


def read_quotes(data: bytes, options: FileOptions, settings: Settings) -> QuoteUpload:
    upload = QuoteUpload(options)
    lacks = partial(_lacks, is_dated=bool(getattr(options, "date", None)))
    table = read_table(data, upload, settings, Reader("quotes", quote_meaning, lacks))
    add_date(table)
    when = table.names.index("date")
    groups = _price_groups(table, upload)
    columns = [i for _, places in groups for i in places if i is not None]
    settings.require_within("max_rows", len(table.rows) * len(groups), "the number of quotes")
    dates, numbers = table.dates(table.cells([when])), table.numbers(table.cells(columns))
    ids: dict[str, str] = {}

    for line, row in stoppable(table.rows):
        try:
            day, found = dates.date(row[when]).toordinal(), []
            for source, places in groups:
                clean, bid, ask = [
                    None if i is None or is_missing(row[i]) else numbers.price(row[i])
                    for i in places
                ]
                if table.layout:  # vendors write 0 where they have no price
                    clean, bid, ask = clean or None, bid or None, ask or None
                if clean is not None or bid is not None or ask is not None:
                    text = source if isinstance(source, str) else row[source]
                    bond = ids.get(text) or ids.setdefault(text, checked_id(text))
                    found.append((bond, checked_prices(clean, bid, ask)))
        except ValueError as error:
            upload.refuse(line, error)
            continue
        if table.layout and not found:
            upload.leave_out(line, "it has no price", bond=table.id_in(row))
        for bond, prices in found:
            upload.add(line, (day, bond), prices)
    table.finish(dates, numbers)
    return upload.checked()


def _price_groups(table: Table, upload: QuoteUpload) -> list[tuple[int | str, list[int | None]]]:
    """Each bond (or the column of ids) with its columns of clean price, bid and ask."""
    names = table.names
    if {"id", *PRICES}.isdisjoint(names):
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
        upload.problems.insert(0, Invalid("no_header", detail, field="columns"))
        upload.require_no_problem()
    table.skip(lambda _header: True)
    return [(names.index("id"), [names.index(name) if name in names else None for name in PRICES])]
