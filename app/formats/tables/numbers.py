"""Numbers as people write them. A cell that cannot be read raises ValueError."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from app.core.errors import Invalid
from app.formats.tables.cells import fault_in

MISSING = frozenset(
    {"", ".", "..", "-", "--", "---", "\u2013", "\u2014", "nd", "n.d.", "nc"}
    | {"na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none"}
)
_EXPONENTS = {"percent": -2, "decimal": 0, "bp": -4}
_PLAIN = re.compile(r"[+-]?(\d{1,15}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?", re.ASCII)
_THIRTY_SECONDS = re.compile(
    r"(\d{1,4})[-':]([0-2]\d|3[01])(?:(\+)|([0-7])| ?(\d)/([248]))?", re.ASCII
)
_FRACTION = re.compile(r"(?:(\d{1,4})[ -])?(\d{1,3})/(2|4|8|16|32|64|128|256)", re.ASCII)
_COMMA_DECIMAL = re.compile(r",(\d{1,2}|\d{4,})(?![\d.,])|(?<![\d.])0,\d|\.\d{3},\d")
_POINT_DECIMAL = re.compile(r"\.(\d{1,2}|\d{4,})(?![\d.,])|(?<![\d,])0\.\d|,\d{3}\.\d")
_COMMA_AMOUNT = re.compile(_COMMA_DECIMAL.pattern + r"|\.\d{3}\.\d{3}|\d{4},\d")
_POINT_AMOUNT = re.compile(_POINT_DECIMAL.pattern + r"|,\d{3},\d{3}|\d{4}\.\d")
_SWAP = str.maketrans(",.", ".,")
_SMALLEST_TYPICAL_PERCENT = 0.25


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


class Numbers:
    """Reads one file's numbers, with the decimal mark that they show between them."""

    def __init__(
        self, cells: Iterable[str], mark: str | None, unit: str | None, amounts: Iterable[str] = ()
    ) -> None:
        """`cells` are rates and prices, and `amounts` are in currency."""
        self._stated, self._unit = mark is not None, unit
        self._comma = (mark or _decimal_mark("\n".join(cells), "\n".join(amounts))) == "comma"
        self._largest_bare = 0.0
        self._has_units = unit is not None

    @property
    def mark(self) -> str:
        return "comma" if self._comma else "point"

    def number(self, cell: str) -> float:
        if not self._comma and _PLAIN.fullmatch(cell):
            return float(cell)
        return float(self._decimal(cell))

    def amount(self, cell: str) -> float:
        """In currency, where the other mark separates thousands. A minus may follow it."""
        text = "-" + cell[:-1] if cell.endswith("-") else cell
        return float(self._decimal(text, may_be_grouped=True))

    def price(self, cell: str) -> float:
        """Also in 32nds: 99-16, 99-16+ and 99-162 (the last digit is eighths of a 32nd)."""
        if ticks := _THIRTY_SECONDS.fullmatch(cell):
            whole, count, plus, eighths, top, bottom = ticks.groups()
            part = int(top) / int(bottom) if top else int(eighths or (4 if plus else 0)) / 8
            return int(whole) + (int(count) + part) / 32
        return self.number(cell.removesuffix("%").rstrip())

    def rate(self, cell: str, *, tells_unit: bool = True) -> float:
        """As a decimal. The point is moved in the text, so 5.1 is exactly what 0.051 is."""
        text, unit = cell, self._unit or "percent"
        if suffix := re.search(r"\s*(%|bps?)$", cell, re.IGNORECASE):
            text, unit = cell[: suffix.start()], "percent" if suffix[1] == "%" else "bp"
        value = self._decimal(text)
        if tells_unit and not suffix:
            self._largest_bare = max(self._largest_bare, abs(float(value)))
        return float(value.scaleb(_EXPONENTS[unit]))

    def require_clear_unit(self) -> None:
        if not self._has_units and 0 < self._largest_bare < _SMALLEST_TYPICAL_PERCENT:
            detail = (
                f"no rate is above {self._largest_bare:g}, which could be percent or a decimal: "
                "give unit=percent or unit=decimal"
            )
            raise Invalid("ambiguous_file", detail, field="unit")

    def _decimal(self, cell: str, *, may_be_grouped: bool = False) -> Decimal:
        text = cell.translate(_SWAP) if self._comma else cell
        if not _PLAIN.fullmatch(text):
            text = re.sub(r"(?<=\d)(?=[¼½¾⅛⅜⅝⅞])", " ", text)
            text = unicodedata.normalize("NFKC", text).replace("\u2044", "/").replace("\u2212", "-")
            text = re.sub(r"^\((.*)\)$", r"-\1", text.strip("$€£' "))
            if fraction := _FRACTION.fullmatch(text):
                return int(fraction[1] or 0) + Decimal(fraction[2]) / int(fraction[3])
            is_clear = may_be_grouped or self._stated or "." in text or "," not in text
            if is_clear and _GROUPED.fullmatch(text):
                text = re.sub(r"[, '\u2019]", "", text)
            if not _PLAIN.fullmatch(text):
                fault = f"{cell[:40]!r} is not a number with a decimal {self.mark}"
                raise ValueError(fault_in(cell) or fault)
        return Decimal(text)


def _decimal_mark(cells: str, amounts: str) -> str:
    """Rates and prices are below a thousand, so a lone separator there is a decimal mark."""
    comma = _COMMA_DECIMAL.search(cells) or _COMMA_AMOUNT.search(amounts)
    point = _POINT_DECIMAL.search(cells) or _POINT_AMOUNT.search(amounts)
    if not (comma or point):
        comma, point = re.search(r"\d,\d", cells), re.search(r"\d\.\d", cells)
    if bool(comma) != bool(point):
        return "comma" if comma else "point"
    if comma:
        fault = "the numbers mix points and commas"
    elif unclear := re.search(r"\d+[.,]\d+", amounts):
        fault = f"{unclear[0]} could have decimals or thousands"
    else:
        return "point"
    detail = f"{fault}: give decimal_mark=point or decimal_mark=comma"
    raise Invalid("ambiguous_file", detail, field="decimal_mark")
