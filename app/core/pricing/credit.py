"""Measures of default, from a model that has a survival curve."""

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.models.base import Survival
from app.core.models.stack import Points
from app.core.numerics.arrays import Floats
from app.core.pricing.request import Setting
from app.core.pricing.valuation import Valuation


def recovery_in(setting: Setting) -> float | None:
    """The model's own, or else the request's."""
    of_model = setting.model.recovery_rule().share if isinstance(setting.model, Survival) else None
    return setting.asked.recovery if of_model is None else of_model


def _survival(valuation: Valuation) -> Survival:
    assert isinstance(valuation.model, Survival)
    return valuation.model


def default_probability(valuation: Valuation) -> Floats:
    """NaN outside [0, 1], and for a perpetual."""
    days, place = np.unique(valuation.batch.terms["maturity"], return_inverse=True)
    years = (days - valuation.setting.today) / DAYS_PER_YEAR
    stack, members = valuation.models
    recovery = recovery_in(valuation.setting) or 0.0
    found = stack.default_probabilities(Points(years, place, members), recovery)
    return np.where((found >= 0) & (found <= 1) & ~valuation.batch.is_perpetual, found, np.nan)


def expected_loss(valuation: Valuation) -> Floats:
    return valuation.default_free_price - valuation.straight_price


def jump_to_default(valuation: Valuation) -> Floats:
    match _survival(valuation).recovery_rule().of:
        case "treasury":
            claim = valuation.default_free_price
        case "market":
            claim = valuation.dirty
        case "face":
            claim = np.full(len(valuation), 100.0)
    return valuation.dirty - (recovery_in(valuation.setting) or 0.0) * claim


def decomposition(valuation: Valuation) -> dict[str, Floats]:
    return {
        "default_free": valuation.default_free_price - valuation.flows.accrued,
        "default_cost": expected_loss(valuation),
        "call_cost": valuation.straight_price - valuation.model_price,
    }
