"""The one place where a request's way to exercise is chosen."""

from app.core.models.base import CallModel
from app.core.pricing.exercise.base import Exercise
from app.core.pricing.exercise.intensity import ByIntensity
from app.core.pricing.exercise.optimal import Optimal
from app.core.pricing.exercise.two_factors import TwoFactors
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.request import Setting


def exercise_for(setting: Setting) -> type[Exercise]:
    if isinstance(setting.model, CallModel):
        return ByIntensity
    if setting.asked.spread_factor:
        return TwoFactors
    return Optimal if setting.asked.hull_white else ToWorst
