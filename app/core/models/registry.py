"""Every kind of model, with its calibration request. A new kind is one line here."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from app.core.models.affine import Affine
from app.core.models.base import Model
from app.core.models.cir.fit import CirCalibration
from app.core.models.cir.model import Cir
from app.core.models.essentially_affine.fit import EssentiallyAffineCalibration
from app.core.models.essentially_affine.model import EssentiallyAffine
from app.core.models.fitting.request import Calibration
from app.core.models.gaussian_var.fit import GaussianVarCalibration
from app.core.models.gaussian_var.model import GaussianVar
from app.core.models.hazard.fit import HazardCalibration
from app.core.models.hazard.model import Hazard
from app.core.models.intensity.fit import (
    CallableCalibration,
    DuffeeCalibration,
    MakeWholeCalibration,
)
from app.core.models.intensity.model import CallableIntensity, Duffee, MakeWholeIntensity
from app.core.models.structural.fit import (
    BlackCoxCalibration,
    MertonCalibration,
    StationaryLeverageCalibration,
)
from app.core.models.structural.model import BlackCox, Merton, StationaryLeverage
from app.core.models.svensson.fit import NelsonSiegelCalibration, SvenssonCalibration
from app.core.models.svensson.model import NelsonSiegel, Svensson
from app.core.models.two_factor_vasicek import TwoFactorVasicek, TwoFactorVasicekCalibration
from app.core.models.zero_curve import ZeroCurve, ZeroCurveCalibration

MODELS: dict[type[Model], type[Calibration] | None] = {
    ZeroCurve: ZeroCurveCalibration,
    NelsonSiegel: NelsonSiegelCalibration,
    Svensson: SvenssonCalibration,
    Cir: CirCalibration,
    Affine: None,
    GaussianVar: GaussianVarCalibration,
    EssentiallyAffine: EssentiallyAffineCalibration,
    Hazard: HazardCalibration,
    Duffee: DuffeeCalibration,
    CallableIntensity: CallableCalibration,
    MakeWholeIntensity: MakeWholeCalibration,
    TwoFactorVasicek: TwoFactorVasicekCalibration,
    Merton: MertonCalibration,
    BlackCox: BlackCoxCalibration,
    StationaryLeverage: StationaryLeverageCalibration,
}

if TYPE_CHECKING:
    AnyCalibration = Calibration
else:
    AnyCalibration = Annotated[
        reduce(or_, filter(None, MODELS.values())), Field(discriminator="kind")
    ]
