"""What a rate model's factors are: their correlations with yields, and with other series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.core.calibration.shared.market import SeriesHistory, Yields
from app.core.calibration.shared.report import Calibrated
from app.core.numerics.arrays import Floats
from app.core.schema import Notice

_SLOPE_TENORS = 0.25, 10.0
_FEWEST_DATES = 3


def correlation(first: Floats, second: Floats) -> float | None:
    """Over the dates that have both."""
    both = np.isfinite(first + second)
    if both.sum() < _FEWEST_DATES or not (np.ptp(first[both]) and np.ptp(second[both])):
        return None
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _with_each(factor: Floats, others: Mapping[str, Floats]) -> dict[str, float]:
    found = {name: correlation(factor, values) for name, values in others.items()}
    return {name: value for name, value in found.items() if value is not None}


def with_yields(factors: Sequence[Floats], yields: Yields) -> list[dict[str, float]]:
    """`slope` is the yield nearest ten years less that nearest three months."""
    columns = dict(zip(yields.labels, yields.panel.values.T, strict=True))
    short, long = map(yields.column, _SLOPE_TENORS)
    columns["slope"] = yields.panel.values[:, long] - yields.panel.values[:, short]
    return [_with_each(factor, columns) for factor in factors]


def with_series(result: Calibrated, series: SeriesHistory | None) -> Calibrated:
    if series is None:
        return result
    fit = result.fit
    values = series.beside(np.array(result.days), fit.sampling or "daily")
    columns = dict(zip(series.labels, values.T, strict=True))
    factors = list(result.history.filtered.values())[: len(fit.factor_correlations or ())]
    found = [_with_each(np.array(factor, float), columns) for factor in factors]
    warnings = fit.warnings
    if lacking := [name for name in series.labels if name not in found[0]]:
        message = f"{', '.join(lacking)} do not vary over {_FEWEST_DATES} of the sampled periods"
        warnings += (Notice(code="dates_dropped", message=message),)
    return replace(
        result, fit=fit.model_copy(update={"series_correlations": found, "warnings": warnings})
    )
