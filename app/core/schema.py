"""The base of every declared type, and the scalars that requests share."""

import datetime as dt
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    TypeAdapter,
    model_validator,
)

FIRST_DATE = dt.date(1900, 1, 1)
LAST_DATE = dt.date(2199, 12, 31)
MAX_YEARS = 200.0
HIGH_RATE = 0.5
BASIS_POINT = 1e-4
DEFAULT_MAX_AGE_DAYS = 7
LOWEST_NOISE = 1e-6
MODEL_ID_PREFIX = "mdl_"


Fields = dict[str, Any]
"""A JSON object whose fields a model declares elsewhere: before validation, or as it is stored."""


class Frozen(BaseModel):
    """Immutable, with unknown fields and non-finite numbers refused."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


class UrlOptions(Frozen):
    """Given in a query string. The web framework needs these built when they are declared."""

    model_config = ConfigDict(defer_build=False)


@cache
def adapter_for(declared: Any) -> TypeAdapter[Any]:
    """Built once for each type, so that warming it up serves every caller."""
    return TypeAdapter(declared)


def _not_a_timestamp(value: Any) -> Any:
    if (type(value) is str and len(value) == 10 and value[4] == "-") or type(value) is dt.date:
        return value
    raise ValueError("write dates as YYYY-MM-DD")


def _a_date(text: str) -> str:
    if not FIRST_DATE <= dt.date.fromisoformat(_not_a_timestamp(text)) <= LAST_DATE:
        raise ValueError(f"dates run from {FIRST_DATE} to {LAST_DATE}")
    return text


Date = Annotated[dt.date, Field(ge=FIRST_DATE, le=LAST_DATE), BeforeValidator(_not_a_timestamp)]
IsoDate = Annotated[str, Field(json_schema_extra={"format": "date"}), AfterValidator(_a_date)]
"""For a model's state, which is patched in from JSON as it stands."""
Flag = Annotated[bool, Strict()]
Count = Annotated[int, Strict(), Field(ge=0, le=2**31 - 1)]
Number = Annotated[float, Strict(), Field(ge=-1e15, le=1e15)]
Positive = Annotated[float, Strict(), Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Strict(), Field(ge=0, le=1e15)]
Years = Annotated[float, Strict(), Field(gt=0, le=MAX_YEARS)]
Recovery = Annotated[float, Strict(), Field(ge=0, lt=1)]
Correlation = Annotated[float, Strict(), Field(gt=-1, lt=1)]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$", description="An ISO 4217 code.")]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]
Rate = Annotated[float, Strict(), Field(ge=-100, le=100)]
Speed = Annotated[float, Strict(), Field(ge=1e-9, le=1000)]
Volatility = Annotated[float, Strict(), Field(ge=1e-12, le=100)]
Noise = Annotated[float, Strict(), Field(ge=LOWEST_NOISE, le=0.1)]
Name = Annotated[
    str,
    Field(max_length=100, pattern=r"^[A-Za-z0-9][A-Za-z0-9_.+-]*$", examples=["ust"]),
]


class Notice(Frozen):
    """A warning: the number stands, but the reader should know this."""

    code: str
    """Stable across releases."""
    message: str


def high_rate_message(what: str, rate: float) -> str:
    return (
        f"{what} of {rate:g} as a decimal is {rate * 100:g}% a year: if {rate:g}% was meant, "
        f"that is {rate / 100:g}; otherwise confirm it with allow_high_rates"
    )


def require_rising(values: Any, name: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError(f"{name} must rise strictly")


class Shaped(Frozen):
    """Checks that lists agree in length with each other."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape that each named field must have."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        for name, shape in self.shapes().items():
            if not _has_shape(getattr(self, name), shape):
                raise ValueError(f"{name} must have {' x '.join(map(str, shape))} entries")
        return self


def _has_shape(values: Any, shape: tuple[int, ...]) -> bool:
    return not shape or (len(values) == shape[0] and all(_has_shape(v, shape[1:]) for v in values))
