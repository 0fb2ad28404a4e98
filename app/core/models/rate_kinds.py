"""The default-free kinds. A credit model may stand on any of them."""

from typing import Annotated

from app.core.models.affine import Affine
from app.core.models.base import RateModel
from app.core.models.cir import Cir
from app.core.models.essentially_affine import EssentiallyAffine
from app.core.models.gaussian_var.model import GaussianVar
from app.core.models.given import Given
from app.core.models.svensson import NelsonSiegel, Svensson
from app.core.models.zero_curve import ZeroCurve

RATE_KINDS = (ZeroCurve, NelsonSiegel, Svensson, Cir, Affine, GaussianVar, EssentiallyAffine)
AnyRateModel = Annotated[RateModel, Given(*RATE_KINDS)]
