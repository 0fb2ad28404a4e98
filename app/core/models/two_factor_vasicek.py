"""A risky short rate with two correlated Gaussian factors: a default-free rate and a spread."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.curves.forwards import forward_rates
from app.core.models.base import (
    Model,
    RecoversFace,
    RecoveryRule,
    Survival,
    face_recovered,
)
from app.core.models.credit_kinds import CURVE_KINDS
from app.core.models.dynamics import GivesRateFactor, GivesSpreadFactor
from app.core.models.given import Given
from app.core.models.paths import patched
from app.core.models.rate_kinds import AnyRateModel
from app.core.models.short_rate import GaussianShortRate
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem
from app.core.schema import (
    Correlation,
    Rate,
    Speed,
    Volatility,
)

FittedCurve = Annotated[Model, Given(*CURVE_KINDS)]


class TwoFactorVasicek(Model, Survival, RecoversFace, GivesRateFactor, GivesSpreadFactor):
    """The risk-adjusted rate is φ(t) + X + Y, with dX = -aX dt + σ dW and Y alike (Zhou 2023)."""

    kind: Literal["two_factor_vasicek"]
    kappas: tuple[Speed, Speed]
    sigmas: tuple[Volatility, Volatility]
    rho: Correlation
    state: tuple[Rate, Rate] = (0.0, 0.0)
    shift: Rate | None = None
    """A constant φ."""
    fit_to: FittedCurve | None = None
    """In place of `shift`: a risky model, whose curve φ(t) then fits exactly."""
    rates: AnyRateModel | None = None
    """The default-free curve, for spreads."""

    @model_validator(mode="after")
    def _one_shift(self) -> Self:
        if (self.shift is None) == (self.fit_to is None):
            raise ValueError("give either shift or fit_to")
        return self

    def _factor_log_discount(self, times: Floats) -> Floats:
        mixing = np.array([[1, 0], [self.rho, np.sqrt(1 - self.rho**2)]])
        system = LinearSystem(np.zeros(2), -np.diag(self.kappas), np.diag(self.sigmas) @ mixing)
        return GaussianShortRate(system, np.ones(2)).exponents(times).at(np.array(self.state))

    def log_discount(self, times: Floats) -> Floats:
        if self.fit_to is not None:
            return self.fit_to.log_discount(times)
        return self._factor_log_discount(times) - (self.shift or 0.0) * times

    def default_free(self) -> Model | None:
        return self.rates

    def rate_factor(self) -> dict[str, float]:
        return {"kappa": self.kappas[0], "sigma": self.sigmas[0]}

    def spread_factor_fields(self) -> dict[str, float]:
        return {"kappa": self.kappas[1], "sigma": self.sigmas[1], "rho": self.rho}

    def face_recovered(self, times: Floats) -> Floats:
        return face_recovered(self.fit_to, times) if self.fit_to else np.zeros(len(times))

    def recovery_rule(self) -> RecoveryRule:
        if isinstance(self.fit_to, Survival):
            return self.fit_to.recovery_rule()
        return super().recovery_rule()

    def needs_recovery(self) -> bool:
        return not isinstance(self.fit_to, Survival) or self.fit_to.needs_recovery()

    def with_rates_shifted(self, shift: float) -> Model:
        moved = super().with_rates_shifted(shift)
        return moved if self.shift is None else patched(moved, {"shift": self.shift + shift})

    def highest_rate(self) -> float:
        return (self.shift or 0.0) + sum(self.state)

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        """That of `fit_to`; or of the deterministic intensity with the same spreads, under
        recovery of market."""
        if isinstance(self.fit_to, Survival) and not self.needs_recovery():
            return self.fit_to.default_probability(times, recovery)
        assert self.rates is not None
        return -np.expm1(
            (self.log_discount(times) - self.rates.log_discount(times)) / (1 - recovery)
        )

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        shift = forward_rates(lambda t: self.log_discount(t) - self._factor_log_discount(t), times)
        return {"shift": shift}
