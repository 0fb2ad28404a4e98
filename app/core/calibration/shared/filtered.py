"""The report of a model whose zero rates are affine in a state that moves through time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.core.calibration.shared.correlations import with_yields
from app.core.calibration.shared.market import YieldHistory, Yields
from app.core.calibration.shared.report import (
    Calibrated,
    Comparison,
    error_fields,
    forecast_fields,
    last_seen,
    likelihood_fields,
    report,
    states_by_date,
)
from app.core.curves.bootstrap import par_yields
from app.core.curves.tenors import label_from_years
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate
from app.core.estimation.panel import Sampling
from app.core.estimation.smoother import Trace
from app.core.models.coverage import Coverage
from app.core.models.paths import patched
from app.core.models.short_rate import AffineInState, Exponents
from app.core.numerics.arrays import Floats, Ints


def require_finite(log_likelihood: float) -> None:
    if not np.isfinite(log_likelihood):
        detail = "the filter breaks down at these parameters: check them, and the noise"
        raise Invalid("filter_failed", detail, field="parameters")


def no_noise() -> Invalid:
    detail = "the model in parameters has no measurement error for this data: give noise"
    return Invalid("no_noise", detail, field="noise")


def observed_yields(
    model: AffineInState,
    estimate: Estimate,
    yields: Yields,
    design: Exponents,
    states: Mapping[str, Floats],
    predicted: Floats,
    smoothed: Mapping[str, Floats] | None = None,
    **more: Any,
) -> Calibrated:
    """`design` gives the yields from `states`, which go by their paths; NaN is a gap."""
    values, labels = yields.panel.values, yields.labels
    fitted = design.at(np.column_stack(list(states.values())))
    quoted, kept = yields.panel.dates_with(), np.isfinite(values - fitted).any(axis=1)
    if yields.par is not None:
        more |= _par_errors(model, yields.par, states, yields.panel.days)
    # A lag is no factor of its own.
    factors = [values for path, values in states.items() if not re.match(r"state\.[1-9]", path)]
    fit = report(
        estimate,
        values - fitted,
        labels,
        coverage=Coverage(max_years=float(yields.tenors[-1])),
        factor_correlations=with_yields(factors, yields),
        dropped_dates=[iso(day) for day in yields.panel.days[quoted & ~kept]],
        **forecast_fields(values - design.at(predicted), values - last_seen(values), labels),
        **more,
    )
    days, columns = yields.panel.days[kept], {path: v[kept] for path, v in states.items()}
    compared = Comparison(days, labels, values[kept], fitted[kept], (values - fitted)[kept])
    history = compared.history(columns, {path: v[kept] for path, v in (smoothed or {}).items()})
    by_date = states_by_date(columns)
    return Calibrated(patched(model, by_date[-1]), days.tolist(), by_date, fit, history)


def _par_errors(
    model: AffineInState, par: YieldHistory, states: Mapping[str, Floats], days: Ints
) -> dict[str, Any]:
    """Of the par yields as they were quoted, repriced in each date's state."""
    state = np.column_stack(list(states.values()))

    def log_discounts(times: Floats) -> Floats:
        intercepts, loadings = model.exponents(times)
        # A one-factor `essentially_affine` model has no state for its absent first factor.
        return Exponents(intercepts, loadings[:, -state.shape[1] :]).at(state)

    rows = par.panel.days.searchsorted(days)
    quoted = np.where((par.panel.days[rows] == days)[:, None], par.panel.values[rows], np.nan)
    errors = quoted - par_yields(log_discounts, par.tenors, par.frequency)
    return error_fields(errors, [label_from_years(tenor) for tenor in par.tenors], "par_")


def filtered_yields(
    model: AffineInState,
    estimate: Estimate,
    yields: Yields,
    sampling: Sampling,
    design: Exponents,
    trace: Trace,
    paths: Sequence[str],
    log_likelihood: float,
) -> Calibrated:
    """The result of a fit to yields, from a Kalman filter's trace."""
    require_finite(log_likelihood)
    filtered = dict(zip(paths, trace.filtered.T, strict=True))
    smoothed = dict(zip(paths, trace.smoothed().T, strict=True))
    more = likelihood_fields(log_likelihood, estimate.free_count, int(yields.panel.present.sum()))
    return observed_yields(
        model,
        estimate,
        yields,
        design,
        filtered,
        trace.predicted,
        smoothed,
        sampling=sampling,
        **more,
    )
