"""Every kind of model."""

from typing import Annotated

from app.core.models.base import Model
from app.core.models.credit_kinds import CURVE_KINDS
from app.core.models.given import Given, Kinds, tag_of
from app.core.models.hull_white import HullWhiteModel
from app.core.models.seniority import RECOVERY_TAGS
from app.core.models.two_factor_vasicek import TwoFactorVasicek

MODELS: Kinds = (*CURVE_KINDS, TwoFactorVasicek, HullWhiteModel)
AnyModel = Annotated[Model, Given(*MODELS)]
MODEL_TAGS = ("reference", *RECOVERY_TAGS, *map(tag_of, MODELS))
"""The parts of an error's path that only say which choice was taken."""
