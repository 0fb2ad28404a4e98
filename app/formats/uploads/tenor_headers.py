"""Which headers name a tenor. One that merely ends like a tenor does not."""

import re
from typing import Literal

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.schema import MAX_YEARS

TenorUnit = Literal["months", "years"]

BARE_NUMBER = re.compile(r"\d{1,3}([.,]\d+)?", re.ASCII)
_SERIES = (
    re.compile(r"RIFLGFC(?P<unit>[MY])(?P<count>\d\d)_N"),  # the Federal Reserve's H.15
    re.compile(r"^D?GS(?P<count>\d+)(?P<unit>MO?|)$"),  # FRED
    re.compile(r"^SVENP?Y(?P<count>\d\d)(?P<unit>)$"),  # Gürkaynak, Sack and Wright
    re.compile(r"^(?P<unit>[MY])_?(?P<count>\d+)$"),
)
_YEARS, _MONTHS = r"Y(?:R|RS|EARS?)?", r"M(?:O|OS|TH|THS|ONTHS?)?"
_TENOR = re.compile(
    rf"(?<![\d.,])(?:(?P<years>\d+)[ _-]*{_YEARS}[ _]*(?=(?:[1-9]|1[01])[ _-]*{_MONTHS}\b))?"
    r"(?P<count>\d+(?:[.,]\d+)?)[ _-]*"
    rf"(?P<unit>{_MONTHS}|{_YEARS}|W(?:K|KS|EEKS?)?|D(?:AYS?)?)(?![A-Z])"
)
_MAY_TOUCH_A_TENOR = re.compile(
    r"(US[DT]?|EUR|GBP|CAD|JPY|CHF|AUD|UK|DE)?"
    r"(CMT|TSY|TREAS(URY)?|GILT|BUND|GOVT?|GG|GT|HQMCB|YIELD|YLD|Y|RATE|ZERO|ZC|PAR|SPOT|SWAP|OIS"
    r"|SOFR|SONIA|ESTR|LIBOR|EURIBOR|(PAR|CDS)?SPREAD|CDS|VOL|TENOR|TERM|MAT|X)?"
)
"""The words that are known to leave a tenor what it is when they are joined to it."""
_ANOTHER_QUANTITY = re.compile(
    r"UPFRONT|POINTS|FORWARD|FWD|\bREAL\b|INFLATION|BREAK.?EVEN|\bTIPS\b|INDEXED|LINKED|MINUS"
    r"|\bLESS\b|\bSLOPE\b|DISCOUNT|CHANGE|\bCHG\b|RETURN|RECOVERY|RATING|DEPTH|PREMIUM|DURATION"
    r"|\bPRICE\b|\d\s*(-|–|TO)\s*\d"
)


def tenor_label(text: str, unit: TenorUnit | None) -> str | None:
    """Its label. A bare number stays bare if there is no unit for it."""
    if BARE_NUMBER.fullmatch(text):
        if unit is None:
            return text
        text += unit[0]
    years = _years_in(text.upper()[:300])
    return label_from_years(years) if years is not None and 1e-3 < years <= MAX_YEARS else None


def _years_in(header: str) -> float | None:
    for series in _SERIES:
        if found := series.search(header):
            return years_from_label(found["count"] + found["unit"][:1])
    tenors = list(_TENOR.finditer(header))
    if len(tenors) != 1 or _ANOTHER_QUANTITY.search(header.replace("_", " ")):
        return None
    (tenor,) = tenors
    before, after = header[: tenor.start()], header[tenor.end() :]
    joined = re.split(r"[^A-Z\d]", before)[-1]
    if not _MAY_TOUCH_A_TENOR.fullmatch(joined) or after[:1].isdigit():
        return None
    count = tenor["count"].replace(",", ".")
    return int(tenor["years"] or 0) + years_from_label(count + tenor["unit"][:1])
