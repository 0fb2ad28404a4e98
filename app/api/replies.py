"""The replies that are built as plain data for speed, declared for the OpenAPI schema."""

import datetime as dt
from typing import Any, Literal

from pydantic import Field

from app.api.problems import ProblemDocument
from app.core.models.base import ProbabilityMeasure
from app.core.schema import Frozen, Notice

_Number = float | None
_Array = list[float] | None


class CashFlow(Frozen):
    date: dt.date
    interest: float
    principal: float
    amount: float


class Decomposition(Frozen):
    """`default_free` less the two costs is `model_price`."""

    default_free: float
    default_cost: float
    call_cost: float


class Outcome(Frozen):
    clean_price: float
    change: float


class PriceResult(Frozen):
    """The measures asked for, or `error`. A failed measure is null, and named in `errors`."""

    id: str | None = None
    bond_version: int | None = None
    settlement: dt.date | None = None
    clean_price: _Number = None
    dirty_price: _Number = None
    accrued: _Number = None
    rate: _Number = Field(None, alias="yield")
    macaulay_duration: _Number = None
    modified_duration: _Number = None
    convexity: _Number = None
    dv01: _Number = None
    yield_to_worst: _Number = None
    worst_date: dt.date | None = None
    duration_to_worst: _Number = None
    model_price: _Number = None
    z_spread: _Number = None
    cash_flows: list[CashFlow] | None = None
    yields_to_call: list[dict[str, Any]] | None = None
    """Each has `date`, `price` and `yield`."""
    g_spread: _Number = None
    oas: _Number = None
    option_value: _Number = None
    effective_duration: _Number = None
    effective_convexity: _Number = None
    model_duration: _Number = None
    key_rate_dv01: dict[str, float] | None = None
    cs01: _Number = None
    default_probability: _Number = None
    expected_loss: _Number = None
    jump_to_default: _Number = None
    make_whole_price: _Number = None
    """Null, with no error, if the bond has no open make-whole."""
    decomposition: Decomposition | None = None
    scenarios: dict[str, Outcome] | None = None
    notional: _Number = None
    market_value: _Number = None
    exercise: Literal["none", "worst", "optimal", "intensity"] | None = None
    warnings: list[Notice] | None = None
    errors: dict[str, ProblemDocument] | None = None
    error: ProblemDocument | None = None


class FromModel(Frozen):
    model: str | None
    """The id of the stored model; null if it was inline."""
    as_of: dt.date | None
    """The date of the state that was used."""


class Prices(FromModel):
    results: list[PriceResult]
    failed: int
    date: dt.date
    benchmark: str | None
    revision: int | None
    """Of the quotes that were read."""
    models: dict[str, dict[str, str]]
    """The `id` and `as_of` of every stored model that the request named."""
    totals: dict[str, Any] | None = None
    """In currency, over the priced items that have a notional."""


class Curves(FromModel):
    """Zero rates, forwards and spreads are continuously compounded; par yields are semiannual."""

    tenors: list[float]
    discount: list[float]
    zero_rate: list[float]
    forward_rate: list[float]
    par_yield: list[float]
    spread: _Array = None
    call_spread: _Array = None
    default_probability: _Array = None
    default_probability_standard_error: _Array = None
    physical_default_probability: _Array = None
    term_premium: _Array = None
    risk_premium: _Array = None
    shift: _Array = None
    warnings: list[Notice]


class Forecasts(FromModel):
    """Zero rates, with a row for each horizon and a column for each tenor."""

    measure: ProbabilityMeasure
    horizons: list[float]
    tenors: list[float]
    mean: list[list[float]]
    deviation: list[list[float]]
    warnings: list[Notice]


class Options(FromModel):
    """By option, per 100 of face."""

    price: list[float]
    forward_price: list[float]
    volatility: list[float]
    warnings: list[Notice]


class Readiness(Frozen):
    status: Literal["ready"]
    workers: int
