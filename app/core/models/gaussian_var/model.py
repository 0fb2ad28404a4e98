"""AR(1), AR(p), VAR(1) and VAR(p) term structures as one model."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, Strict

from app.core.curves.tenors import Tenors
from app.core.errors import Invalid
from app.core.models.base import (
    Forecast,
    Outlook,
)
from app.core.models.gaussian_var.recursion import Var
from app.core.models.short_rate import AffineInState, Exponents
from app.core.numerics.arrays import Floats
from app.core.schema import Label, Noise, Number, Shaped

_Vector = tuple[Number, ...]
_Matrix = tuple[_Vector, ...]


class GaussianVar(AffineInState, Shaped):
    """x' = ν + Σₗ Φₗxₗ + Σε with the price of risk γ₀ + Σₗ γₗxₗ, in per-period units."""

    kind: Literal["gaussian_var"]
    periods_per_year: Annotated[int, Strict(), Field(ge=1, le=366)]
    beta: Number
    alpha: _Vector
    """The short rate is beta + alpha·state, with the state's lags laid end to end."""
    nu: Annotated[_Vector, Field(min_length=1)]
    phi: Annotated[tuple[_Matrix, ...], Field(min_length=1)]
    """By lag, newest first, like `gamma` and `state`."""
    sigma: _Matrix
    """Σ itself, not a covariance."""
    gamma0: _Vector
    gamma: tuple[_Matrix, ...]
    state: _Matrix
    factor_tenors: Tenors | None = None
    """The yields that the factors are, if they are observed."""
    factor_series: tuple[Label, ...] | None = None
    """The series that the factors after those are, each in its own unit."""
    noise: Noise | None = None
    """The deviation of a yield's measurement error, if the factors are latent."""

    def dimension(self) -> int:
        return len(self.alpha)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        k, p = len(self.nu), len(self.phi)
        of_yields = k - len(self.factor_series or ())
        observed = {"factor_tenors": (of_yields,)} if self.factor_tenors else {}
        lagged = {"phi": (p, k, k), "gamma": (p, k, k), "state": (p, k)}
        return {"alpha": (k * p,), "sigma": (k, k), "gamma0": (k,), **lagged, **observed}

    @staticmethod
    def fields_of(physical: Var, pricing: Var) -> dict[str, Any]:
        """The parameters that give these two dynamics."""
        count = len(physical.nu)
        gamma = np.linalg.solve(physical.sigma, pricing.phi - physical.phi)
        return {
            "beta": pricing.beta,
            "alpha": pricing.alpha.tolist(),
            "nu": physical.nu.tolist(),
            "phi": physical.phi.reshape(count, -1, count).swapaxes(0, 1).tolist(),
            "sigma": physical.sigma.tolist(),
            "gamma0": np.linalg.solve(physical.sigma, pricing.nu - physical.nu).tolist(),
            "gamma": gamma.reshape(count, -1, count).swapaxes(0, 1).tolist(),
        }

    def physical(self) -> Var:
        alpha, nu, sigma = np.array(self.alpha), np.array(self.nu), np.array(self.sigma)
        return Var(self.beta, alpha, nu, np.hstack(self.phi), sigma)

    def pricing(self) -> Var:
        return self.physical().priced(np.array(self.gamma0), np.hstack(self.gamma))

    def exponents(self, times: Floats) -> Exponents:
        return self.pricing().exponents(times * self.periods_per_year)

    def log_discount(self, times: Floats) -> Floats:
        return self.exponents(times).at(np.ravel(self.state))

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        state, periods = np.ravel(self.state), times * self.periods_per_year
        neutral = self.physical().exponents(periods).at(state)
        next_period = self.pricing().exponents(np.maximum(periods - 1, 0)).loadings
        tilt = self.sigma @ (self.gamma0 + np.hstack(self.gamma) @ state)
        return {
            "term_premium": (neutral - self.log_discount(times)) / times,
            "risk_premium": -next_period[:, : len(tilt)] @ tilt * self.periods_per_year,
            "return_volatility": np.linalg.norm(next_period[:, : len(tilt)] @ self.sigma, axis=1)
            * np.sqrt(self.periods_per_year),
        }

    def forecast(self, outlook: Outlook) -> Forecast:
        """Under the S-forward measure the step from period i drifts by ΣΣᵀC_(S-i-1) more."""
        periods = outlook.horizons * self.periods_per_year
        steps = np.rint(periods).astype(int)
        if np.abs(periods - steps).max() > 1e-2:
            detail = (
                f"horizons and expiries must be whole periods of 1/{self.periods_per_year} year"
            )
            raise Invalid("broken_period", detail, field="horizons")
        var = self.physical() if outlook.measure == "physical" else self.pricing()
        drift, transition, shocks = var.companion()
        drifts = np.tile(drift, (steps.max() + 1, 1))
        if outlook.measure == "forward":
            left = outlook.maturity * self.periods_per_year - 1 - np.arange(len(drifts))
            drifts += var.exponents(np.maximum(left, 0)).loadings @ shocks
        mean = np.ravel(self.state)
        covariance = 0 * shocks
        reached = {}
        wanted = set(steps.tolist())
        for step, extra in enumerate(drifts):
            if step in wanted:
                reached[step] = mean, covariance
            mean = extra + transition @ mean
            covariance = transition @ covariance @ transition.T + shocks
        means, covariances = map(np.array, zip(*(reached[step] for step in steps), strict=True))
        return self.exponents(outlook.tenors).as_yields(outlook.tenors).moments(means, covariances)
