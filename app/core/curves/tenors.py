"""Tenors in years, and their labels."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, Strict

from app.core.schema import MAX_YEARS, Years

SAME_TENOR = 1e-3
"""Tenors closer than this many years are one: 0.0833 means a month."""

_PER_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}
_LABEL = re.compile(r"(\d+(?:\.\d+)?)([DWMY]?)")


def years_from_label(label: str) -> float:
    """`3M` is 0.25; a bare number is in years."""
    match = _LABEL.fullmatch(label.strip().upper())
    if not match:
        raise ValueError(f"{label!r} is not a tenor: give years, or a label such as 3M or 10Y")
    return float(match[1]) / _PER_YEAR[match[2] or "Y"]


def label_from_years(years: float) -> str:
    if years == 0:
        return "0M"
    for unit, resolution in (("Y", 1), ("M", 2), ("W", 1), ("D", 1)):
        count = round(years * _PER_YEAR[unit] * resolution) / resolution
        if count and abs(count / _PER_YEAR[unit] - years) < 1e-9:
            return f"{count:g}{unit}"
    return f"{years:.9f}".rstrip("0").rstrip(".") + "Y"


def _years(value: Any) -> Any:
    return years_from_label(value) if isinstance(value, str) else value


def _above_underflow(years: float) -> float:
    if years < 1e-100:
        raise ValueError("this tenor is too short to compute with")
    return years


Tenor = Annotated[
    Years,
    AfterValidator(_above_underflow),
    BeforeValidator(_years, json_schema_input_type=Years | str),
]
"""Years, or a label such as `3M`."""
_UpToTheLongest = Annotated[float, Strict(), Field(le=MAX_YEARS)]
TenorOrZero = Annotated[
    _UpToTheLongest,
    Field(ge=0),
    BeforeValidator(_years, json_schema_input_type=_UpToTheLongest | str),
]
Tenors = Annotated[tuple[Tenor, ...], Field(min_length=1, max_length=500)]
