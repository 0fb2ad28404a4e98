"""Merton (1974), Black and Cox (1976), and Collin-Dufresne and Goldstein (2001)."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Strict
from scipy.special import log_ndtr, ndtr

from app.core.errors import Invalid
from app.core.models.base import (
    CreditModel,
    RecoveryRule,
)
from app.core.models.essentially_affine import EssentiallyAffine
from app.core.models.given import Given
from app.core.models.rate_kinds import AnyRateModel
from app.core.models.structural.first_passage import Moves, simulate, solve
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem
from app.core.schema import Count, Recovery

Leverage = Annotated[float, Strict(), Field(ge=1e-6, le=100)]
BelowBarrier = Annotated[float, Strict(), Field(ge=1e-6, le=0.99)]
AssetVolatility = Annotated[float, Strict(), Field(ge=0.01, le=5)]
AssetRate = Annotated[float, Strict(), Field(gt=-0.5, lt=0.5)]
Coefficient = Annotated[float, Strict(), Field(ge=-20, le=20)]
DebtSpeed = Annotated[float, Strict(), Field(ge=0, le=3)]
Loadings = tuple[Coefficient, Coefficient, Coefficient]
RiskPremium = AssetRate | tuple[AssetRate, Coefficient, Coefficient]

_SOONEST = 1e-12
_LEAST_OWN_SHARE = 0.2


class Firm(CreditModel):
    leverage: Leverage
    """Debt over assets."""
    payout: AssetRate = 0.0

    def physical_default_probability(self, times: Floats) -> Floats | None:
        """None without a `risk_premium`."""
        raise NotImplementedError

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        physical = self.physical_default_probability(times)
        return {} if physical is None else {"physical_default_probability": physical}


class Merton(Firm):
    """At each tenor the debt pays the lesser of its face and the assets. Rates are not random."""

    kind: Literal["merton"]
    rates: AnyRateModel
    sigma: AssetVolatility
    risk_premium: AssetRate | None = None

    def _distance(self, times: Floats, premium: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """The log of forward assets over debt, the deviation of log assets, and d₂."""
        cover = (
            (premium - self.payout) * times - self.rates.log_discount(times) - np.log(self.leverage)
        )
        deviation = self.sigma * np.sqrt(np.maximum(times, _SOONEST))
        return cover, deviation, cover / deviation - deviation / 2

    def log_discount(self, times: Floats) -> Floats:
        """D·[N(d₂) + (forward assets / debt)·N(-d₁)]."""
        cover, deviation, d2 = self._distance(times)
        risky = np.logaddexp(log_ndtr(d2), cover + log_ndtr(-d2 - deviation))
        return np.asarray(self.rates.log_discount(times) + risky)

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return ndtr(-self._distance(times)[2])

    def physical_default_probability(self, times: Floats) -> Floats | None:
        return (
            None
            if self.risk_premium is None
            else ndtr(-self._distance(times, self.risk_premium)[2])
        )

    def recovery_rule(self) -> RecoveryRule:
        return RecoveryRule(None, "face")

    def needs_recovery(self) -> bool:
        return False

    def equity(self, horizon: float) -> tuple[float, float]:
        """Its value over the debt's face, and its volatility. Payouts go to the shareholders."""
        times = np.array([horizon])
        _, deviation, d2 = self._distance(times)
        value = 1 / self.leverage - np.exp(self.log_discount(times)[0])
        delta = 1 - np.exp(-self.payout * horizon) * ndtr(-d2 - deviation)[0]
        return float(value), float(self.sigma * delta / (self.leverage * value))


class FirstPassage(Firm):
    """Default when assets first touch the debt. A promise is worth D·(1 - (1 - recovery)·Q)."""

    leverage: BelowBarrier
    recovery: Recovery
    method: Literal["solver", "simulation"] = "solver"
    paths: Annotated[int, Strict(), Field(ge=100, le=200_000)] = 20_000
    """How many paths a simulation draws."""
    seed: Count = 0

    def start(self) -> Floats:
        """(f, r, l)."""
        return np.array([0, 0, np.log(self.leverage)])

    def moves(self, physical: bool) -> Moves:
        raise NotImplementedError

    def solved(self, times: Floats, physical: bool) -> Floats:
        return solve(self.moves(physical), self.start(), times)

    def passage(self, times: Floats, physical: bool = False) -> Floats:
        if self.method == "solver":
            return self.solved(times, physical)
        return simulate(self.moves(physical), self.start(), times, self.paths, self.seed)[0]

    def log_discount(self, times: Floats) -> Floats:
        loss = (1 - self.recovery) * self.passage(times)
        return self.default_free().log_discount(times) + np.log1p(-loss)

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return self.passage(times)

    def recovery_rule(self) -> RecoveryRule:
        return RecoveryRule(self.recovery, "treasury")

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        curves = super().more_curves(times)
        if self.method == "simulation":
            errors = simulate(self.moves(False), self.start(), times, self.paths, self.seed)[1]
            curves["default_probability_standard_error"] = errors
        return curves


