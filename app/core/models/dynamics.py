"""The dynamics under which options are exercised."""

from abc import ABC, abstractmethod
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, Strict, model_validator

from app.core.schema import Frozen

HIGHEST_KAPPA, HIGHEST_SIGMA = 5.0, 0.1
Kappa = Annotated[float, Strict(), Field(ge=0, le=HIGHEST_KAPPA)]
RateSigma = Annotated[float, Strict(), Field(ge=0, le=HIGHEST_SIGMA)]
Refinement = Annotated[int, Strict(), Field(ge=1, le=8)]


def _a_correlation(rho: float) -> float:
    if not -1 <= rho <= 1:
        raise ValueError(f"a correlation lies in [-1, 1], and this is {rho:g}")
    return rho


Rho = Annotated[
    float,
    Strict(),
    Field(json_schema_extra={"minimum": -1, "maximum": 1}),
    AfterValidator(_a_correlation),
]


class HullWhite(Frozen):
    """The short rate's dynamics, under which calls and puts are exercised optimally."""

    kappa: Kappa
    sigma: RateSigma
    """Normal, as a decimal: 0.01 for 100 bp a year."""
    refinement: Refinement = 1
    """Divides the grid's steps in rate and in time."""


class SpreadFactor(Frozen):
    """A Gaussian factor in the spread. Its volatility is `sigma` plus `proportion` of that."""

    kappa: Annotated[float, Strict(), Field(ge=0, le=50)]
    sigma: Annotated[float, Strict(), Field(ge=0, le=0.5)] | None = None
    """Normal, as a decimal: 0.005 for 50 bp a year."""
    proportion: Annotated[float, Strict(), Field(ge=0, le=3)] | None = None
    """Of each bond's own spread: with 0.3, a bond at 200 bp has 60 bp a year."""
    rho: Rho = 0.0
    """To the rate's factor."""

    @model_validator(mode="after")
    def _has_a_volatility(self) -> Self:
        if self.sigma is None and self.proportion is None:
            raise ValueError("give sigma or proportion")
        return self


class ExerciseDynamics(NamedTuple):
    hull_white: HullWhite | None
    spread_factor: SpreadFactor | None


def require_a_rate_factor(hull_white: object, spread_factor: object) -> None:
    if spread_factor and not hull_white:
        raise ValueError("spread_factor needs hull_white: the spread moves beside the rate")


class GivesRateFactor(ABC):
    @abstractmethod
    def rate_factor(self) -> dict[str, float]:
        """The fields of a `HullWhite`."""


class GivesSpreadFactor(ABC):
    @abstractmethod
    def spread_factor_fields(self) -> dict[str, float]: ...
