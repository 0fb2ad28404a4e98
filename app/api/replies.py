"""The replies that are built as plain data for speed, declared for the OpenAPI schema."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, get_type_hints

from pydantic import Field, create_model

from app.api.problems import ProblemDocument
from app.core.instruments.bonds.columns import NESTED
from app.core.instruments.bonds.terms import NOT_TERMS, Bond
from app.core.portfolio.attribution import PARTS
from app.core.pricing.cds.measures import CDS_MEASURES
from app.core.pricing.declaration import Declared, ReplyUnit
from app.core.pricing.exercise.base import ExerciseStyle
from app.core.pricing.measures import MEASURES
from app.core.schema import Fields, Frozen, Notice
from app.services.bonds import reading as bonds
from app.services.market.provenance import Stated
from app.services.models.replies import FromModel
from app.services.pricing.request import INCLUDED
from app.services.runs import reading

_NO_SOURCE = {"use_attribute_docstrings": False}
"""For a generated class: a search for its fields' docstrings would slow every start."""


def _optional(declared: Any, description: str | None = None) -> Any:
    return declared | None, Field(None, description=description)


_TERMS = {name: hint for name, hint in get_type_hints(Bond).items() if name not in NOT_TERMS}
_NESTED_TERMS = {
    f"{name}_{field}": hint
    for name, record in NESTED.items()
    for field, hint in get_type_hints(record).items()
}


def _included(name: str) -> Any:
    """A nested term is named flat, as `floating_margin`."""
    return _optional((_TERMS | _NESTED_TERMS).get(name, str), "If it is in `include`.")


class Warned(Frozen):
    items: int
    market_value: float | None


def _totals(name: str, measures: Mapping[str, Declared[Any]]) -> Any:
    with_totals = (m for m in measures.values() if m.has_total)
    figures: dict[str, Any] = {
        m.name: _optional(
            float if m.type is float else dict[str, float],
            "A mean." if m.averaged else "In currency.",
        )
        for m in with_totals
    }
    if measures is not CDS_MEASURES:
        figures |= {
            "weight": _optional(float, "With `versus`: its share of the book's value."),
            "versus": _optional(Fields, "The same of the other book, scaled to this one's value."),
            "active": _optional(Fields, "Each figure less that in `versus`."),
        }
    if measures is PARTS:
        figures["return"] = _optional(float, "With `versus`: `total` over `start_value`.")
    return create_model(
        name,
        __base__=Frozen,
        __cls_kwargs__=_NO_SOURCE,
        __doc__="Over the priced items with a notional. A figure is null if a term failed.",
        items=int,
        failed=int,
        currency=(str | None, ...),
        notional=(float | None, ...),
        market_value=(float | None, ...),
        weights=(str, Field(description="Of the means: `market_value`.")),
        warnings=_optional(dict[str, Warned], "By code, if some priced item has a warning."),
        **figures,
    )


if TYPE_CHECKING:
    Totals = dict[str, Any]
    CdsTotals = dict[str, Any]
    AttributionTotals = dict[str, Any]
    StoredBond = dict[str, Any]
else:
    Totals = _totals("Totals", MEASURES)
    CdsTotals = _totals("CdsTotals", CDS_MEASURES)
    AttributionTotals = _totals("AttributionTotals", PARTS)
    StoredBond = create_model(
        "StoredBond",
        __base__=bonds.StoredBond,
        __cls_kwargs__=_NO_SOURCE,
        __doc__=bonds.StoredBond.__doc__,
        **{
            n: _optional(hint)
            for n, hint in _TERMS.items()
            if n not in bonds.StoredBond.model_fields
        },
    )

PriceResult = create_model(
    "PriceResult",
    __base__=Frozen,
    __cls_kwargs__=_NO_SOURCE,
    __doc__="The measures asked for, or `error`. A failed measure is null, and named in `errors`.",
    id=_optional(str),
    bond_version=_optional(int),
    **{name: _included(name) for name in INCLUDED if name != "id"},
    model=_optional(str, "Its id. This and the next two are given if items' models can differ."),
    model_name=_optional(str),
    as_of=_optional(dt.date),
    **{
        m.name: _optional(m.type, f"{m.description} Unit: {m.reply_unit}.")
        for m in MEASURES.values()
    },
    price_source=_optional(
        str, "`override`, `recovery`, `model`, `item`, or a quote history's name."
    ),
    fx_rate=_optional(float, "So many of the reporting currency for one of its own."),
    exercise=_optional(Literal["none", ExerciseStyle]),
    notional=_optional(float),
    market_value=_optional(float),
    warnings=_optional(list[Notice]),
    errors=_optional(dict[str, ProblemDocument]),
    error=_optional(ProblemDocument),
)


