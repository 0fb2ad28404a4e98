"""Find bonds as a trader names them: by any id, or as "AAPL 3.2 27"."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import orjson

from app.core.instruments.bonds.selection import Selection
from app.core.schema import Fields
from app.core.ticket import checkpoint
from app.services.bonds.identity import Identity
from app.services.bonds.reading import StoredBond, as_stored
from app.services.context import Context, Page, Paging, page
from app.store import bonds
from app.store.database import Record

_FIGURE = re.compile(
    r"\d{1,4}(\.\d*)?%?|\d{1,2}/\d{1,2}(/\d{2,4})?|\d{4}-\d\d(-\d\d)?|frn|perp", re.ASCII
)
_EIGHTHS = re.compile(r"\b(\d{1,2}) ([1-7]/[248])(?![/\d])", re.ASCII)
_AT_A_TIME = 2000


def _fits(figure: str, terms: Fields) -> bool:
    """A figure may be the coupon, or the start of it; or the maturity, in any usual spelling."""
    if figure in ("frn", "perp"):
        return ("floating" if figure == "frn" else "perpetual") in terms
    coupon, maturity = f"{100 * terms.get('coupon', -1):.6f}", terms.get("maturity", "0000-00-00")
    year, month, day = map(int, maturity.split("-"))
    if "/" in figure:
        *parts, last = map(int, figure.split("/"))
        return last in (year, year % 100) and parts in ([month], [month, day], [day, month])
    if "." in figure or "%" in figure:
        digits = figure.rstrip("%")
        return coupon.startswith(digits if "." in digits else f"{digits}.")
    return figure in (maturity[:4], maturity[2:4], maturity[:7], maturity) or coupon.startswith(
        f"{figure}.0"
    )


def search_bonds(
    context: Context, text: str, selection: Selection, retired: bool, paging: Paging
) -> Page[StoredBond]:
    whole = " ".join(text.lower().split())
    words = _EIGHTHS.sub(
        lambda found: f"{float(int(found[1]) + Fraction(found[2]))}", whole
    ).split()
    figures: list[str] = []
    while len(words) > 1 and _FIGURE.fullmatch(words[-1]):
        figures.append(words.pop())

    def is_wanted(row: Record) -> bool:
        names = row.id, row.issuer or ""
        if not figures or any(name.lower().startswith(whole) for name in names):
            return True
        terms = orjson.loads(row.terms)
        return all(_fits(figure, terms) for figure in figures)

    def matches() -> Iterator[Record]:
        after = paging.cursor
        while True:
            checkpoint()
            with context.database.read() as connection:
                rows = bonds.listed(
                    connection,
                    Identity.of(connection).revision,
                    selection,
                    after,
                    _AT_A_TIME,
                    retired=retired,
                    starting=" ".join(words),
                )
            yield from filter(is_wanted, rows)
            if len(rows) < _AT_A_TIME:
                return
            after = rows[-1].id

    return page(list(islice(matches(), paging.limit + 1)), paging, as_stored, lambda row: row.id)