class BlackCox(FirstPassage):
    """A constant debt. Rates are deterministic, and follow the curve's forwards."""

    kind: Literal["black_cox"]
    rates: AnyRateModel
    sigma: AssetVolatility
    risk_premium: AssetRate | None = None

    def _drift(self, physical: bool) -> float:
        """Of the log leverage, before the short rate is taken off."""
        return self.payout + self.sigma**2 / 2 - ((self.risk_premium or 0.0) if physical else 0.0)

    def moves(self, physical: bool, flat_rate: float | None = None) -> Moves:
        def move(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
            widths = ends - starts
            maps = np.tile(np.eye(4, 5), (len(ends), 1, 1))
            covariances = np.zeros((len(ends), 4, 4))
            if flat_rate is None:
                interest = self.rates.log_discount(starts) - self.rates.log_discount(ends)
            else:
                interest = flat_rate * widths
            maps[:, 2, 4] = self._drift(physical) * widths - interest
            covariances[:, 2, 2] = self.sigma**2 * widths
            return maps, covariances

        return move

    def solved(self, times: Floats, physical: bool) -> Floats:
        """The reflection formula at a flat rate, plus the solver's effect of the curve's shape."""
        rate = float(self.rates.yields(np.array([5.0]))[0])
        drift, level = self._drift(physical) - rate, np.log(self.leverage)
        deviation = self.sigma * np.sqrt(np.maximum(times, _SOONEST))
        reflected = (
            log_ndtr((level - drift * times) / deviation) - 2 * drift * level / self.sigma**2
        )
        flat = ndtr((level + drift * times) / deviation) + np.exp(reflected)
        shape = super().solved(times, physical) - solve(
            self.moves(physical, rate), self.start(), times
        )
        return np.asarray(np.clip(flat + shape, 0, 1))

    def physical_default_probability(self, times: Floats) -> Floats | None:
        return None if self.risk_premium is None else self.passage(times, physical=True)


class StationaryLeverage(FirstPassage):
    """Log debt k follows dk = κ(log assets - ν - φ(r - r̄) - k) dt (Simon 2005, §5)."""

    kind: Literal["stationary_leverage"]
    rates: Annotated[EssentiallyAffine, Given(EssentiallyAffine)]
    loadings: Loadings
    """η: the assets' volatility on the two rate shocks and on the firm's own."""
    kappa: DebtSpeed
    """0 is Longstaff and Schwartz (1995)."""
    target: Coefficient
    """The target ν of the log leverage."""
    rate_sensitivity: Coefficient = 0.0
    """The sensitivity φ of that target to the short rate."""
    risk_premium: RiskPremium | None = None
    """Of the assets: a constant, or [constant, on f, on r]."""

    def check(self) -> None:
        total = float(np.linalg.norm(self.loadings))
        if abs(self.loadings[2]) < max(_LEAST_OWN_SHARE * total, 0.01):
            detail = (
                "the firm's own loading must be at least 0.01, and a fifth of the assets' "
                "volatility"
            )
            raise Invalid("inadmissible", detail, field="loadings")

    def start(self) -> Floats:
        return np.append(self.rates.state(), np.log(self.leverage))

    def system(self, physical: bool) -> LinearSystem:
        """Of (f, r, l); equations 22 and 24."""
        rates = self.rates.physical() if physical else self.rates.pricing()
        eta, pull = np.array(self.loadings), self.kappa * self.rate_sensitivity
        drift = (
            self.payout
            + eta @ eta / 2
            - self.kappa * self.target
            + pull * self.rates.short_rate.theta
        )
        row = np.array([drift, 0, -1 - pull, -self.kappa])
        if physical:
            premium = np.atleast_1d(self.risk_premium or 0.0)
            row[: len(premium)] -= premium
        return LinearSystem(
            np.append(rates.drift, row[0]),
            np.vstack([np.pad(rates.feedback, ((0, 0), (0, 1))), row[1:]]),
            np.vstack([np.pad(rates.diffusion, ((0, 0), (0, 1))), -eta]),
        )

    def moves(self, physical: bool) -> Moves:
        system = self.system(physical).with_integral(np.array([0.0, not physical, 0.0]))
        return partial(_moves_of, system)

    def physical_default_probability(self, times: Floats) -> Floats | None:
        return None if self.risk_premium is None else self.passage(times, physical=True)

    def long_run_leverage(self) -> float:
        """e^l at the physical mean of l, with the rate factors at their own means."""
        system, factor = self.system(physical=True), self.rates.factor
        means = [factor.theta if factor else 0.0, self.rates.short_rate.theta]
        return float(
            np.exp((system.drift[2] + system.feedback[2, :2] @ means) / np.float64(self.kappa))
        )


def _moves_of(system: LinearSystem, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    return system.mean_maps(ends - starts), system.covariances(ends - starts)
