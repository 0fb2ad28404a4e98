"""What a calibration produces: a model, its states by date, and a report to judge it by."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.calibration.shared.market import State
from app.core.dates.days import iso
from app.core.estimation.estimate import Estimate
from app.core.estimation.gmm import JTest
from app.core.estimation.panel import Sampling
from app.core.instruments.bonds.selection import LeftOut
from app.core.models.base import Model
from app.core.models.coverage import Coverage
from app.core.numerics.arrays import Floats, Ints, root_mean_square
from app.core.schema import BASIS_POINT, Frozen, Notice

Columns = dict[str, list[float | None]]


class Residual(Frozen):
    """One bond on the model's date, as market less model."""

    id: str
    years: float
    clean_price: float
    model_price: float
    price_error: float
    yield_error_bp: float
    """Positive when the bond is cheap."""
    outlier: bool


class HeldOut(Frozen):
    """Errors on the observations that the estimation did not see."""

    observations: int
    rmse_bp: float
    forecast_rmse_bp: float | None = None
    baseline_rmse_bp: float | None = None
    leave_one_out_rmse_bp: float | None = None
    moved_baseline_rmse_bp: float | None = None
    band_coverage: float | None = None


class Moments(Frozen):
    mean: float
    deviation: float
    autocorrelations: dict[str, float]
    """By lag, in periods."""


class YieldMoments(Frozen):
    data: Moments
    model: Moments | None = None
    """Under the stationary law of the physical dynamics, if they have one."""


class Fit(Frozen):
    converged: bool = True
    """Always true: a search that does not converge fails its job."""
    observations: int
    rmse_bp: float
    """Yield errors over all observations, unweighted; a filter's are after its update."""
    rmse_bp_by: dict[str, float]
    """By tenor or bond."""
    par_rmse_bp: float | None = None
    """For a dynamic model fitted to bootstrapped par yields: its errors in those par yields."""
    par_rmse_bp_by: dict[str, float] | None = None
    standard_errors: dict[str, float]
    """By parameter path; none for one that is fixed, at a bound or not identified at all."""
    warnings: tuple[Notice, ...]
    sampling: Sampling | None = None
    coverage: Coverage = Coverage.model_construct()
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    forecast_rmse_bp: float | None = None
    """One step ahead: before the date's observations update the state."""
    forecast_rmse_bp_by: dict[str, float] | None = None
    baseline_rmse_bp: float | None = None
    """Of no change in the yield, or in a bond's spread, over the same observations."""
    baseline_rmse_bp_by: dict[str, float] | None = None
    holdout: HeldOut | None = None
    dropped_dates: tuple[str, ...] | None = None
    """Sampled dates that had no usable data."""
    dropped_bonds: tuple[str, ...] | None = None
    """Selected bonds that had no usable quote."""
    bonds_left_out: dict[LeftOut, int] | None = None
    """By reason, among the bonds that have the selection's ids and labels."""
    residuals: tuple[Residual, ...] | None = None
    factor_correlations: list[dict[str, float]] | None = None
    """For each factor of a rate model: with the zero rates by tenor, and with their `slope`."""
    series_correlations: list[dict[str, float]] | None = None
    """The correlations with each of the request's `series`."""
    yield_moments: dict[str, YieldMoments] | None = None
    """Of a `gaussian_var`, by tenor."""
    j_tests: dict[str, JTest] | None = None
    rmse_bp_by_recovery: dict[str, float] | None = None
    """When recovery is fitted: how well the bonds fit with it held at other values."""
    shrinkage: float | None = None
    """With a `prior`: how hard the curve was held to its shape."""
    leave_one_out_rmse_bp: float | None = None
    """With a `prior`, or of `evaluated`: of each quote, when the model is given the others."""
    moved_baseline_rmse_bp: float | None = None
    """Of a bond's last spread, moved by the mean change of the issuer's other quoted bonds."""
    band_coverage: float | None = None
    """The share of the quotes that fall inside the 90% band, when each is left out."""
    continued_from: str | None = None
    """The date of the state that a re-mark went on from."""


