"""Dates as people write them. A cell that cannot be read raises ValueError."""

import calendar
import datetime as dt
import re
from functools import cache

from app.core.errors import Invalid
from app.core.schema import FIRST_DATE, LAST_DATE

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: i + 1 for i, name in enumerate(_NAMES.split()) for size in (3, 4, 9)}
_TIME = r"(?:[T ]\s*\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = r"(?P<name>[a-z]{3,9})"
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d{1,2})[-/. ](?P<d>\d{1,2})",
        r"(?P<y>(?:19|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<d>\d{1,2})\. ?(?P<m>\d{1,2})\. ?" + _YEAR,
        r"(?P<a>\d{1,2})[-/](?P<b>\d{1,2})[-/]" + _YEAR,
        rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
        rf"{_NAME}[-/. ]+{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[-/. ']+{_YEAR}",
        r"(?P<y>(?:19|20)\d\d)[-/m](?P<m>\d\d?)",
        r"(?P<m>\d\d?)/(?P<y>\d{4})",
        r"(?P<serial>[1-9]\d{4})(?:\.0+)?",
    )
]
_EXCEL_EPOCH = dt.date(1899, 12, 30)


def _parts(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        if found := form.fullmatch(cell.lstrip("'")):
            parts = found.groupdict()
            return parts if parts.get("name", "jan").lower() in _MONTHS else None
    return None


def looks_like_date(cell: str) -> bool:
    return len(cell) < 50 and _parts(cell) is not None


class Dates:
    """Reads one file's dates, in one order of day and month."""

    def __init__(self, order: str | None) -> None:
        self.order = order
        self._this_year = dt.datetime.now(dt.UTC).year
        self.date = cache(self._date)

    def _date(self, cell: str, years_ahead: int = 1, months: bool = False) -> dt.date:
        """A two-digit year is at most `years_ahead` from now. A month alone is its last day."""
        parts = _parts(cell) if len(cell) < 50 else None
        if parts is None:
            raise ValueError(f"{cell[:40]!r} is not a date")
        if "serial" in parts:
            return _EXCEL_EPOCH + dt.timedelta(int(parts["serial"]))
        if "a" in parts:
            parts |= dict(
                zip("dm" if self.order == "dmy" else "md", (parts["a"], parts["b"]), strict=True)
            )
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            latest = self._this_year + years_ahead
            year = latest - (latest - year) % 100
        month = _MONTHS[parts["name"].lower()] if "name" in parts else int(parts["m"])
        if "d" not in parts and not months:
            raise ValueError(f"{cell!r} has no day of the month")
        try:
            date = dt.date(year, month, int(parts.get("d") or calendar.monthrange(year, month)[1]))
        except ValueError:
            raise ValueError(f"{cell!r} is not a date in the calendar") from None
        if not FIRST_DATE <= date <= LAST_DATE:
            raise ValueError(f"{cell!r} is not between {FIRST_DATE.year} and {LAST_DATE.year}")
        return date


def order_in(cells: set[str]) -> str | None:
    """That which the dates show between them; None if it does not matter."""
    parsed = ((cell, _parts(cell)) for cell in sorted(cells) if len(cell) < 50)
    pairs = [(cell, int(p["a"]), int(p["b"])) for cell, p in parsed if p and "a" in p]
    day_first = [cell for cell, a, b in pairs if b <= 12 < a]
    month_first = [cell for cell, a, b in pairs if a <= 12 < b]
    unclear = [cell for cell, a, b in pairs if a != b and max(a, b) <= 12]
    if bool(day_first) != bool(month_first):
        return "dmy" if day_first else "mdy"
    if not (unclear or day_first):
        return None
    fault = (
        f"{day_first[0]} and {month_first[0]} disagree"
        if day_first
        else f"{unclear[0]} could be either"
    )
    detail = f"is the day or the month first? {fault}: give date_order=dmy or date_order=mdy"
    raise Invalid("ambiguous_file", detail, field="date_order")
