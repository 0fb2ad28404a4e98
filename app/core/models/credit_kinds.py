"""The kinds that give a risky curve over a default-free one."""

from app.core.models.affine import RiskyAffine
from app.core.models.evaluated import Evaluated
from app.core.models.hazard import Hazard
from app.core.models.intensity.model import CallableIntensity, Duffee, MakeWholeIntensity
from app.core.models.rate_kinds import RATE_KINDS
from app.core.models.spread_index import SpreadIndex
from app.core.models.structural.model import BlackCox, Merton, StationaryLeverage

CREDIT_KINDS = (
    Hazard,
    Duffee,
    CallableIntensity,
    MakeWholeIntensity,
    Merton,
    BlackCox,
    StationaryLeverage,
    Evaluated,
    SpreadIndex,
    RiskyAffine,
)
CURVE_KINDS = (*RATE_KINDS, *CREDIT_KINDS)
