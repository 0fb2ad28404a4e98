"""The layouts that are recognised."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from app.formats.layouts import curves, funds, securities
from app.formats.layouts.declaration import Layout, Route
from app.formats.tables.dates import looks_like_date

LAYOUTS = (
    securities.TERMINAL_TERMS,
    securities.TERMINAL_PRICES,
    funds.FUND_HOLDINGS,
    funds.VANGUARD_HOLDINGS,
    funds.SPDR_HOLDINGS,
    funds.N_PORT,
    securities.FEDINVEST_PAGE,
    securities.FEDINVEST_PRICES,
    securities.GILT_CLOSES,
    securities.GILT_TERMS,
    securities.CRSP_TREASURIES,
    securities.CALLABLES_BY_COLUMN,
    securities.TRACE_TRADES,
    curves.NEW_YORK_FED,
    curves.BANK_OF_ENGLAND,
    curves.BANK_OF_CANADA,
    curves.ECB_SERIES,
    curves.ECB_PORTAL,
    curves.DISCOUNT_CURVE,
    curves.FRED_FIXINGS,
    curves.SONIA,
    curves.BUNDESBANK_ZERO,
    curves.BUNDESBANK_PAR,
    curves.MARKIT_COMPOSITES,
)
HEADER_WITHIN = 60


class Recognised(NamedTuple):
    layout: Layout
    rows: list[list[str]]
    """Turned, if the layout is transposed; and with its header, if the file has none."""
    header: int


def recognise(rows: list[list[str]], route: Route) -> Recognised | None:
    for layout in (layout for layout in LAYOUTS if route in layout.routes):
        if found := (_by_column if layout.transposed else _by_row)(layout, rows):
            return found
    return None


def _by_row(layout: Layout, rows: list[list[str]]) -> Recognised | None:
    for place in _possible_headers(layout, rows):
        row = rows[place]
        # No header starts with a date, and a wide row of data is slow to rule out.
        if row and not looks_like_date(row[0]) and layout.recognises(row):
            if layout.unwritten_header:
                rows = [*rows[:place], list(layout.unwritten_header), *rows[place:]]
            return Recognised(layout, rows, place)
    return None


def _possible_headers(layout: Layout, rows: list[list[str]]) -> range:
    """A section may start anywhere in a file."""
    titles = (place for place, row in enumerate(rows) if row and row[0].lower() == layout.section)
    start = next(titles, 0) if layout.section else 0
    return range(start, min(start + HEADER_WITHIN, len(rows)))


def _by_column(layout: Layout, rows: Sequence[list[str]]) -> Recognised | None:
    for place in range(3 if len(rows) < 4 * HEADER_WITHIN else 0):
        if layout.recognises(["".join(row[place : place + 1]) for row in rows]):
            return Recognised(layout, list(map(list, zip_longest(*rows, fillvalue=""))), place)
    return None
