"""Bond prices and forecasts when the log price is affine in the state."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.models.base import (
    Forecast,
    Outlook,
    RateDynamics,
    RateModel,
)
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem


class Exponents(NamedTuple):
    """log P(t) = intercepts[t] + loadings[t]·X."""

    intercepts: Floats
    loadings: Floats

    def at(self, states: Floats) -> Floats:
        """For one state, or for (date, state)."""
        return np.asarray(self.intercepts + states @ self.loadings.T)

    def as_yields(self, tenors: Floats) -> "Exponents":
        return Exponents(-self.intercepts / tenors, -self.loadings / tenors[:, None])

    def moments(self, means: Floats, covariances: Floats) -> Forecast:
        """From the state's moments by horizon."""
        variances = np.einsum("ti,hij,tj->ht", self.loadings, covariances, self.loadings)
        return Forecast(self.at(means), np.sqrt(np.maximum(variances, 0)))


class AffineInState(RateModel, RateDynamics):
    @abstractmethod
    def exponents(self, times: Floats) -> Exponents: ...


@dataclass(frozen=True)
class GaussianShortRate:
    """r = constant + weights·X, where X follows `system` under the pricing measure."""

    system: LinearSystem
    weights: Floats
    constant: float = 0.0

    def exponents(self, times: Floats) -> Exponents:
        """log P = -E[∫r] + Var[∫r] / 2."""
        integrated = self.system.with_integral(self.weights, self.constant)
        mean = integrated.mean_maps(times)[:, -1]
        variance = integrated.covariances(times)[:, -1, -1]
        return Exponents(variance / 2 - mean[:, -1], -mean[:, :-2])

    def forecast(self, state: Floats, outlook: Outlook, physical: LinearSystem) -> Forecast:
        """A forward measure moves the mean by the covariance with the log discount factor."""
        system = physical if outlook.measure == "physical" else self.system
        integrated = system.with_integral(self.weights)
        means = integrated.mean_maps(outlook.horizons)[:, :-1] @ np.append(state, [0, 1])
        covariances = integrated.covariances(outlook.horizons)[:, :-1]
        if outlook.measure == "forward":
            onward = self.exponents(outlook.maturity - outlook.horizons).loadings
            means += np.einsum("hij,hj->hi", covariances[..., :-1], onward) - covariances[..., -1]
        yields = self.exponents(outlook.tenors).as_yields(outlook.tenors)
        return yields.moments(means, covariances[..., :-1])
