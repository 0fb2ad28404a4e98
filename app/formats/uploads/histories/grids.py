"""Quotes by date, row and tenor: CDS spreads by issuer, and swaption volatilities by expiry.

A file has a column for each tenor, or a line for each quote.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from statistics import median
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid, listed
from app.core.instruments.cds.dates import CdsSpread, CdsTenor
from app.core.models.hull_white import NormalVolatility, SwaptionTerm
from app.core.schema import Currency, Label, Notice, adapter_for
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import DatedOptions, is_remark, plain
from app.formats.uploads.histories.yields import DATE_HEADER
from app.formats.uploads.ids import unwrapped
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.table import Table
from app.formats.uploads.tenor_headers import tenor_label
from app.formats.uploads.upload import Upload
from app.settings import Settings

GridUpload = Upload[tuple[int, str], float]
"""Keyed by day and by `grid_key`."""

SPREAD_HEADER = re.compile(r"((par|quoted|cds|mid|conventional)_)?spread(_(in_)?bps?)?")
_IN_BP = re.compile(r"(^|_)bps?$")


class GridOptions(DatedOptions):
    currency: Currency | None = None
    """USD by default."""


class CdsOptions(GridOptions):
    series: Label | None = None
    """Which restructuring clause, of a file that holds several."""


class Grid(NamedTuple):
    kind: Literal["cds-quotes", "swaptions"]
    row: str
    """The field that tells the rows apart, as `value` is the one that is quoted."""
    value: str
    row_header: re.Pattern[str]
    value_header: re.Pattern[str]
    tenor_type: Any
    value_type: Any
    least_bp: float
    """The lowest typical size at which bare numbers are sure to be in bp."""

    def row_label(self, cell: str) -> str:
        return str(checked(Label, cell)) if self.row == "issuer" else _tenor(cell, self.tenor_type)


CDS = Grid(
    "cds-quotes",
    "issuer",
    "spread",
    re.compile(r"issuer|ticker|name|(reference_|ref_)?entity|short_name"),
    SPREAD_HEADER,
    CdsTenor,
    CdsSpread,
    20,
)
SWAPTIONS = Grid(
    "swaptions",
    "expiry",
    "volatility",
    re.compile(r"(option_)?expiry(_tenor)?|option(_tenor)?"),
    re.compile(r"(normal_)?vol(atility)?(_(in_)?bps?)?"),
    SwaptionTerm,
    NormalVolatility,
    50,  # Lower figures may be lognormal volatilities in percent.
)


def grid_key(tenor: str, row: str) -> str:
    return f"{tenor} {row}"


def tenor_and_row(key: str) -> tuple[str, str]:
    tenor, _, row = key.partition(" ")
    return tenor, row


def checked(declared: object, value: object) -> Any:
    """Raises ValueError, as a row's other faults do."""
    try:
        return adapter_for(declared).validate_python(value)
    except ValidationError as error:
        message = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{str(value)[:40]!r}: {message}") from None


def spread_numbers(table: Table, columns: list[int], least_bp: float = CDS.least_bp) -> Numbers:
    """These are quoted in bp as often as in percent, so only sizes that leave no doubt will do."""
    upload, cells = table.upload, list(table.cells(columns))
    numbers, sizes = table.numbers(cells), []
    for cell in cells[:10_000]:
        with suppress(ValueError):
            sizes.append(numbers.number(cell))
    if upload.options.unit or not any(sizes):
        return numbers
    typical, headers = median(sizes), [plain(table.headers[column]) for column in columns]
    if all(map(_IN_BP.search, headers)):
        return Numbers(cells, numbers.mark, "bp")
    unit = (
        "bp" if typical >= least_bp else "percent" if typical <= 5 and max(sizes) >= 0.25 else None
    )
    what = (
        f"the figures under {listed([table.headers[i] for i in columns], 3)} are about {typical:g}"
    )
    if unit is None:
        detail = f"{what}: give unit=bp, unit=percent or unit=decimal"
        upload.problems.append(Invalid("ambiguous_file", detail, field="unit"))
    else:
        upload.warnings.append(
            Notice(code="unit_assumed", message=f"{what}, so they are read as {unit}")
        )
    return Numbers(cells, numbers.mark, unit or "bp")


def _meaning(grid: Grid, header: str) -> str | None:
    known = {"date": DATE_HEADER, grid.row: grid.row_header, grid.value: grid.value_header}
    name = plain(header)
    if name in ("tenor", "term", "swap_tenor"):
        return "tenor"
    meant = next((field for field, words in known.items() if words.fullmatch(name)), None)
    tenor = re.sub(r"(?i)^(par)?spread[ _]*", "", header)
    return meant or ("0M" if tenor.upper() == "0M" else tenor_label(tenor, "years"))


def _is_tenor(name: str | None) -> bool:
    return bool(name and name[0].isdigit())


def _lacks(grid: Grid, _row: list[str], names: list[str | None]) -> list[str]:
    has_values = {"tenor", grid.value} <= set(names) or any(map(_is_tenor, names))
    values = [] if has_values else [f"tenors such as 5Y, or the columns tenor and {grid.value}"]
    return values if grid.row in names else [grid.row, *values]


def read_grid(grid: Grid, data: bytes, options: GridOptions, settings: Settings) -> GridUpload:
    upload = GridUpload(options)
    reader = Reader(grid.kind, partial(_meaning, grid), partial(_lacks, grid))
    table = read_table(data, upload, settings, reader)
    is_long = {"tenor", grid.value} <= set(table.names)
    for place, name in enumerate(table.names):
        if _is_tenor(name) if is_long else name in ("tenor", grid.value):
            table.names[place] = None
    table.skip(lambda header: table.layout or is_remark(header))
    table.refuse_unknown("may tell quotes apart, as a tier or a strike does: map each to")
    add_date(table)
    column = {name: place for place, name in enumerate(table.names)}
    columns = [column[grid.value]] if is_long else [column[n] for n in column if _is_tenor(n)]
    count = sum(map(bool, table.cells(columns)))
    settings.require_within("max_rows", count, "the number of quotes")
    dates = table.dates(table.cells([column["date"]]))
    numbers = spread_numbers(table, columns, grid.least_bp)

    def quotes_in(row: list[str]) -> Iterator[tuple[tuple[int, str], float]]:
        day = dates.date(row[column["date"]]).toordinal()
        label = grid.row_label(unwrapped(row[column[grid.row]]))
        for place in (place for place in columns if not is_missing(row[place])):
            tenor = row[column["tenor"]] if is_long else str(table.names[place])
            key = grid_key(_tenor(tenor, grid.tenor_type), label)
            yield (day, key), checked(grid.value_type, numbers.rate(row[place]))

    table.add_rows(quotes_in)
    table.finish(dates, numbers)
    return upload.checked()


@lru_cache(maxsize=256)
def _tenor(text: str, declared: Any) -> str:
    return label_from_years(checked(declared, tenor_label(text, "years") or text))
