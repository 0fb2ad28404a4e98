"""What a layout can say. Headers and words are matched in their `plain` form."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.files.options import plain

_MOST_HEADERS = 2000

Route = Literal[
    "bonds", "quotes", "positions", "yields", "cds-quotes", "cds", "swaptions", "series"
]
Cells = Mapping[str, str]
"""A row, by header."""


class Omit(NamedTuple):
    reason: str
    only_as_terms: bool = False
    """It is a security that cannot be valued, whose quote or position still counts."""


def unvalued(reason: str) -> Omit:
    return Omit(reason, only_as_terms=True)


Words = Mapping[str, Mapping[str, str] | Omit]
"""By a pattern of a cell, of which the first that matches counts: fields to set, or an omission."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    routes: tuple[Route, ...]
    signs: tuple[str, ...]
    """Patterns, each of which some header must match."""
    written: str | None = None
    """A header that must be there as it is written, where the signs alone are too common."""
    columns: Mapping[str, str]
    """The field that a header holds. Other columns are skipped, unless they look like a term."""
    words: Mapping[str, Words] = field(default_factory=dict)
    """By header."""
    derived: Mapping[str, Callable[[Cells], str]] = field(default_factory=dict)
    """Fields that are worked out from a row."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """Fields for the rows that have none."""
    tenor_of: Callable[[str], str | None] = lambda _header: None
    """For a column of yields: its tenor, from its header as written."""
    history: Mapping[str, str] = field(default_factory=dict)
    """The `basis` and `currency` of a new yield history."""
    unit: Literal["percent", "decimal"] | None = "percent"
    date_order: Literal["dmy", "mdy"] | None = None
    """Used, with a warning, only if the dates do not show theirs."""
    date_title: str | None = None
    """The pattern of a label above the header, beside which the file's date stands."""
    wrong_title: tuple[str, str] | None = None
    """A pattern in a title that shows the figures to be something else, and what they are."""
    series: str | None = None
    """The header of a column that tells several rates apart."""
    time: str | None = None
    """The header of the time of a trade. A day's quote is its latest trade."""
    transposed: bool = False
    """Whether each column is a record."""

    def recognises(self, row: Sequence[str]) -> bool:
        if len(row) < len(self.signs) or len(row) > _MOST_HEADERS:
            return False
        if self.written and self.written not in map(str.lower, row):
            return False
        headers = [plain(cell[:400]) for cell in row]
        return all(any(re.fullmatch(sign, header) for header in headers) for sign in self.signs)