class History(Frozen):
    """Columns that run along `dates`; null is a gap."""

    dates: list[str]
    filtered: Columns
    """States by parameter path, each from the data up to its date. Prices use these."""
    smoothed: Columns
    """States given all dates; empty unless a Kalman filter made the model."""
    observed: Columns
    """Zero rates by tenor, or clean prices by bond; par yields if a `hazard` was fitted to them.
    Empty for a `spread_index`, like the next two."""
    fitted: Columns
    error_bp: Columns
    """The errors behind `rmse_bp`: observed less fitted yield."""


@dataclass(frozen=True)
class Comparison:
    """Observed and fitted values and their yield errors, each as (date, series)."""

    days: Ints
    labels: Sequence[str]
    observed: Floats
    fitted: Floats
    errors: Floats

    def history(
        self, filtered: Mapping[str, Floats], smoothed: Mapping[str, Floats] | None = None
    ) -> History:
        def by_label(values: Floats) -> Columns:
            return _columns(dict(zip(self.labels, values.T, strict=True)))

        return History.model_construct(
            dates=[iso(day) for day in self.days.tolist()],
            filtered=_columns(filtered),
            smoothed=_columns(smoothed or {}),
            observed=by_label(self.observed),
            fitted=by_label(self.fitted),
            error_bp=by_label(self.errors / BASIS_POINT),
        )


@dataclass(frozen=True)
class Calibrated:
    model: Model
    """On the last of `days`."""
    days: Sequence[int]
    states: Sequence[State]
    fit: Fit
    history: History


def _columns(series: Mapping[str, Floats]) -> Columns:
    return {
        name: [value if math.isfinite(value) else None for value in values.tolist()]
        for name, values in series.items()
    }


def states_by_date(columns: Mapping[str, Floats]) -> list[State]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def rmse_bp(errors: Floats) -> float | None:
    return root_mean_square(errors) / BASIS_POINT if np.isfinite(errors).any() else None


def error_fields(errors: Floats, labels: Sequence[str], prefix: str = "") -> dict[str, Any]:
    """`rmse_bp` and `rmse_bp_by` of errors (date, series), with `prefix` before their names."""
    counts = np.isfinite(errors).sum(axis=0)
    by_column = np.sqrt(np.nansum(np.square(errors), axis=0) / counts.clip(1)) / BASIS_POINT
    columns = zip(labels, by_column.tolist(), counts, strict=True)
    return {
        f"{prefix}rmse_bp": rmse_bp(errors),
        f"{prefix}rmse_bp_by": {label: rmse for label, rmse, count in columns if count},
    }


def forecast_fields(forecast: Floats, baseline: Floats, labels: Sequence[str]) -> dict[str, Any]:
    """One-step-ahead errors beside the baseline's, over the observations that have both."""
    gaps = 0 * (forecast + baseline)
    return error_fields(forecast + gaps, labels, "forecast_") | error_fields(
        baseline + gaps, labels, "baseline_"
    )


def likelihood_fields(value: float, free_count: int, observations: int) -> dict[str, Any]:
    return {
        "log_likelihood": value,
        "aic": 2 * free_count - 2 * value,
        "bic": free_count * math.log(observations) - 2 * value,
    }


def last_seen(values: Floats) -> Floats:
    """For each cell of (date, series), the series' latest value on an earlier date."""
    rows = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
    filled = np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
    return np.vstack([np.full(values.shape[1], np.nan), filled[:-1]])


def report(
    estimate: Estimate,
    errors: Floats,
    labels: Sequence[str],
    warnings: Sequence[Notice] = (),
    **more: Any,
) -> Fit:
    return Fit(
        observations=int(np.isfinite(errors).sum()),
        standard_errors=estimate.standard_errors,
        warnings=(*estimate.warnings, *warnings),
        **error_fields(errors, labels),
        **more,
    )
