"""What a row's other cells say that its bond is. Ignoring a column does not silence it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from app.core.instruments.bonds.unsupported import refusal, unsupported_terms
from app.core.schema import Fields
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import plain
from app.formats.uploads.bonds.headers import term_meaning
from app.formats.uploads.bonds.names import (
    terms_in_issuer,
    terms_in_name,
    terms_in_sector,
    terms_in_title,
)
from app.formats.uploads.table import IGNORE, Table

TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)
_FIXED = re.compile(
    r"fix|zero|conventional|straight|bullet|plain|call|put|step|sink|strip|bill|note|bond"
    r"|normal|at maturity"
)
_CALLABLE = re.compile(r"(?<!non_)(?<!not_)(?<![a-z])call(able)?(?![a-z])")
_WHOLE_WORD = re.compile(
    r"float(ing|er)?(_rate)?|frn|variable|fix(ed)?_to_float(ing)?|(index|inflation)_linked|tips"
    r"|convertible|callable"
)
_CALL_DATE = re.compile(r"((first|next|nxt|par)_)?call_(date|dt)|(yield|ytm)_to_call|ytc")


class CannotValue(ValueError):
    """The row is a security that its terms do not describe."""


class Signs:
    def __init__(self, table: Table) -> None:
        self._names, self._issuers, self._sectors = (
            _holding(table, role) for role in ("description", "issuer", "sector")
        )
        is_a_fund = table.layout is not None and table.layout.is_holdings
        self._of_all = [t for title in table.titles if is_a_fund for t in terms_in_title(title)]
        self._columns: list[tuple[int, str, bool]] = []
        """Each column's place, its role, and whether the reader was told to read it."""
        for place, (header, name) in enumerate(zip(table.headers, table.names, strict=True)):
            is_read, role = name not in (None, IGNORE), name or ""
            if not is_read:
                role = "" if table.layout else term_meaning(header) or ""
                role = "calls" if _CALL_DATE.fullmatch(plain(header)) and not table.layout else role
                role = role if role.startswith("unsupported:") or role in _ROLES else "other"
            if (
                role.startswith("unsupported:")
                or role == "other"
                or role in (_READ_ROLES if is_read else _ROLES)
            ):
                self._columns.append((place, role, is_read))

    def names_in(self, row: list[str]) -> list[str]:
        """What the row calls its bond or its issuer."""
        cells = (row[place] for place in (*self._names, *self._issuers))
        return [cell for cell in cells if not is_missing(cell)]

    def check_names(self, row: list[str], terms: Mapping[str, Any]) -> None:
        """Refuse the row if its name, its sector or its fund's shows a term that it lacks."""
        for places, terms_in in (
            (self._names, terms_in_name),
            (self._issuers, terms_in_issuer),
            (self._sectors, terms_in_sector),
        ):
            for place in places:
                _require(terms_in(row[place]), terms)
        _require(self._of_all, terms)

    def apply(self, row: list[str], terms: Fields) -> None:
        """Refuse the row unless its terms say the same, and mark a callable without call dates."""
        self.check_names(row, terms)
        is_callable = terms.pop("calls_unknown", False)
        for place, role, is_read in self._columns:
            if is_missing(cell := row[place]):
                continue
            word, is_yes = plain(cell[:200]), TRUTH.get(cell.lower())
            if role.startswith("unsupported:"):
                is_zero = not word.strip("0_")
                if is_yes is not False and not is_zero:
                    # A column of figures, such as a margin, would be dropped.
                    _require(
                        unsupported_terms(role.removeprefix("unsupported:")),
                        terms if is_yes or not is_read else {},
                    )
            elif role in ("calls", "calls_unknown"):
                is_callable = is_callable or is_yes is not False
            elif role != "other" or _WHOLE_WORD.fullmatch(word):
                _require([] if role == "description" else unsupported_terms(cell), terms)
                is_callable = is_callable or bool(_CALLABLE.search(word))
                if (
                    role == "type"
                    and is_read
                    and not (_FIXED.search(cell.lower()) or unsupported_terms(cell))
                ):
                    raise CannotValue(
                        f"the type {cell[:40]!r} is not known to be a fixed-coupon bond"
                    )
        if is_callable and not terms.keys() & {"calls", "make_whole_spread"}:
            terms["calls_unknown"] = is_callable


_READ_ROLES = ("type", "description")
_ROLES = (*_READ_ROLES, "calls", "calls_unknown")


def _holding(table: Table, role: str) -> list[int]:
    """The columns that hold it, by what they are read as or by their own headers."""
    return [
        place
        for place, (header, name) in enumerate(zip(table.headers, table.names, strict=True))
        if name == role or (term_meaning(header) == role and not (table.layout and name == IGNORE))
    ]


def _require(shown: Iterable[str], terms: Mapping[str, Any]) -> None:
    stated = {
        "floating-rate": "floating_index" in terms,
        "fixed-to-float": "floating_start" in terms,
        "perpetual": terms.get("perpetual"),
    }
    for term in shown:
        if not stated.get(term):
            raise CannotValue(refusal(term))