CdsResult = create_model(
    "CdsResult",
    __base__=Frozen,
    __cls_kwargs__=_NO_SOURCE,
    __doc__="The measures asked for, or `error`.",
    id=_optional(str),
    model=_optional(str, "Its id. This and the next two are given if items have their own."),
    model_name=_optional(str),
    as_of=_optional(dt.date),
    **{
        m.name: _optional(m.type, f"{m.description} Unit: {m.reply_unit}.")
        for m in CDS_MEASURES.values()
    },
    notional=_optional(float),
    market_value=_optional(float, "The cash that the buyer pays: the upfront less the accrued."),
    warnings=_optional(list[Notice]),
    errors=_optional(dict[str, ProblemDocument]),
    error=_optional(ProblemDocument),
)


class Prices(Stated):
    results: list[PriceResult]
    failed: int
    totals: Totals | None = None
    """Over the priced items that have a notional: sums in `currency`, and means by `weights`."""
    totals_by: dict[str, dict[str, Totals]] | None = None
    """By label and then by value, each like `totals`."""


class RunResults(Prices):
    models: dict[str, dict[str, str]] = Field(default_factory=dict)
    """Left out: the run's steps and its results name them."""
    next_cursor: str | None


AttributionResult = create_model(
    "AttributionResult",
    __base__=Frozen,
    __cls_kwargs__=_NO_SOURCE,
    __doc__="In currency; or `error`.",
    id=_optional(str),
    **{name: _included(name) for name in INCLUDED if name != "id"},
    **{part.name: _optional(part.type, part.description) for part in PARTS.values()},
    fx_rate=_optional(float, "At the end: so many of the reporting currency for one of its own."),
    notional=_optional(float, "At the end, like `market_value`."),
    market_value=_optional(float),
    warnings=_optional(list[Notice]),
    error=_optional(ProblemDocument),
)


class Attributed(Frozen):
    results: list[AttributionResult]
    failed: int
    start: dt.date
    end: dt.date
    revision: int | None
    positions_revision: int | None = None
    quotes_revisions: dict[str, int] | None = None
    overrides_revision: int | None = None
    events_revision: int | None = None
    trades_revision: int | None = None
    fx_revision: int | None = None
    versus_revision: int | None = None
    bonds_revision: int | None = None
    fixings_revisions: dict[str, int] | None = None
    models: dict[str, dict[str, dict[str, str]]]
    """By date, as a price reply states them."""
    benchmarks: dict[str, str | None]
    """The id of the curve that was used, by date."""
    totals: AttributionTotals
    totals_by: dict[str, dict[str, AttributionTotals]] | None = None


class CdsPrices(FromModel):
    results: list[CdsResult]
    failed: int
    date: dt.date
    models: dict[str, dict[str, str]]
    totals: CdsTotals | None = None
    totals_by: dict[str, dict[str, CdsTotals]] | None = None
    """By `model_name` if items have their own, and by `currency` if there are several."""


class RunSummary(reading.RunSummary):
    totals: Totals | None = None


class Run(reading.Run):
    totals: Totals | None = None
    totals_by: dict[str, dict[str, Totals]] | None = None


class MeasureListed(Frozen):
    name: str
    description: str
    unit: ReplyUnit
    """The unit in which replies give it."""
    shown_in: str
    """For people: a decimal is shown in `%` or in `bp`."""
    default: bool
    total: Literal["sum", "mean"] | None
    """A sum is in currency."""

    @classmethod
    def of(cls, measure: Declared[Any]) -> "MeasureListed":
        total = "sum" if measure.additive else "mean" if measure.averaged else None
        return cls(
            name=measure.name,
            description=measure.description,
            unit=measure.reply_unit,
            shown_in=measure.unit,
            default=measure.default,
            total=total,
        )


class Readiness(Frozen):
    status: Literal["ready"]
    workers: int
