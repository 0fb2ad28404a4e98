"""What a model says about curves, forecasts and options."""

import datetime as dt

from pydantic import ConfigDict

from app.core.models.base import ProbabilityMeasure
from app.core.schema import Frozen, Notice

_Array = list[float] | None


class FromModel(Frozen):
    model_config = ConfigDict(allow_inf_nan=True)  # a gap is NaN, and is written as null

    model: str | None
    """The id of the stored model; null if it was inline."""
    as_of: dt.date | None
    """The date of the state that was used."""

    def as_json(self) -> str:
        """Without the figures that this kind of model does not give."""
        return self.model_dump_json(exclude_unset=True)


class Curves(FromModel):
    """Zero rates, forwards and spreads are continuously compounded; par yields are semiannual."""

    tenors: list[float]
    discount: list[float]
    zero_rate: list[float]
    forward_rate: list[float]
    simple_forward_rate: list[float | None]
    """From the next shorter tenor, like `hazard_rate` and the marginal probability."""
    par_yield: list[float]
    spread: _Array = None
    call_spread: _Array = None
    default_probability: _Array = None
    marginal_default_probability: _Array = None
    hazard_rate: list[float | None] | None = None
    default_probability_standard_error: _Array = None
    physical_default_probability: _Array = None
    term_premium: _Array = None
    risk_premium: _Array = None
    return_volatility: _Array = None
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
