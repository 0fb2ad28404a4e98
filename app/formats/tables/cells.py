"""A workbook cell's value as its number format shows it, but never rounded."""

import datetime as dt
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from app.formats.tables.text import normalised

NO_VALUE = "#FORMULA!"
"""Stands for a formula that was saved without its value."""

_ERROR = re.compile(r"#[A-Z][A-Z0-9/_ ]*[!?]|#GETTING_DATA|Err:\d+|#{3,}")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^]]*]')
_DIGITS = re.compile(r"[0#?][0#?,.]*")
_SCIENTIFIC_FROM = 1e11
"""Where Excel's General format turns to an exponent, and an id loses digits."""


def fault_in(cell: str) -> str | None:
    """What is wrong, if a spreadsheet left an error in place of the value."""
    if cell == NO_VALUE:
        return "a formula with no saved value: calculate the workbook and save it again"
    return f"the spreadsheet error {cell}" if _ERROR.fullmatch(cell) else None


class _Format(NamedTuple):
    is_percent: bool
    is_scientific: bool
    digits: int
    """The least before the point."""
    unit: str
    """A literal `%` or `bp`, which does not scale the value."""
    shows_day: bool


@lru_cache(maxsize=1024)
def _parsed(number_format: str) -> _Format:
    """Of its first section. Those for negatives and zeros only decorate the same number."""
    literals = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(number_format))
    codes = _LITERAL.sub("", number_format).partition(";")[0].lower()
    whole, unit = _DIGITS.search(codes), re.search(r"%|bps?\b", literals.lower())
    return _Format(
        is_percent="%" in codes,
        is_scientific="e+" in codes,
        digits=whole[0].count("0") if whole and whole[0].strip("0") == "" else 0,
        unit=unit[0] if unit else "",
        shows_day="d" in codes or "y" not in codes,
    )


def shown(value: object, number_format: str | None) -> str:
    style = _parsed(number_format or "General")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(value, style)
    if isinstance(value, dt.date):
        # A spreadsheet holds "Apr-53" as the first of the month.
        is_month = value.day == 1 and not style.shows_day
        return value.isoformat()[:7] if is_month else value.isoformat().removesuffix("T00:00:00")
    return normalised(str(value)).strip()


def _number(value: float, style: _Format) -> str:
    exact = Decimal(repr(value)).normalize()
    if style.is_percent:
        return f"{exact.scaleb(2):f}%"
    if abs(value) >= _SCIENTIFIC_FROM and (style.is_scientific or not style.digits):
        return f"{exact:.{max(len(exact.as_tuple().digits) - 1, 1)}E}"
    return f"{exact:f}".zfill(style.digits) + style.unit
