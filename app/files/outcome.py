"""What reading an upload gives: its records, its bad rows, and how it was understood."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from app.core.errors import Invalid
from app.core.schema import Frozen, Notice
from app.files.options import FileOptions

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

LISTED_ROWS = 100


class BadRow(Frozen):
    row: int
    """The line of a file from 1, or the index in a JSON list from 0."""
    detail: str


class Reading(Frozen):
    """How a file was understood."""

    format: str
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int
    columns: dict[str, str]
    """What each header was taken for."""
    ignored_rows: list[int]
    """Titles, notes and totals; the first hundred."""
    date_order: str | None = None
    decimal_mark: str | None = None


@dataclass
class Upload(Generic[K, V]):
    options: FileOptions
    records: dict[K, V] = field(default_factory=dict)
    bad_rows: list[BadRow] = field(default_factory=list)
    bad_count: int = 0
    warnings: list[Notice] = field(default_factory=list)
    reading: Reading | None = None

    def refuse(self, row: int, detail: Any) -> None:
        self.bad_count += 1
        if len(self.bad_rows) < LISTED_ROWS:
            self.bad_rows.append(BadRow(row=row, detail=str(detail)))

    def add(self, row: int, key: K, value: V) -> None:
        held = self.records.setdefault(key, value)
        if held is value or held == value or self.options.duplicates == "first":
            return
        if self.options.duplicates == "refuse":
            detail = (
                f"row {row} contradicts an earlier row for the same thing: correct it, or give "
                "duplicates=first or duplicates=last"
            )
            raise Invalid("conflicting_duplicates", detail, field="duplicates", row=row)
        self.records[key] = value

    def checked(self) -> Self:
        """All or nothing, unless bad rows are to be skipped."""
        if self.bad_count and not (self.options.skip_bad_rows and self.records):
            first = min(self.bad_rows, key=lambda bad: bad.row)
            detail = (
                f"row {first.row}: {first.detail}. Nothing was stored: correct the bad rows "
                f"({self.bad_count} in all), or give skip_bad_rows=true"
            )
            raise Invalid("bad_rows", detail, rows=[bad.model_dump() for bad in self.bad_rows])
        if not self.records:
            raise Invalid("no_data", "the upload holds no data")
        return self
