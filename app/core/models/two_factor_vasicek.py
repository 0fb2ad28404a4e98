"""A risky short rate with two correlated Gaussian factors: a default-free rate and a spread."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.curves.forwards import forward_rates
from app.core.curves.tenors import Tenor, label_from_years
from app.core.estimation.estimate import Progress
from app.core.estimation.ornstein_uhlenbeck import RHO, Series, fit_series
from app.core.estimation.panel import Panel, Sampling, period_numbers, time_steps
from app.core.estimation.space import Space
from app.core.models.base import AnyRateModel, CreditModel, Given, Model, RateModel, RecoveryOf
from app.core.models.fitting.market import Market
from app.core.models.fitting.report import (
    Calibrated,
    Comparison,
    forecast_fields,
    last_seen,
    report,
    states_by_date,
)
from app.core.models.fitting.request import (
    DEFAULT_MAX_AGE_DAYS,
    Calibration,
    Fitter,
    Inputs,
    require_enough,
)
from app.core.models.paths import patched
from app.core.models.short_rate import GaussianShortRate
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem
from app.core.schema import Correlation, Count, Name, Notice, Rate, Speed, Volatility

_Curve = Annotated[RateModel | CreditModel, Given()]
_LABELS = ("yield", "spread")
_FEWEST_DATES = 12
_NEWEY_WEST_LAGS = 12


class TwoFactorVasicek(Model):
    """The risk-adjusted rate is φ(t) + X + Y, with dX = -aX dt + σ dW and Y alike (Zhou 2023)."""

    kind: Literal["two_factor_vasicek"]
    kappas: tuple[Speed, Speed]
    sigmas: tuple[Volatility, Volatility]
    rho: Correlation
    state: tuple[Rate, Rate] = (0.0, 0.0)
    shift: Rate | None = None
    """A constant φ."""
    fit_to: _Curve | None = None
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

    def recovery_value(self, times: Floats) -> Floats | None:
        return self.fit_to.recovery_value(times) if self.fit_to else None

    def recovery_terms(self) -> tuple[float | None, RecoveryOf]:
        return self.fit_to.recovery_terms() if self.fit_to else super().recovery_terms()

    def with_rates_shifted(self, shift: float) -> Model:
        moved = super().with_rates_shifted(shift)
        return moved if self.shift is None else patched(moved, {"shift": self.shift + shift})

    def highest_rate(self) -> float:
        return (self.shift or 0.0) + sum(self.state)

    def default_probability(self, times: Floats, recovery: float | None) -> Floats | None:
        """That of `fit_to`; or of the deterministic intensity with the same spreads, under
        recovery of market."""
        if self.fit_to and (own := self.fit_to.default_probability(times, None)) is not None:
            return own
        if recovery is None or self.rates is None:
            return None
        return -np.expm1(
            (self.log_discount(times) - self.rates.log_discount(times)) / (1 - recovery)
        )

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        shift = forward_rates(lambda t: self.log_discount(t) - self._factor_log_discount(t), times)
        return {"shift": shift}


class TwoFactorVasicekCalibration(Calibration):
    """Speeds, volatilities and their correlation, from a short yield and a short spread."""

    kind: Literal["two_factor_vasicek"]
    yields: Name
    """A default-free history."""
    spreads: Name
    """A history with the basis `spread`."""
    short_rate_tenor: Tenor | None = None
    """The yield that stands for the short rate; the shortest by default."""
    spread_tenor: Tenor | None = None
    sampling: Sampling = "monthly"
    fit_to: _Curve | None = None
    rates: AnyRateModel | None = None
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    """How old the states of `fit_to` and `rates` may be on the last date."""

    def inputs(self) -> Inputs:
        return Inputs(self.start, self.end, {"yields": self.yields, "spreads": self.spreads})

    def prepare(self, market: Market) -> Fitter:
        histories = market.yields(), market.yields("spreads", ("spread",))
        sampled, warnings = [], []
        for history, asked in zip(
            histories, (self.short_rate_tenor, self.spread_tenor), strict=True
        ):
            tenor = asked or float(history.tenors[0])
            sampled.append(history.zero_rates(self.sampling, [tenor]).panel)
            if tenor > 1:
                message = f"the {label_from_years(tenor)} of {history.name} stands for a short rate"
                warnings.append(Notice(code="long_proxy", message=message + ", and moves less"))
        periods = [period_numbers(panel.days, self.sampling) for panel in sampled]
        first, second = np.intersect1d(periods[0], periods[1], return_indices=True)[1:]
        rate, spread = sampled[0].on(first), sampled[1].on(second)
        panel = Panel(np.maximum(rate.days, spread.days), np.hstack([rate.values, spread.values]))
        require_enough(len(panel.days), _FEWEST_DATES, "dates with both a yield and a spread")

        steps = time_steps(panel.days, self.sampling)[1:]
        series = [
            Series(panel.values[:, i], steps, f"kappas.{i}", f"means.{i}", f"sigmas.{i}")
            for i in range(2)
        ]
        Space([*series[0].parameters(), *series[1].parameters(), RHO], self.fixed)
        bases = {"fit_to": RateModel | CreditModel, "rates": RateModel}
        parents = {
            role: market.parent(role, bases[role]).model_on(panel.days[-1], self.max_age_days, role)
            for role in market.parents
        }
        return partial(self._fit, panel, series, parents, warnings)

    def _fit(
        self,
        panel: Panel,
        series: list[Series],
        parents: dict[str, Model],
        warnings: list[Notice],
        _progress: Progress,
    ) -> Calibrated:
        estimate = fit_series(series[0], self.fixed, _NEWEY_WEST_LAGS)[0]
        beside = series[0], estimate.values
        estimate += fit_series(series[1], self.fixed, _NEWEY_WEST_LAGS, beside=beside)[0]
        values = estimate.values
        means = np.array([values["means.0"], values["means.1"]])
        shift = {} if "fit_to" in parents else {"shift": float(means.sum())}
        model = TwoFactorVasicek.model_validate(
            {
                "kind": self.kind,
                "kappas": (values["kappas.0"], values["kappas.1"]),
                "sigmas": (values["sigmas.0"], values["sigmas.1"]),
                "rho": values["rho"],
                **shift,
                **parents,
            }
        )
        columns = {f"state.{i}": panel.values[:, i] - means[i] for i in range(2)}
        shocks = np.column_stack([np.append(np.nan, one.shocks(values)) for one in series])
        baseline = panel.values - last_seen(panel.values)
        more = forecast_fields(shocks, baseline, _LABELS)
        fit = report(estimate, shocks, _LABELS, warnings, sampling=self.sampling, **more)
        compared = Comparison(panel.days, _LABELS, panel.values, panel.values - shocks, shocks)
        states = states_by_date(columns)
        result = Calibrated(
            patched(model, states[-1]), panel.days.tolist(), states, fit, compared.history(columns)
        )
        # The parents are held as they stood on the last date.
        return replace(result, days=result.days[-1:], states=states[-1:]) if parents else result
