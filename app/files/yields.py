"""Yield files: a column for each tenor, or a row for each date and tenor."""

import re
from typing import Literal

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.errors import Invalid
from app.core.schema import HIGH_RATE, MAX_YEARS, high_rate_message
from app.core.ticket import stoppable
from app.files.dates import Dates, looks_like_date
from app.files.numbers import Numbers, is_missing
from app.files.options import FileOptions, plain
from app.files.outcome import Upload
from app.files.table import IGNORE, Table, read_table
from app.settings import Settings

YieldUpload = Upload[tuple[int, str], float]
"""Keyed by day and tenor label."""
TenorUnit = Literal["months", "years"]

DATE_HEADER = re.compile(
    r"((observation|trade|quote|price|pricing|record|value|business|close_of_business|as_of|new)_)?"
    r"(dates?|datum|day|dt)|time(_period|stamp)?|period|month|as_?of"
)
_BARE = re.compile(r"\d{1,3}([.,]\d+)?", re.ASCII)
_SERIES = (  # the Federal Reserve's H.15, FRED, and Gürkaynak, Sack and Wright
    re.compile(r"RIFLGFC(?P<unit>[MY])(?P<count>\d\d)_N"),
    re.compile(r"^D?GS(?P<count>\d+)(?P<unit>MO?|)$"),
    re.compile(r"^SVENP?Y(?P<count>\d\d)(?P<unit>)$"),
    re.compile(
        r"(?<![\d.,])(?P<count>\d+([.,]\d+)?)[ _-]*"
        r"(?P<unit>M(O|OS|TH|THS|ONTHS?)?|Y(R|RS|EARS?)?|W(K|KS|EEKS?)?|D(AYS?)?)(?![A-Z\d])"
    ),
    re.compile(r"^(?P<unit>[MY])_?(?P<count>\d+)$"),
)


def checked_rate(rate: float, options: FileOptions) -> float:
    if not -1 < rate <= 100:
        raise ValueError(f"a rate of {rate:.6g} as a decimal is not possible")
    if abs(rate) >= HIGH_RATE and not options.allow_high_rates:
        raise ValueError(high_rate_message("a yield", rate))
    return rate


def _tenor(text: str, unit: TenorUnit | None) -> str | None:
    """Its label. A bare number stays bare if there is no unit for it."""
    if _BARE.fullmatch(text):
        if unit is None:
            return text
        text += unit[0]
    for pattern in _SERIES:
        if len(found := list(pattern.finditer(text.upper()[:300]))) == 1:
            years = years_from_label(found[0]["count"].replace(",", ".") + found[0]["unit"][:1])
            return label_from_years(years) if 1e-3 < years <= MAX_YEARS else None
    return None


def _meaning(header: str, unit: TenorUnit | None) -> str | None:
    name = plain(header)
    if DATE_HEADER.fullmatch(name):
        return "date"
    if name in ("tenor", "maturity", "term", "series", "series_id"):
        return "tenor"
    if name in ("yield", "rate", "value", "spread", "zero_rate", "par_yield", "obs_value"):
        return "yield"
    return _tenor(header, unit)


def _is_header(row: list[str], names: list[str | None]) -> bool:
    tenors = [name for name in names[1:] if name and name[0].isdigit()]
    labelled = "date" in names or not re.search(
        r"\d|^(sum|total|average)", row[0] if row else "", re.IGNORECASE
    )
    return {"date", "tenor", "yield"} <= set(names) or (bool(tenors) and labelled)


def read_yields(
    data: bytes, options: FileOptions, unit: TenorUnit | None, settings: Settings
) -> YieldUpload:
    upload = YieldUpload(options)
    expected = "a date and tenors such as 3M or 10 Yr, or date, tenor and yield"
    table = read_table(data, upload, settings, lambda h: _meaning(h, unit), _is_header, expected)
    is_long = {"tenor", "yield"} <= set(table.names)
    if "date" not in table.names:
        first = next(
            (i for _, row in table.rows[:5] for i, c in enumerate(row) if looks_like_date(c)), 0
        )
        table.names[first] = "date"
    columns = _value_columns(table, is_long)
    settings.require_within(
        "max_rows", sum(map(bool, table.cells(columns))), "the number of yields"
    )
    when = table.names.index("date")
    tenor = table.names.index("tenor") if is_long else None
    dates = Dates(table.cells([when]), options.date_order)
    numbers = Numbers(table.cells(columns), options.decimal_mark, options.unit)

    for line, row in stoppable(table.rows):
        try:
            day = dates.date(row[when], months=True).toordinal()
            labels = columns if tenor is None else dict.fromkeys(columns, _label(row[tenor], unit))
            given = [(label, row[i]) for i, label in labels.items() if not is_missing(row[i])]
            rates = [(label, checked_rate(numbers.rate(cell), options)) for label, cell in given]
        except ValueError as error:
            upload.refuse(line, error)
            continue
        for label, rate in rates:
            upload.add(line, (day, label), rate)
    numbers.require_clear_unit()
    upload.reading = table.reading(dates, numbers)
    return upload.checked()


def _label(text: str, unit: TenorUnit | None) -> str:
    label = _tenor(text, unit)
    if label is None:
        raise ValueError(f"{text[:40]!r} is not a tenor")
    if _BARE.fullmatch(label):
        detail = (
            f"is the tenor {label} in months or in years? "
            "Give tenor_unit=months or tenor_unit=years"
        )
        raise Invalid("ambiguous_file", detail, field="tenor_unit")
    return label


def _value_columns(table: Table, is_long: bool) -> dict[int, str]:
    known = ("date", "tenor", "yield", IGNORE) if is_long else ("date", IGNORE)
    for i, name in enumerate(table.names):
        if name not in known and (is_long or not (name and name[0].isdigit())):
            table.names[i] = None
    if unknown := table.unknown():
        detail = (
            f"the columns {unknown} are not understood: "
            f"map each to a tenor or to {IGNORE} with columns"
        )
        raise Invalid("unknown_column", detail, field="columns")
    if is_long:
        return {table.names.index("yield"): ""}
    return {
        i: _label(name, None) for i, name in enumerate(table.names) if name and name not in known
    }
