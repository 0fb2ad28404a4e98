"""The prices, yields and durations that a file of terms gives beside them."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from app.core.calibration.implied.explain import exchange_rate, with_settlement
from app.core.calibration.implied.figures import Figures, Observed
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Floats
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import plain
from app.formats.uploads.table import Table

_HEADERS = {
    "date": r"((as_of|price|pricing|quote|trade|valuation|close_of_business)_)?date|as_of",
    "clean_price": r"(clean_|mid_|close_)?price|px_(mid|last)",
    "dirty_price": r"dirty_price",
    "market_value": r"(market|mkt)_val(ue)?",
    "face": r"(par|face)(_value|_amount)?",
    "fx_rate": r"fx_rate",
    "accrued": r"accrued(_interest)?",
    "yield_to_maturity": r"yield(_to_maturity)?|ytm",
    "yield_to_worst": r"yield_to_worst|ytw",
    "modified_duration": r"mod(ified)?_dur(ation)?",
    "duration_to_worst": r"(mod(ified)?_)?duration_to_worst",
}


class FileFigures(NamedTuple):
    ids: list[str]
    observed: Observed
    values: Floats
    """Each bond's market value, or NaN."""
    rates: dict[str, float]
    """For a fund: the units of each foreign currency for one of its own."""


class _Cells:
    def __init__(self, table: Table, ids: Mapping[str, Bond]) -> None:
        headers = {**_HEADERS, **(table.layout.figures if table.layout else {})}
        self._columns = {
            figure: place
            for place, header in reversed(list(enumerate(table.headers)))
            for figure, pattern in headers.items()
            if re.fullmatch(pattern, plain(header)) or table.names[place] == figure
        }
        column = table.names.index("id")
        self.rows = {row[column]: row for _, row in reversed(table.rows) if row[column] in ids}
        self.rows = dict(reversed(self.rows.items()))

    def texts(self, figure: str) -> list[str]:
        place = self._columns.get(figure)
        return ["" if place is None else row[place] for row in self.rows.values()]

    def read(self, figure: str, number: Callable[[str], float]) -> Floats:
        found = np.full(len(self.rows), np.nan)
        for place, cell in enumerate(self.texts(figure)):
            if not is_missing(cell):
                with suppress(ValueError):
                    found[place] = number(cell)
        return found


def figures_in(table: Table, bonds: Mapping[str, Bond], numbers: Numbers) -> FileFigures | None:
    """None unless the file has a price, one date, and something to tie to."""
    cells = _Cells(table, bonds)
    dates = {getattr(table.upload.options, "date", None)} - {None}
    if not dates and (texts := set(cells.texts("date")) - {""}):
        with suppress(ValueError):
            dates = set(map(table.dates(texts).date, texts))
    clean, values = (
        cells.read("clean_price", numbers.price),
        cells.read("market_value", numbers.amount),
    )
    dirty = cells.read("dirty_price", numbers.price)
    faces = cells.read("face", numbers.amount)
    if table.upload.is_holdings:  # elsewhere a market value may be a clean one
        dirty = 100 * values / faces
    accrued = cells.read("accrued", numbers.number)

    def rate(cell: str) -> float:
        return numbers.rate(cell, tells_unit=False)

    figures = Figures(
        np.where(np.isnan(accrued), dirty - clean, accrued),
        cells.read("yield_to_maturity", rate),
        cells.read("yield_to_worst", rate),
        cells.read("modified_duration", numbers.number),
        cells.read("duration_to_worst", numbers.number),
    )
    rows = ((clean > 0) & np.isfinite(figures).any(axis=0)).nonzero()[0]
    if len(dates) != 1 or not len(rows) or (date := dates.pop()) is None:
        return None
    ids = np.array(list(cells.rows), object)[rows].tolist()
    found = FileFigures(
        ids, Observed(date, None, clean, figures, 0.5 / np.abs(faces)).take(rows), values[rows], {}
    )
    if not table.upload.is_holdings:
        return found
    printed = np.array(cells.texts("fx_rate"), object)[rows].tolist()
    return _in_local_currencies(found, [bonds[bond] for bond in ids], printed, numbers)


def _in_local_currencies(
    found: FileFigures, bonds: list[Bond], printed: list[str], numbers: Numbers
) -> FileFigures:
    """A fund prices every bond in its own currency, and prints a rounded rate beside it."""
    scale, rates = np.ones(len(bonds)), {}
    currencies = np.array([bond.effective_currency for bond in bonds])
    by_currency = {
        c: cell
        for c, cell in zip(currencies.tolist(), printed, strict=True)
        if not is_missing(cell)
    }
    foreign = {
        c: numbers.number(cell) for c, cell in by_currency.items() if numbers.number(cell) != 1
    }
    home = (~np.isin(currencies, list(foreign))).nonzero()[0]
    rows = home if len(home) else np.arange(len(bonds))
    settlement = with_settlement([bonds[row] for row in rows], found.observed.take(rows)).settlement
    observed = replace(found.observed, settlement=settlement)
    for currency, rate in foreign.items():
        rows = (currencies == currency).nonzero()[0]
        rounding = 0.5 * 10.0 ** min(int(Decimal(repr(rate)).as_tuple().exponent), -2)
        chosen = [bonds[row] for row in rows]
        rates[currency] = exchange_rate(
            chosen, observed.take(rows), rate - rounding, rate + rounding
        )
        scale[rows] = rates[currency]
    figures = observed.figures._replace(accrued=observed.figures.accrued * scale)
    prices = np.where(scale == 1, observed.clean_price, (observed.clean_price * scale).round(4))
    return found._replace(
        observed=replace(observed, clean_price=prices, figures=figures), rates=rates
    )
