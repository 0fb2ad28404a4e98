"""CDS quote files: a row for each date and issuer, with a column for each tenor or with one."""

import re
from contextlib import suppress
from functools import lru_cache
from statistics import median
from typing import Any

from pydantic import ValidationError

from app.core.cds.dates import CdsSpread, CdsTenor
from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.schema import Currency, Label, Notice, adapter_for
from app.core.ticket import stoppable
from app.files.ids import unwrapped
from app.files.numbers import Numbers, is_missing
from app.files.options import DatedOptions, plain
from app.files.outcome import Upload
from app.files.reading import Reader, add_date, read_table
from app.files.table import Table
from app.files.yields import DATE_HEADER, tenor_label
from app.settings import Settings

CdsUpload = Upload[tuple[int, str], float]
"""Par spreads, keyed by day and by `cds_key`."""

ISSUER_HEADER = re.compile(r"issuer|ticker|name|(reference_|ref_)?entity|short_name")
SPREAD_HEADER = re.compile(r"((par|quoted|cds|mid|conventional)_)?spread(_(in_)?bps?)?")
_IN_BP = re.compile(r"(^|_)bps?$")


class CdsOptions(DatedOptions):
    currency: Currency | None = None
    """USD by default."""


def cds_key(tenor: str, issuer: str) -> str:
    return f"{tenor} {issuer}"


def tenor_and_issuer(key: str) -> tuple[str, str]:
    tenor, _, issuer = key.partition(" ")
    return tenor, issuer


def checked(declared: object, value: object) -> Any:
    """Raises ValueError, as a row's other faults do."""
    try:
        return adapter_for(declared).validate_python(value)
    except ValidationError as error:
        message = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{str(value)[:40]!r}: {message}") from None


def spread_numbers(table: Table, columns: list[int]) -> Numbers:
    """CDS are quoted in bp as often as in percent, so only sizes that leave no doubt will do."""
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
    unit = "bp" if typical >= 20 else "percent" if typical <= 5 and max(sizes) >= 0.25 else None
    what = (
        f"the {table.names[columns[0]] if len(columns) == 1 else 'spread'}s are about {typical:g}"
    )
    if unit is None:
        detail = f"{what}: give unit=bp, unit=percent or unit=decimal"
        upload.problems.append(Invalid("ambiguous_file", detail, field="unit"))
    else:
        upload.warnings.append(
            Notice(code="unit_assumed", message=f"{what}, so they are read as {unit}")
        )
    return Numbers(cells, numbers.mark, unit or "bp")


def _meaning(header: str) -> str | None:
    known = {"date": DATE_HEADER, "issuer": ISSUER_HEADER, "spread": SPREAD_HEADER}
    name = plain(header)
    if name in ("tenor", "term"):
        return "tenor"
    meant = next((field for field, words in known.items() if words.fullmatch(name)), None)
    return meant or tenor_label(re.sub(r"(?i)^(par)?spread", "", header), "years")


def _is_tenor(name: str | None) -> bool:
    return bool(name and name[0].isdigit())


def _lacks(_row: list[str], names: list[str | None]) -> list[str]:
    has_spreads = {"tenor", "spread"} <= set(names) or any(map(_is_tenor, names))
    return ["issuer"] * ("issuer" not in names) + [
        "tenors such as 5Y, or the columns tenor and spread"
    ] * (not has_spreads)


def read_cds_quotes(data: bytes, options: CdsOptions, settings: Settings) -> CdsUpload:
    upload = CdsUpload(options)
    table = read_table(data, upload, settings, Reader("cds-quotes", _meaning, _lacks))
    is_long = {"tenor", "spread"} <= set(table.names)
    for place, name in enumerate(table.names):
        if _is_tenor(name) if is_long else name in ("tenor", "spread"):
            table.names[place] = None
    table.refuse_unknown("may tell apart an issuer's curves, as a tier does: map each to")
    add_date(table)
    column = {name: place for place, name in enumerate(table.names)}
    columns = [column["spread"]] if is_long else [column[n] for n in column if _is_tenor(n)]
    settings.require_within(
        "max_rows", sum(map(bool, table.cells(columns))), "the number of spreads"
    )
    dates, numbers = table.dates(table.cells([column["date"]])), spread_numbers(table, columns)
    for line, row in stoppable(table.rows):
        try:
            day, issuer = (
                dates.date(row[column["date"]]).toordinal(),
                unwrapped(row[column["issuer"]]),
            )
            checked(Label, issuer)
            spreads = {
                _tenor(row[column["tenor"]] if is_long else str(table.names[place])): checked(
                    CdsSpread, numbers.rate(row[place])
                )
                for place in columns
                if not is_missing(row[place])
            }
        except ValueError as error:
            upload.refuse(line, error)
            continue
        for tenor, spread in spreads.items():
            upload.add(line, (day, cds_key(tenor, issuer)), spread)
    table.finish(dates, numbers)
    return upload.checked()


@lru_cache(maxsize=256)
def _tenor(text: str) -> str:
    return label_from_years(checked(CdsTenor, tenor_label(text, "years") or text))
