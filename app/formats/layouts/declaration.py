"""What a layout can say. Headers and words are matched in their `plain` form."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.formats.tables.options import is_remark, plain

_MOST_HEADERS = 2000

Route = str
"""What a file is read for: `bonds`, `cds`, or the name of a kind of history."""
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
    """What the words under each header mean."""
    derived: Mapping[str, Callable[[Cells], str]] = field(default_factory=dict)
    """Fields that are worked out from a row."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """Fields for the rows that have none."""
    tenor_of: Callable[[str], str | None] = lambda _header: None
    """For a column of yields: its tenor, from its header as written."""
    history: Mapping[str, str] = field(default_factory=dict)
    """The `basis`, `compounding` and `currency` of the history that it belongs in."""
    unit: Literal["percent", "decimal"] | None = "percent"
    date_order: Literal["dmy", "mdy"] | None = None
    """Used, with a warning, only if the dates do not show theirs."""
    date_title: str | None = None
    """The pattern of the words in a title that the file's date follows."""
    is_holdings: bool = False
    """Whether it lists what a fund holds. Rows of one bond are then lots, and the fund's name in
    the title may say what all its bonds are."""
    wrong_title: tuple[str, str] | None = None
    """A pattern in a title that shows the figures to be something else, and what they are."""
    series: str | None = None
    """The pattern of the header of a column that tells several rates apart."""
    series_of: str | None = None
    """The header of a column within which `series` must be one. By default, the whole file."""
    currency: str | None = None
    """The header of a column of currencies, of which a history takes one."""
    time: str | None = None
    """The header of the time of a trade. A day's quote is its latest trade."""
    transposed: bool = False
    """Whether each column is a record."""
    figures: Mapping[str, str] = field(default_factory=dict)
    """Patterns of the headers of its own figures, where they are not the usual ones."""
    exact: bool = False
    """Whether it has no headers but those of `signs`, and remarks."""
    unwritten_header: tuple[str, ...] = ()
    """For a file that has none. `signs` then match its first row."""
    dates_come_first: bool = False
    """Whether its first column holds the dates, under no header and below some notes."""
    section: str | None = None
    """The title of the one table that is read, in a file of several."""

    def recognises(self, row: Sequence[str]) -> bool:
        if len(row) < len(self.signs) or len(row) > _MOST_HEADERS:
            return False
        if self.written and self.written not in map(str.lower, row):
            return False
        headers = [plain(cell[:400]) for cell in row]
        named = [header for header in headers if header and not is_remark(header)]
        if self.exact and len(named) > len(self.signs):
            return False
        return all(any(re.fullmatch(sign, header) for header in headers) for sign in self.signs)
