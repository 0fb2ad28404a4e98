"""European options on zero-coupon bonds, default-free or risky, under Gaussian rates."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import ndtr

from app.core.curves.tenors import Tenor
from app.core.errors import Invalid
from app.core.models.base import Model, Outlook, RateDynamics, StepIntensity, Survival
from app.core.numerics.arrays import Floats
from app.core.schema import Frozen, Positive


class BondOption(Frozen):
    """A European option on a zero-coupon bond."""

    type: Literal["call", "put"]
    expiry: Tenor
    maturity: Tenor
    """Of the bond, from today."""
    strike: Positive
    """Per 100 of face."""


def option_prices(model: Model, rates: Model, options: Sequence[BondOption]) -> dict[str, Floats]:
    """Of options on the model's bonds, when the default-free curve moves as `rates` says.

    Black's formula is exact, because the default-free bond's log price at expiry is Gaussian. The
    risky bond is then a known multiple of it, one if the issuer has survived and another if not
    (Jarrow and Turnbull 1995). The option's writer does not default.
    """
    if not (isinstance(rates, RateDynamics) and rates.is_gaussian()):
        detail = f"options need a Gaussian rate model, which this {rates.kind} is not"
        raise Invalid("not_gaussian", f"{detail}: give hull_white", field="model")
    expiry, maturity, strike = np.array([(o.expiry, o.maturity, o.strike) for o in options]).T
    if (maturity <= expiry).any():
        raise Invalid(
            "invalid_request", "an option must expire before its bond matures", field="options"
        )
    horizons, horizon_of = np.unique(expiry, return_inverse=True)
    tenors, tenor_of = np.unique(maturity - expiry, return_inverse=True)
    spreads = rates.forecast(Outlook(horizons, tenors, "risk_neutral")).deviation * tenors
    deviation = np.maximum(spreads[horizon_of, tenor_of], 1e-300)
    discount = np.exp(rates.log_discount(expiry))
    forward = 100 * np.exp(rates.log_discount(maturity)) / discount
    sign = np.array([1.0 if option.type == "call" else -1.0 for option in options])

    chances, shares = _outcomes(model, expiry, maturity)
    d1 = np.log(shares * forward / strike) / deviation + deviation / 2
    black = sign * (shares * forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    return {
        "price": discount * (chances * black).sum(axis=0),
        "forward_price": forward * (chances * shares).sum(axis=0),
        "volatility": deviation / np.sqrt(expiry),
    }


def _outcomes(model: Model, expiry: Floats, maturity: Floats) -> tuple[Floats, Floats]:
    """As (outcome, option): its chance, and the bond's price then over the default-free one."""
    if not isinstance(model, Survival):
        return np.ones((1, len(expiry))), np.ones((1, len(expiry)))
    if not isinstance(model, StepIntensity):
        detail = f"options need a Gaussian rate model or a hazard model, not this {model.kind}"
        raise Invalid("not_gaussian", detail, field="model")
    share, of = model.recovery_rule()
    if share and of != "treasury":
        detail = f"under recovery of {of} a defaulted bond is not there at expiry: use treasury"
        raise Invalid("cannot_value", detail, field="model")
    kept = share or 0.0
    early, late = (1 - model.default_probability(times, kept) for times in (expiry, maturity))
    onward = np.divide(late, early, out=np.zeros(len(late)), where=early > 0)
    return np.array([early, 1 - early]), np.array([kept + (1 - kept) * onward, kept + 0 * onward])
