"""Calibrate a Gaussian VAR, with observed or with latent factors."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, Strict

from app.core.calibration.gaussian_var.dynamics import lag_paths, sigma_paths, state_paths
from app.core.calibration.gaussian_var.latent import LatentFactors, state_space
from app.core.calibration.gaussian_var.moments import with_moments
from app.core.calibration.gaussian_var.observed import PRESAMPLE, ObservedFactors, risk_paths
from app.core.calibration.shared.filtered import filtered_yields, no_noise, observed_yields
from app.core.calibration.shared.market import Market, Yields
from app.core.calibration.shared.report import Calibrated, likelihood_fields
from app.core.calibration.shared.request import FactorCalibration, Fitter, require_enough
from app.core.curves.tenors import Tenors
from app.core.errors import Invalid
from app.core.estimation import gaussian_filter
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.likelihood import log_likelihood
from app.core.estimation.panel import Panel, period_numbers
from app.core.estimation.space import Parameter, Space
from app.core.models.gaussian_var.model import GaussianVar
from app.core.models.gaussian_var.recursion import Var
from app.core.models.given import Given
from app.core.models.paths import patched
from app.core.schema import Label, Noise, Notice

_PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "monthly_mean": 12}
_Size = Annotated[int, Strict(), Field(ge=1, le=1000)]


class GaussianVarCalibration(FactorCalibration):
    """Give `factor_tenors` for observed factors, `factor_count` for latent ones."""

    kind: Literal["gaussian_var"]
    lags: _Size = 1
    factor_tenors: Tenors | None = None
    factor_series: Annotated[tuple[Label, ...], Field(min_length=1, max_length=100)] | None = None
    """Which of `series` are further observed factors, after the yields."""
    factor_count: _Size | None = None
    parameters: Annotated[GaussianVar, Given(GaussianVar)] | None = None
    """A model to re-mark: nothing is estimated."""
    noise: Noise | None = None
    """With latent factors, holds the deviation of the measurement error."""

    def dimension(self) -> int:
        observed = len(self.factor_tenors or ()) + len(self.factor_series or ())
        return self.lags * (observed or self.factor_count or 1)

    def prepare_factors(self, market: Market) -> Fitter:
        if self.parameters is not None:
            return self._prepare_remark(market)
        if (self.factor_tenors is None) == (self.factor_count is None):
            detail = "give either factor_tenors (observed factors) or factor_count (latent ones)"
            raise Invalid("invalid_request", detail, field="factor_tenors")
        yields = self._yields(market, self.factor_tenors)
        per_year = _PERIODS_PER_YEAR[self.sampling]
        count = self.dimension() // self.lags
        require_enough(len(yields.tenors), count + 1 - len(self.factor_series or ()), "tenors")
        fewest = PRESAMPLE + 2 * (self.dimension() + self.lags) + count
        if self.factor_count:
            self.refuse(["factor_series"], "with latent factors: give factor_tenors")
            require_enough(int(yields.panel.dates_with().sum()), fewest, "dates")
            latent = LatentFactors(yields, count, self.lags, per_year)
            space = latent.space(self.fixed | ({"noise": self.noise} if self.noise else {}))
            return partial(self._fit_latent, latent, space)

        self.refuse(["noise"], "with observed factors")
        observed = self._observed(market, yields, self, self.lags)
        require_enough(int(np.isfinite(observed.states).all(axis=1).sum()), fewest, "dates")
        paths = [*(f"nu.{i}" for i in range(count)), *lag_paths("phi", count, self.lags)]
        paths += [*sigma_paths(count), *risk_paths(count, self.lags)]
        diagonal = {f"sigma.{i}.{i}" for i in range(count)}
        Space([Parameter(p, 1e-12 if p in diagonal else -1e6, 1e6) for p in paths], self.fixed)
        return partial(self._fit_observed, observed)

    def _prepare_remark(self, market: Market) -> Fitter:
        self.refuse(
            ["fixed", "lags", "factor_tenors", "factor_series", "factor_count"], "with parameters"
        )
        model = market.parent("parameters", GaussianVar).model
        assert isinstance(model, GaussianVar)
        if model.periods_per_year != _PERIODS_PER_YEAR[self.sampling]:
            detail = f"the model has {model.periods_per_year} periods a year, unlike the sampling"
            raise Invalid("wrong_sampling", detail, field="sampling")
        yields = self._yields(market, model.factor_tenors)
        if model.factor_tenors:
            self.refuse(["noise"], "with observed factors")
            observed = self._observed(market, yields, model, len(model.phi))
            require_enough(int(np.isfinite(observed.states).all(axis=1).sum()), 1, "dates")
            return lambda _progress: self._report_observed(observed, model, Estimate({}))
        if not (self.noise or model.noise):
            raise no_noise()
        marked = patched(model, {"noise": self.noise or model.noise})
        return lambda _progress: self._report_latent(yields, marked, Estimate({}))

    def _yields(self, market: Market, factor_tenors: tuple[float, ...] | None) -> Yields:
        """With a row for every period, so that lags are right across gaps."""
        history = market.yields()
        history.columns(factor_tenors)
        tenors = self.tenors and (*self.tenors, *(factor_tenors or ()))
        yields = history.zero_rates(self.sampling, tenors)
        if self.sampling == "daily":
            return yields
        place = period_numbers(yields.panel.days, self.sampling)
        place -= place[0]
        days = np.zeros(place[-1] + 1, np.int64)
        values = np.full((len(days), len(yields.tenors)), np.nan)
        days[place], values[place] = yields.panel.days, yields.panel.values
        return Yields(yields.tenors, Panel(days, values), yields.par)

    def _observed(
        self, market: Market, yields: Yields, named: "Self | GaussianVar", lags: int
    ) -> ObservedFactors:
        columns = np.array([yields.column(tenor) for tenor in named.factor_tenors or ()])
        if len(set(columns)) < len(columns):
            raise Invalid(
                "collinear_factors", "factor_tenors repeats a tenor", field="factor_tenors"
            )
        series, days = np.empty((len(yields.panel.days), 0)), yields.panel.days
        if named.factor_series:
            if market.series is None:
                detail = "factor_series needs series, the history that holds them"
                raise Invalid("invalid_request", detail, field="series")
            chosen = market.series.columns(named.factor_series)
            series = market.series.beside(days.clip(1), self.sampling)[:, chosen]
        return ObservedFactors(yields, columns, series, lags, _PERIODS_PER_YEAR[self.sampling])

    def _model(self, physical: Var, pricing: Var, **more: Any) -> GaussianVar:
        return GaussianVar(
            kind="gaussian_var",
            periods_per_year=_PERIODS_PER_YEAR[self.sampling],
            state=((0.0,) * len(physical.nu),) * self.lags,
            **GaussianVar.fields_of(physical, pricing),
            **more,
        )

    def _fit_observed(self, observed: ObservedFactors, progress: Progress) -> Calibrated:
        physical, pricing, estimate = observed.estimate(self.fixed, progress)
        tenors = observed.yields.tenors[observed.columns].tolist()
        model = self._model(
            physical, pricing, factor_tenors=tenors, factor_series=self.factor_series
        )
        model = patched(model, observed.unpriced() | self.fixed)
        return self._report_observed(observed, model, _with_stability(estimate, model))

    def _report_observed(
        self, observed: ObservedFactors, model: GaussianVar, estimate: Estimate
    ) -> Calibrated:
        drift, transition, _ = model.physical().companion()
        predicted = np.vstack([np.nan * drift, drift + observed.states[:-1] @ transition.T])
        scored = observed.log_likelihood(model.physical(), model.pricing())
        more = likelihood_fields(scored[0], estimate.free_count, scored[1]) if scored else {}
        states = dict(
            zip(state_paths(len(model.nu), len(model.phi)), observed.states.T, strict=True)
        )
        design = model.exponents(observed.yields.tenors).as_yields(observed.yields.tenors)
        result = observed_yields(
            model,
            estimate,
            observed.yields,
            design,
            states,
            predicted,
            sampling=self.sampling,
            **more,
        )
        return with_moments(result, model, observed.yields)

    def _fit_latent(self, latent: LatentFactors, space: Space, progress: Progress) -> Calibrated:
        physical, pricing, estimate = latent.estimate(space, progress)
        model = self._model(physical, pricing, noise=estimate.values["noise"])
        return self._report_latent(latent.yields, model, _with_stability(estimate, model))

    def _report_latent(self, yields: Yields, model: GaussianVar, estimate: Estimate) -> Calibrated:
        dynamics = model.physical(), model.pricing()
        system = state_space(*dynamics, yields.tenors, model.periods_per_year, model.noise or 0.0)
        likelihood = log_likelihood(*gaussian_filter.innovations(system, yields.panel))
        design = model.exponents(yields.tenors).as_yields(yields.tenors)
        trace = gaussian_filter.trace(system, yields.panel)
        paths = state_paths(len(model.nu), len(model.phi))
        result = filtered_yields(
            model, estimate, yields, self.sampling, design, trace, paths, likelihood
        )
        return with_moments(result, model, yields)


def _with_stability(estimate: Estimate, model: GaussianVar) -> Estimate:
    warnings = []
    for measure, var in (("physical", model.physical()), ("risk-neutral", model.pricing())):
        root = float(np.abs(np.linalg.eigvals(var.companion()[1])).max())
        if root > 1 + 0.01 / model.periods_per_year:
            message = f"the {measure} dynamics have a root of {root:.5f}: do not extrapolate far"
            warnings.append(Notice(code="explosive", message=message))
    return estimate + Estimate({}, warnings=tuple(warnings))
