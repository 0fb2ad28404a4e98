"""Quote files: a row for each date and bond, or a column of clean prices for each bond."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Self

from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import FileOptions, TermOptions, plain
from app.formats.uploads.bonds.terms import read_bonds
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


def read_quotes(
    data: bytes, options: FileOptions, settings: Settings, rates: Mapping[str, float] | None = None
) -> QuoteUpload:
    """`rates` are a fund's exchange rates, if its file has already been read for them."""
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
    to_local = _to_local_currency(table, data, settings, rates)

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
                    clean = clean and to_local(row, clean, numbers)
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


def _to_local_currency(
    table: Table, data: bytes, settings: Settings, known: Mapping[str, float] | None
) -> Callable[[list[str], float, Numbers], float]:
    """A fund prices every bond in its own currency, and a quote is in the bond's."""
    column = {plain(header): place for place, header in enumerate(table.headers)}
    if not (table.upload.is_holdings and {"fx_rate", "market_currency"} <= column.keys()):
        return lambda _row, price, _numbers: price

    @cache
    def refined_rates() -> Mapping[str, float]:
        if known is not None:
            return known
        shared = {name: value for name, value in table.upload.options if name != "columns"}
        figures = read_bonds(data, TermOptions(**shared), settings).figures
        return figures.rates if figures else {}

    def to_local(row: list[str], price: float, numbers: Numbers) -> float:
        printed = row[column["fx_rate"]]
        if is_missing(printed) or (rate := numbers.number(printed)) == 1:
            return price
        return round(price * refined_rates().get(row[column["market_currency"]].upper(), rate), 4)

    return to_local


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
