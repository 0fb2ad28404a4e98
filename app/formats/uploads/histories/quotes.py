"""Quote files: a row for each date and bond, or a column of clean prices for each bond."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Self

from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.instruments.bonds.quotes import RATE_NAMES, Prices, RateQuote, StoredQuote, is_crossed
from app.core.schema import HIGH_RATE, Notice, high_rate_message
from app.core.ticket import stoppable
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import FileOptions, TermOptions, plain
from app.formats.uploads.bonds.terms import read_bonds
from app.formats.uploads.histories.grids import spread_numbers
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.ids import ID_HEADER, checked_id
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.table import Table
from app.formats.uploads.upload import Upload
from app.settings import Settings


@dataclass
class QuoteUpload(Upload[tuple[int, str], StoredQuote]):
    """Keyed by day and bond."""

    crossed: list[str] = field(default_factory=list)

    def add(self, row: int, key: tuple[int, str], value: StoredQuote) -> None:
        if is_crossed(value):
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
    "yield": re.compile(r"yield(_to_maturity)?|ytm"),
    "yield_to_worst": re.compile(r"yield_to_worst|ytw"),
    "discount_margin": re.compile(r"(discount_margin|dm)(_bps?)?"),
    "benchmark_spread": re.compile(r"(benchmark_spread|spread_to_benchmark)(_bps?)?"),
    "benchmark_bond": re.compile(r"benchmark(_bond|_id|_isin|_cusip)?"),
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


def checked_rate_quote(
    rates: Mapping[Any, float], benchmark: str | None, options: FileOptions
) -> RateQuote:
    """`rates` holds those that were given, by name."""
    if len(named := [name for name in RATE_NAMES if name in rates]) != 1:
        raise ValueError(f"give a price, or one of {', '.join(RATE_NAMES)}")
    if (named[0] == "benchmark_spread") != bool(benchmark):
        raise ValueError("benchmark_spread and benchmark_bond go together")
    if not -1 < (rate := rates[named[0]]) <= 100:
        raise ValueError(f"a rate of {rate:.6g} as a decimal is not possible")
    if abs(rate) >= HIGH_RATE and not options.allow_high_rates:
        raise ValueError(high_rate_message(named[0], rate))
    return RateQuote(named[0], rate, benchmark)


def quote_meaning(header: str) -> str | None:
    return next(
        (name for name, pattern in _HEADERS.items() if pattern.fullmatch(plain(header))), None
    )


def _lacks(row: list[str], names: list[str | None], *, is_dated: bool) -> list[str]:
    """A header without ids or prices has a column for each bond."""
    is_long = "id" in names and not {*PRICES, *RATE_NAMES}.isdisjoint(names)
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
    in_rates = _rate_reader(table)
    groups = _price_groups(table, upload, has_rates=in_rates is not None)
    columns = [i for _, places in groups for i in places if i is not None]
    settings.require_within("max_rows", len(table.rows) * len(groups), "the number of quotes")
    dates, numbers = table.dates(table.cells([when])), table.numbers(table.cells(columns))
    ids: dict[str, str] = {}
    to_local = _to_local_currency(table, data, settings, rates)

    for line, row in stoppable(table.rows):
        try:
            day, found = dates.date(row[when]).toordinal(), list[tuple[str, StoredQuote]]()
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
            if in_rates and not found and (quote := in_rates(row)):
                found.append((checked_id(row[table.names.index("id")]), quote))
        except ValueError as error:
            upload.refuse(line, error)
            continue
        if table.layout and not found:
            upload.leave_out(line, "it has no price", bond=table.id_in(row))
        for bond, prices in found:
            upload.add(line, (day, bond), prices)
    table.finish(dates, numbers)
    return upload.checked()


def _rate_reader(table: Table) -> Callable[[list[str]], RateQuote | None] | None:
    """For the rows that have no price. If there are none, the columns of rates are not read."""
    column = {
        name: place
        for place, name in enumerate(table.names)
        if name in (*RATE_NAMES, "benchmark_bond")
    }
    prices, rates = table.columns(*PRICES), table.columns(*RATE_NAMES)
    unpriced = (row for _, row in table.rows if all(is_missing(row[place]) for place in prices))
    if "id" not in table.names or not any(
        not is_missing(row[place]) for row in unpriced for place in rates
    ):
        for place in column.values():
            table.names[place] = None
        return None
    yields, spreads = (
        table.columns("yield", "yield_to_worst"),
        table.columns("discount_margin", "benchmark_spread"),
    )
    of_yields, of_spreads = table.numbers(table.cells(yields)), spread_numbers(table, spreads)
    for cell in table.cells(yields):
        with suppress(ValueError):
            of_yields.rate(cell)
    with table.upload.noting():
        of_yields.require_clear_unit()

    def quote_in(row: list[str]) -> RateQuote | None:
        given = {name: row[place] for name, place in column.items() if not is_missing(row[place])}
        benchmark = checked_id(given.pop("benchmark_bond")) if "benchmark_bond" in given else None
        read = {
            name: (of_yields if column[name] in yields else of_spreads).rate(cell)
            for name, cell in given.items()
        }
        return checked_rate_quote(read, benchmark, table.upload.options) if read else None

    return quote_in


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


def _price_groups(
    table: Table, upload: QuoteUpload, *, has_rates: bool
) -> list[tuple[int | str, list[int | None]]]:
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
    if "id" not in names or not (
        has_rates or "clean_price" in names or {"bid", "ask"} <= set(names)
    ):
        detail = (
            f"expected id, and clean_price or bid and ask, in {table.headers}: "
            "map them with columns"
        )
        upload.problems.insert(0, Invalid("no_header", detail, field="columns"))
        upload.require_no_problem()
    table.skip(lambda _header: True)
    return [(names.index("id"), [names.index(name) if name in names else None for name in PRICES])]
