"""Every kind of calibration request."""

from typing import Annotated

from pydantic import Field, TypeAdapter

from app.core.calibration.cir import CirCalibration
from app.core.calibration.essentially_affine import EssentiallyAffineCalibration
from app.core.calibration.evaluated.fit import EvaluatedCalibration
from app.core.calibration.evaluated.index import SpreadIndexCalibration
from app.core.calibration.gaussian_var.fit import GaussianVarCalibration
from app.core.calibration.hazard.fit import HazardCalibration
from app.core.calibration.hull_white import HullWhiteCalibration
from app.core.calibration.intensity.fit import (
    CallableCalibration,
    DuffeeCalibration,
    MakeWholeCalibration,
)
from app.core.calibration.shared.request import Calibration
from app.core.calibration.structural import (
    BlackCoxCalibration,
    MertonCalibration,
    StationaryLeverageCalibration,
)
from app.core.calibration.svensson.fit import NelsonSiegelCalibration, SvenssonCalibration
from app.core.calibration.two_factor_vasicek import TwoFactorVasicekCalibration
from app.core.calibration.zero_curve import ZeroCurveCalibration
from app.core.schema import adapter_for

AnyCalibration = Annotated[
    ZeroCurveCalibration
    | NelsonSiegelCalibration
    | SvenssonCalibration
    | CirCalibration
    | GaussianVarCalibration
    | EssentiallyAffineCalibration
    | HazardCalibration
    | DuffeeCalibration
    | CallableCalibration
    | MakeWholeCalibration
    | TwoFactorVasicekCalibration
    | MertonCalibration
    | BlackCoxCalibration
    | StationaryLeverageCalibration
    | EvaluatedCalibration
    | SpreadIndexCalibration
    | HullWhiteCalibration,
    Field(discriminator="kind"),
]


def calibration_adapter() -> TypeAdapter[Calibration]:
    return adapter_for(AnyCalibration)
