"""A model's curves by tenor, its yield forecasts, and options on its zero-coupon bonds."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from scipy.special import ndtr

from app.core.curves.bootstrap import par_yields
from app.core.curves.forwards import forward_rates
from app.core.curves.tenors import Tenor
from app.core.errors import Invalid
from app.core.models.base import (
    CallModel,
    Forecast,
    Model,
    Outlook,
    RateDynamics,
    Survival,
    face_recovered,
)
from app.core.numerics.arrays import Floats
from app.core.schema import Frozen, Positive


def require_finite(arrays: Mapping[str, Floats]) -> None:
    for name, values in arrays.items():
        if not np.isfinite(values).all():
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


def curves(
    model: Model, tenors: Floats, recovery: float | None, exposures: Mapping[str, float]
) -> dict[str, Floats]:
    """`exposures` holds a coupon under `calls`, or a spread under `make_whole`."""
    logs = model.log_zero_coupon(tenors)
    arrays = {
        "discount": np.exp(logs),
        "zero_rate": -logs / tenors,
        "forward_rate": forward_rates(model.log_zero_coupon, tenors),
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
        arrays["default_probability"] = probability
    for provision, exposure in exposures.items():
        if not isinstance(model, CallModel) or model.provision != provision:
            detail = f"a {model.kind} model has no call spread for {provision}"
            raise Invalid("unused_field", detail, field="model")
        added = model.log_call_discount(
            tenors, np.arange(len(tenors)), np.full(len(tenors), exposure)
        )
        if not np.isfinite(added).all() and model.exact() is not model:
            raise series_diverges()
        arrays["call_spread"] = -added / tenors
    return arrays | model.more_curves(tenors)


class BondOption(Frozen):
    """A European option on a zero-coupon bond."""

    type: Literal["call", "put"]
    expiry: Tenor
    maturity: Tenor
    """Of the bond, from today."""
    strike: Positive
    """Per 100 of face."""


def option_prices(model: Model, options: Sequence[BondOption]) -> dict[str, Floats]:
    """Black's formula, which is exact because the bond's log price at expiry is Gaussian."""
    if not (isinstance(model, RateDynamics) and model.is_gaussian()):
        detail = f"options need a Gaussian rate model, which this {model.kind} is not"
        raise Invalid("not_gaussian", detail, field="model")
    expiry, maturity, strike = np.array([(o.expiry, o.maturity, o.strike) for o in options]).T
    if (maturity <= expiry).any():
        raise Invalid(
            "invalid_request", "an option must expire before its bond matures", field="options"
        )
    horizons, horizon_of = np.unique(expiry, return_inverse=True)
    tenors, tenor_of = np.unique(maturity - expiry, return_inverse=True)
    spreads = model.forecast(Outlook(horizons, tenors, "risk_neutral")).deviation * tenors
    deviation = np.maximum(spreads[horizon_of, tenor_of], 1e-300)
    discount = np.exp(model.log_discount(expiry))
    forward = 100 * np.exp(model.log_discount(maturity)) / discount
    sign = np.array([1.0 if option.type == "call" else -1.0 for option in options])
    d1 = np.log(forward / strike) / deviation + deviation / 2
    price = discount * sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    return {"price": price, "forward_price": forward, "volatility": deviation / np.sqrt(expiry)}
