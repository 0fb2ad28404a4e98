"""Duffee's (2002) essentially affine prices of risk, in the Gaussian form of Simon (2005, §4.2)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from app.core.models.base import (
    Forecast,
    Outlook,
)
from app.core.models.paths import patched
from app.core.models.short_rate import AffineInState, Exponents, GaussianShortRate
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem
from app.core.schema import Correlation, Frozen, Rate, Speed, Volatility

LARGEST_PRICE_OF_RISK = 1e4
_Price = Annotated[float, Strict(), Field(ge=-LARGEST_PRICE_OF_RISK, le=LARGEST_PRICE_OF_RISK)]
_Pair = tuple[_Price, _Price]
SHORT_RATE = np.array([0.0, 1.0])


class GaussianFactor(Frozen):
    """dx = κ(θ - x) dt + σ dW under the physical measure."""

    kappa: Speed
    theta: Rate
    sigma: Volatility
    state: Rate


_ABSENT = GaussianFactor.model_construct(kappa=0.0, theta=0.0, sigma=0.0, state=0.0)


class EssentiallyAffine(AffineInState):
    """The risk-neutral drift of (f, r) is the physical one less Σ(lambda0 + lambda1·(f, r))."""

    kind: Literal["essentially_affine"]
    short_rate: GaussianFactor
    factor: GaussianFactor | None = None
    """f, which moves only the price of risk."""
    rho: Correlation = 0.0
    lambda0: _Pair = (0.0, 0.0)
    lambda1: tuple[_Pair, _Pair] = ((0.0, 0.0), (0.0, 0.0))

    @model_validator(mode="after")
    def _no_terms_of_an_absent_factor(self) -> Self:
        if self.factor is None and any(
            [self.rho, self.lambda0[0], *self.lambda1[0], self.lambda1[1][0]]
        ):
            raise ValueError(
                "without factor, only lambda0[1] and lambda1[1][1] may differ from zero"
            )
        return self

    def state(self) -> Floats:
        return np.array([(self.factor or _ABSENT).state, self.short_rate.state])

    def physical(self) -> LinearSystem:
        f, r = self.factor or _ABSENT, self.short_rate
        sigma = np.array([[f.sigma, 0], [self.rho * r.sigma, np.sqrt(1 - self.rho**2) * r.sigma]])
        drift = np.array([f.kappa * f.theta, r.kappa * r.theta])
        return LinearSystem(drift, -np.diag([f.kappa, r.kappa]), sigma)

    def pricing(self) -> LinearSystem:
        physical = self.physical()
        sigma = physical.diffusion
        return LinearSystem(
            physical.drift - sigma @ self.lambda0, physical.feedback - sigma @ self.lambda1, sigma
        )

    def exponents(self, times: Floats) -> Exponents:
        return GaussianShortRate(self.pricing(), SHORT_RATE).exponents(times)

    def log_discount(self, times: Floats) -> Floats:
        return self.exponents(times).at(self.state())

    def with_rates_shifted(self, shift: float) -> "EssentiallyAffine":
        """The short rate and its mean move together, and the prices of risk stay as they are."""
        rate, lambda0 = self.short_rate, self.lambda0 - np.array(self.lambda1)[:, 1] * shift
        moved = {"short_rate.state": rate.state + shift, "short_rate.theta": rate.theta + shift}
        return patched(self, moved | {"lambda0": lambda0.tolist()})

    def forecast(self, outlook: Outlook) -> Forecast:
        short_rate = GaussianShortRate(self.pricing(), SHORT_RATE)
        return short_rate.forecast(self.state(), outlook, self.physical())

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        state, physical, exponents = self.state(), self.physical(), self.exponents(times)
        neutral = GaussianShortRate(physical, SHORT_RATE).exponents(times).at(state)
        prices_of_risk = self.lambda0 + self.lambda1 @ state
        return {
            "term_premium": (neutral - exponents.at(state)) / times,
            "risk_premium": exponents.loadings @ physical.diffusion @ prices_of_risk,
            "return_volatility": np.linalg.norm(exponents.loadings @ physical.diffusion, axis=1),
        }
