"""A model's curves by tenor, and its yield forecasts."""

from collections.abc import Mapping

import numpy as np

from app.core.curves.bootstrap import par_yields
from app.core.curves.forwards import forward_rates
from app.core.errors import Invalid
from app.core.models.base import (
    CallModel,
    Exposures,
    Forecast,
    Model,
    Outlook,
    RateDynamics,
    Survival,
    face_recovered,
)
from app.core.numerics.arrays import Floats

BETWEEN_TENORS = ("simple_forward_rate", "hazard_rate")
"""These are null where nothing is left of the bond at the tenor."""


def require_finite(arrays: Mapping[str, Floats]) -> None:
    for name, values in arrays.items():
        if name not in BETWEEN_TENORS and not np.isfinite(values).all():
            detail = f"the model's {name} is not finite so far out: check its parameters"
            raise Invalid("not_finite", detail, field="model")


def has_default_probability(model: Model, recovery: float | None) -> bool:
    if not isinstance(model, Survival):
        return False
    return not model.needs_recovery() or (recovery is not None and model.default_free() is not None)


def forecast(model: Model, outlook: Outlook) -> Forecast:
    if not isinstance(model, RateDynamics):
        detail = f"a {model.kind} model has no rate dynamics: use cir or a Gaussian rate model"
        raise Invalid("no_dynamics", detail, field="model")
    return model.forecast(outlook)


def series_diverges() -> Invalid:
    detail = "Kimmel's series is not positive here: use the method exact"
    return Invalid("series_diverges", detail, field="model")


def _since_the_tenor_before(tenors: Floats, values: Floats) -> Floats:
    """The change in values that are zero today, from the next shorter tenor."""
    _, first, place = np.unique(tenors, return_index=True, return_inverse=True)
    return np.asarray(np.diff(values[first], prepend=0)[place])


def _default_curves(tenors: Floats, probability: Floats) -> dict[str, Floats]:
    # Below this, the chance of survival is lost in the rounding of its complement.
    survival = np.where(1 - probability > 1e-10, np.log1p(-probability), np.nan)
    years = _since_the_tenor_before(tenors, tenors)
    return {
        "default_probability": probability,
        "marginal_default_probability": _since_the_tenor_before(tenors, probability),
        "hazard_rate": -_since_the_tenor_before(tenors, survival) / years,
    }


def curves(
    model: Model, tenors: Floats, recovery: float | None, exposures: Mapping[str, float]
) -> dict[str, Floats]:
    """`exposures` may hold a coupon under `calls`, a `make_whole` spread and a `first_call`."""
    logs, years = model.log_zero_coupon(tenors), _since_the_tenor_before(tenors, tenors)
    arrays = {
        "discount": np.exp(logs),
        "zero_rate": -logs / tenors,
        "forward_rate": forward_rates(model.log_zero_coupon, tenors),
        "simple_forward_rate": np.expm1(-_since_the_tenor_before(tenors, logs)) / years,
        "par_yield": par_yields(
            model.log_discount, tenors, recovered=face_recovered(model, tenors)
        ),
    }
    if isinstance(model, Survival) and (rates := model.default_free()):
        arrays["spread"] = arrays["zero_rate"] - rates.yields(tenors)
    if has_default_probability(model, recovery):
        assert isinstance(model, Survival)
        probability = model.default_probability(tenors, recovery or 0.0)
        if (outside := (probability < 0) | (probability > 1)).any():
            detail = (
                f"at {tenors[outside][0]:g} years the model's spread is negative, so the default "
                "probability leaves [0, 1]; ask without recovery to see the spreads"
            )
            raise Invalid("not_a_probability", detail, field="recovery")
        arrays |= _default_curves(tenors, probability)
    if exposures:
        arrays["call_spread"] = _call_spreads(model, tenors, exposures)
    return arrays | model.more_curves(tenors)


def _call_spreads(model: Model, tenors: Floats, given: Mapping[str, float]) -> Floats:
    for provision in given.keys() - {"first_call"} or ["calls"]:
        if not isinstance(model, CallModel) or provision not in model.priced_provisions():
            detail = f"a {model.kind} model has no call spread for {provision}"
            raise Invalid("unused_field", detail, field="model")
    assert isinstance(model, CallModel)
    waits = "calls" in given and model.waits_for_first_call(np.array(["make_whole" in given])).all()
    if "first_call" in given and not waits:
        detail = "first_call needs coupon, and a model with call_protection or a make_whole_spread"
        raise Invalid("unused_field", detail, field="first_call")
    first_call = given.get("first_call", 0.0) if "calls" in given else np.inf
    exposures = given.get("calls", np.nan), given.get("make_whole", np.nan), first_call
    added = model.log_call_discount(
        tenors, Exposures._make(np.full(len(tenors), v) for v in exposures)
    )
    if not np.isfinite(added).all() and model.exact() is not model:
        raise series_diverges()
    return -added / tenors
