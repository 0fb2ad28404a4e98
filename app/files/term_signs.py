"""What a row's other cells say that its bond is. Ignoring a column does not silence it."""

import re
from collections.abc import Mapping
from typing import Any

from app.core.bonds.unsupported import refusal, unsupported_terms
from app.files.numbers import is_missing
from app.files.options import plain
from app.files.table import IGNORE, Table
from app.files.term_headers import term_meaning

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

    def apply(self, row: list[str], terms: dict[str, Any]) -> None:
        """Refuse the row unless its terms say the same, and mark a callable without call dates."""
        is_callable = terms.pop("calls_unknown", False)
        for place, role, is_read in self._columns:
            if is_missing(cell := row[place]):
                continue
            word, is_yes = plain(cell[:200]), TRUTH.get(cell.lower())
            if role.startswith("unsupported:"):
                is_zero = not word.strip("0_")
                if is_yes is not False and not is_zero:
                    # A column of figures, such as a margin, would be dropped.
                    _require(role, terms if is_yes or not is_read else {})
            elif role in ("calls", "calls_unknown"):
                is_callable = is_callable or is_yes is not False
            elif role != "other" or _WHOLE_WORD.fullmatch(word):
                _require(cell, terms)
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


def _require(text: str, terms: Mapping[str, Any]) -> None:
    stated = {
        "floating-rate": "floating_index" in terms,
        "fixed-to-float": "floating_start" in terms,
        "perpetual": terms.get("perpetual"),
    }
    for term in unsupported_terms(text.removeprefix("unsupported:")):
        if not stated.get(term):
            raise CannotValue(refusal(term))
