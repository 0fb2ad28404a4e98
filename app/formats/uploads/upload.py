"""What reading an upload gives: its records, its bad rows, and how it was understood."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from app.core.errors import Invalid
from app.core.schema import Frozen, Notice
from app.formats.tables.options import FileOptions

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

LISTED_ROWS = 100
LISTED_LEFT_OUT = 10_000


class BadRow(Frozen):
    row: int
    """The line of a file from 1, or the index in a JSON list from 0."""
    detail: str


class LeftOutRow(Frozen):
    row: int
    """The line; in XML the element; and where each column is a record, the column."""
    reason: str
    id: str | None = None
    """Of its bond, if it names one."""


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
    layout: str | None = None
    is_holdings: bool = False
    """Whether the layout is of a fund's holdings."""
    implied: Mapping[str, str] = field(default_factory=dict)
    """What the layout says about a new history."""
    left_out: list[LeftOutRow] = field(default_factory=list)
    left_out_count: int = 0
    unvalued: list[LeftOutRow] = field(default_factory=list)
    """Those of the rows left out that are securities."""
    problems: list[Invalid] = field(default_factory=list)
    """Of the whole file. Reading goes on with a guess, so that one refusal can list them all."""
    headers: list[str] = field(default_factory=list)
    has_series: bool = False

    def leave_out(
        self, row: int, reason: str, *, bond: str | None = None, is_security: bool = False
    ) -> None:
        left_out = LeftOutRow(row=row, reason=reason, id=bond or None)
        self.left_out_count += 1
        if len(self.left_out) < LISTED_LEFT_OUT:
            self.left_out.append(left_out)
        if is_security:
            self.unvalued.append(left_out)

    def take_series(self) -> str | None:
        self.has_series = True
        series: str | None = getattr(self.options, "series", None)
        return series

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Keep a problem for the refusal, and go on."""
        try:
            yield
        except Invalid as problem:
            if problem.members.get("field") not in (
                p.members.get("field") for p in self.problems if p.code == problem.code
            ):
                self.problems.append(problem)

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
            with self.noting():
                raise Invalid("conflicting_duplicates", detail, field="duplicates", row=row)
        self.records[key] = value

    def require_no_problem(self) -> None:
        """The refusal takes the first one's code, and lists them all."""
        if not self.problems:
            return
        first, details = self.problems[0], [problem.detail for problem in self.problems]
        errors = [{"field": p.members.get("field", ""), "detail": p.detail} for p in self.problems]
        members = (
            first.members | {"errors": errors} | ({"headers": self.headers} if self.headers else {})
        )
        if self.bad_count and "rows" not in members:
            members["rows"] = [bad.model_dump() for bad in self.bad_rows]
        raise Invalid(first.code, ". Also, ".join(details), **members)

    def checked(self) -> Self:
        """All or nothing, unless bad rows are to be skipped."""
        if getattr(self.options, "series", None) and not self.has_series:
            detail = "series is for a file of several rates, in a layout that names them"
            self.problems.append(Invalid("invalid_request", detail, field="series"))
        if self.bad_count and not (self.options.skip_bad_rows and self.records):
            first = min(self.bad_rows, key=lambda bad: bad.row)
            detail = (
                f"row {first.row}: {first.detail}. Nothing was stored: correct the bad rows "
                f"({self.bad_count} in all), or give skip_bad_rows=true"
            )
            rows = [bad.model_dump() for bad in self.bad_rows]
            self.problems.append(Invalid("bad_rows", detail, rows=rows))
        self.require_no_problem()
        self.left_out.sort(key=lambda one: one.row)
        if not self.records:
            why = (
                f": row {self.left_out[0].row} is left out, as {self.left_out[0].reason}"
                if self.left_out
                else ""
            )
            raise Invalid("no_data", f"the upload holds no data{why}")
        return self
