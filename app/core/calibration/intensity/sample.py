"""An issuer's quotes on its parent's state dates, and the report of a filter over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import or_
from typing import Any

import numpy as np

from app.core.calibration.intensity.filter import IssuerFilter
from app.core.calibration.shared.filtered import require_finite
from app.core.calibration.shared.market import State
from app.core.calibration.shared.report import (
    Calibrated,
    Comparison,
    HeldOut,
    forecast_fields,
    last_seen,
    likelihood_fields,
    report,
    rmse_bp,
    states_by_date,
)
from app.core.dates.days import iso
from app.core.estimation.estimate import Estimate
from app.core.estimation.likelihood import log_likelihood
from app.core.estimation.panel import Sampling
from app.core.estimation.square_root_filter import new_log, trace_from_log
from app.core.instruments.bonds.spreads import dirty_price_from_spread, spread_from_dirty_price
from app.core.models.intensity.model import CallIntensity, Issuer
from app.core.models.paths import patched
from app.core.numerics.arrays import Bools, Floats
from app.core.schema import Notice


@dataclass(frozen=True)
class IssuerSample:
    filter: IssuerFilter
    known: dict[str, Floats]
    """The parents' states on the sampled dates, by their paths in the child."""
    carried: Sequence[State]
    """What the benchmark and a make-whole model contribute, by date."""
    sampling: Sampling
    estimated: Bools
    """By quote: whether the likelihood sees it."""
    filtered: Bools
    """By quote: whether it moves the state. A held-out date does, a held-out bond never."""
    dropped_dates: list[int]
    dropped_bonds: list[str]
    warnings: list[Notice]

    def default_free_logs(self, model: Issuer) -> Floats:
        """By flow, from its settlement."""
        rates = (model.credit if isinstance(model, CallIntensity) else model).rates
        payments, date = self.filter.payments, self.filter.quoted.date
        intercepts, loadings = rates.exponents(payments.times)
        logs = payments.forward(intercepts) + self.filter.shifted
        states = [column for path, column in self.known.items() if "rates.factors" in path]
        for loading, state in zip(loadings.T, states, strict=True):
            logs += payments.forward(loading) * state[date][payments.owner]
        return logs

    def spreads(self, model: Issuer) -> Floats:
        """Each quote's Z-spread over the parent's default-free curve."""
        payments, logs = self.filter.payments, self.default_free_logs(model)
        return spread_from_dirty_price(payments.on_own_curves(logs), self.filter.quoted.dirty)

    def calibrated(self, model: Issuer, estimate: Estimate) -> Calibrated:
        quoted, steps, log = self.filter.quoted, self.filter.steps, new_log(len(self.filter.steps))
        likelihood = log_likelihood(*self.filter.innovations(model, self.estimated))
        require_finite(likelihood)
        self.filter.innovations(model, self.filtered, log)
        trace = trace_from_log(log, self.filter.dynamics(model), steps)
        fitted = self.filter.prices_to_worst(model, trace.filtered)
        errors = [
            self._yield_errors(prices)
            for prices in (
                fitted,
                self.filter.prices_to_worst(model, trace.predicted),
                self._no_change(model),
            )
        ]
        inside = quoted.panel.spread_out(self.estimated.astype(float)) == 1
        of_model, forecast, baseline = (np.where(inside, e, np.nan) for e in errors)
        paths = [f"{term.path}.state" for term in self.filter.unknown(model)]
        columns = self.known | dict(zip(paths, trace.filtered.T, strict=True))
        fit = report(
            estimate,
            of_model,
            quoted.ids,
            [*self.warnings, *self._warnings(model, fitted, trace.filtered, len(paths))],
            sampling=self.sampling,
            coverage=quoted.coverage(),
            dropped_dates=[iso(day) for day in self.dropped_dates],
            dropped_bonds=self.dropped_bonds,
            holdout=_held_out(*(np.where(inside, np.nan, e) for e in errors)),
            **forecast_fields(forecast, baseline, quoted.ids),
            **likelihood_fields(likelihood, estimate.free_count, int(self.estimated.sum())),
        )
        clean = quoted.panel.spread_out(fitted - quoted.flows.accrued)
        compared = Comparison(quoted.panel.days, quoted.ids, quoted.panel.values, clean, errors[0])
        history = compared.history(columns, dict(zip(paths, trace.smoothed().T, strict=True)))
        states = list(map(or_, states_by_date(columns), self.carried))
        return Calibrated(
            patched(model, states[-1]), quoted.panel.days.tolist(), states, fit, history
        )

    def _yield_errors(self, dirty: Floats) -> Floats:
        quoted = self.filter.quoted
        return quoted.panel.spread_out(self.filter.yields - self.filter.payments.yields(dirty))

    def _no_change(self, model: Issuer) -> Floats:
        """Dirty prices on each date's curve at the bond's last seen spread."""
        panel, payments = self.filter.quoted.panel, self.filter.payments
        earlier = last_seen(panel.spread_out(self.spreads(model)))[panel.present]
        return dirty_price_from_spread(
            payments.on_own_curves(self.default_free_logs(model)), earlier
        )

    def _warnings(
        self, model: Issuer, fitted: Floats, states: Floats, factors: int
    ) -> list[Notice]:
        payments, warnings = self.filter.payments, []
        ceilings = {"default-free": payments.dirty_prices_at(self.default_free_logs(model))}
        if isinstance(model, CallIntensity):
            ceilings["straight"] = self.filter.straight_prices(model, states)
        for what, ceiling in ceilings.items():
            if count := int((fitted > ceiling + 1e-9).sum()):
                message = f"{count} of {len(fitted)} fitted prices lie above the {what} value"
                warnings.append(Notice(code="negative_spread", message=message))
        if self.filter.quoted.panel.present.sum(axis=1).max() <= factors:
            message = (
                "no date has more bonds than free states, so rmse_bp is small by construction "
                "and the parameters are hardly identified: judge the fit by forecast_rmse_bp"
            )
            warnings.append(Notice(code="weakly_identified", message=message))
        return warnings


def _held_out(of_model: Floats, forecast: Floats, baseline: Floats) -> HeldOut | None:
    if (error := rmse_bp(of_model)) is None:
        return None
    ahead: dict[str, Any] = forecast_fields(forecast.reshape(-1, 1), baseline.reshape(-1, 1), [""])
    return HeldOut(
        observations=int(np.isfinite(of_model).sum()),
        rmse_bp=error,
        forecast_rmse_bp=ahead["forecast_rmse_bp"],
        baseline_rmse_bp=ahead["baseline_rmse_bp"],
    )
