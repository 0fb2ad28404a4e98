"""Estimate `two_factor_vasicek` from the histories of a short yield and a short spread."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from app.core.calibration.shared.market import Market
from app.core.calibration.shared.report import (
    Calibrated,
    Comparison,
    forecast_fields,
    last_seen,
    report,
    states_by_date,
)
from app.core.calibration.shared.request import Calibration, Fitter, Inputs, require_enough
from app.core.curves.tenors import Tenor, label_from_years
from app.core.estimation.estimate import Progress
from app.core.estimation.ornstein_uhlenbeck import RHO, Series, fit_series
from app.core.estimation.panel import Panel, Sampling, period_numbers, time_steps
from app.core.estimation.space import Space
from app.core.models.base import Model
from app.core.models.credit_kinds import CURVE_KINDS
from app.core.models.paths import patched
from app.core.models.rate_kinds import RATE_KINDS, AnyRateModel
from app.core.models.two_factor_vasicek import FittedCurve, TwoFactorVasicek
from app.core.schema import (
    DEFAULT_MAX_AGE_DAYS,
    Count,
    Name,
    Notice,
)

_LABELS = ("yield", "spread")
_FEWEST_DATES = 12
_NEWEY_WEST_LAGS = 12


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
    fit_to: FittedCurve | None = None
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
        bases = {"fit_to": CURVE_KINDS, "rates": RATE_KINDS}
        parents = {
            role: market.parent(role, *bases[role]).model_on(
                panel.days[-1], self.max_age_days, role
            )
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
