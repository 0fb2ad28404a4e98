"""Yield files: a column for each tenor, or a row for each date and tenor."""

import re
from functools import partial

from app.core.errors import Invalid
from app.core.schema import HIGH_RATE, high_rate_message
from app.core.ticket import stoppable
from app.formats.tables.dates import looks_like_date
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import FileOptions, is_remark, plain
from app.formats.uploads.reading import Reader, add_date, read_table
from app.formats.uploads.table import IGNORE, Table
from app.formats.uploads.tenor_headers import BARE_NUMBER, TenorUnit, tenor_label
from app.formats.uploads.upload import Upload
from app.settings import Settings

YieldUpload = Upload[tuple[int, str], float]
"""Keyed by day and tenor label."""

DATE_HEADER = re.compile(
    r"((observation|trade|quote|price|pricing|record|value|business|close_of_business|as_of|new)_)?"
    r"(dates?|datum|day|dt)|time(_period|stamp)?|period|month|as_?of"
)
_REAL_OR_INFLATION = re.compile(
    r"(?<!not )(?<!no )\b(real|inflation|break.?even)( \w+){0,2} (curves?|yields?|rates?)\b",
    re.IGNORECASE,
)
_TREASURY_REAL_CURVE = ["Date", "5 YR", "7 YR", "10 YR", "20 YR", "30 YR"]
"""Only its header tells it from the nominal curve, whose tenors are written as `5 Yr`."""


def checked_rate(rate: float, options: FileOptions) -> float:
    if not -1 < rate <= 100:
        raise ValueError(f"a rate of {rate:.6g} as a decimal is not possible")
    if abs(rate) >= HIGH_RATE and not options.allow_high_rates:
        raise ValueError(high_rate_message("a yield", rate))
    return rate


def _meaning(header: str, unit: TenorUnit | None) -> str | None:
    name = plain(header)
    if DATE_HEADER.fullmatch(name):
        return "date"
    if name in ("tenor", "maturity", "term", "series", "series_id"):
        return "tenor"
    if name in ("yield", "rate", "value", "spread", "zero_rate", "par_yield", "obs_value"):
        return "yield"
    return tenor_label(header, unit)


def _lacks(row: list[str], names: list[str | None], *, is_dated: bool) -> list[str]:
    tenors = [name for name in names[1:] if name and name[0].isdigit()]
    if is_dated:  # with no date to mark a row of data, its rates would pass for bare tenors
        pairs = zip(row, names, strict=True)
        tenors = [
            n for cell, n in pairs if n and n[0].isdigit() and not BARE_NUMBER.fullmatch(cell)
        ]
    labelled = (
        is_dated
        or "date" in names
        or not re.search(r"\d|^(sum|total|average)", row[0] if row else "", re.IGNORECASE)
    )
    if {"tenor", "yield"} <= set(names) or (tenors and labelled):
        return []
    values = "tenors such as 3M or 10 Yr, or the columns tenor and yield"
    return [values] if is_dated or "date" in names else ["date", values]


def read_yields(
    data: bytes, options: FileOptions, unit: TenorUnit | None, settings: Settings
) -> YieldUpload:
    upload, is_dated = YieldUpload(options), bool(getattr(options, "date", None))
    reader = Reader("yields", partial(_meaning, unit=unit), partial(_lacks, is_dated=is_dated))
    table = read_table(data, upload, settings, reader)
    _require_nominal(table)
    is_long = {"tenor", "yield"} <= set(table.names)
    if not (is_long or is_dated or "date" in table.names):
        first = next(
            (i for _, row in table.rows[:5] for i, c in enumerate(row) if looks_like_date(c)), 0
        )
        table.names[first] = "date"
    add_date(table)
    if (
        (stated := plain(table.headers[0])) in ("months", "years")
        and unit not in (None, stated)
        and not table.layout
    ):
        detail = f"the header says that its tenors are {stated}"
        upload.problems.append(Invalid("ambiguous_file", detail, field="tenor_unit"))
    columns = _value_columns(table, is_long)
    settings.require_within(
        "max_rows", sum(map(bool, table.cells(columns))), "the number of yields"
    )
    when = table.names.index("date")
    tenor = table.names.index("tenor") if is_long else None
    dates, numbers = table.dates(table.cells([when])), table.numbers(table.cells(columns))

    for line, row in stoppable(table.rows):
        try:
            day = dates.date(row[when], months=True).toordinal()
            labels = (
                columns
                if tenor is None
                else dict.fromkeys(columns, _label(row[tenor], unit, upload))
            )
            given = [(label, row[i]) for i, label in labels.items() if not is_missing(row[i])]
            rates = [(label, checked_rate(numbers.rate(cell), options)) for label, cell in given]
        except ValueError as error:
            upload.refuse(line, error)
            continue
        if table.layout and not rates:
            upload.leave_out(line, "it holds no values")
        for label, rate in rates:
            upload.add(line, (day, label), rate)
    table.finish(dates, numbers)
    return upload.checked()


def _require_nominal(table: Table) -> None:
    """Every history holds nominal rates, so a real or an inflation curve would be a wrong one."""
    titles = [title for title in table.titles if not title.startswith("#")]
    found = next(filter(None, map(_REAL_OR_INFLATION.search, titles)), None)
    if found:
        detail = f"by its title the table holds {found[1].lower()} rates, and not nominal ones"
        table.upload.problems.append(Invalid("wrong_basis", detail, field="sheet"))
    elif table.headers == _TREASURY_REAL_CURVE and not table.upload.options.columns:
        detail = (
            "this is the header of the US Treasury's real yield curve: if the rates are nominal, "
            "map the tenors with columns"
        )
        table.upload.problems.append(Invalid("wrong_basis", detail, field="columns"))


def _label(text: str, unit: TenorUnit | None, upload: YieldUpload) -> str:
    label = tenor_label(text, unit)
    if label is None:
        raise ValueError(f"{text[:40]!r} is not a tenor")
    if BARE_NUMBER.fullmatch(label):
        detail = (
            f"is the tenor {label} in months or in years? "
            "Give tenor_unit=months or tenor_unit=years"
        )
        with upload.noting():
            raise Invalid("ambiguous_file", detail, field="tenor_unit")
    return label


def _value_columns(table: Table, is_long: bool) -> dict[int, str]:
    known = ("date", "tenor", "yield", IGNORE) if is_long else ("date", IGNORE)
    for i, name in enumerate(table.names):
        if name not in known and (is_long or not (name and name[0].isdigit())):
            table.names[i] = None
    table.skip(lambda header: table.layout or is_remark(header))
    table.refuse_unknown("are not understood: map each to a tenor or to")
    if is_long:
        return {table.names.index("yield"): ""}
    return {
        i: _label(name, None, table.upload)
        for i, name in enumerate(table.names)
        if name and name not in known
    }
