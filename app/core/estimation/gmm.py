"""The generalised method of moments with Newey-West weights (Hansen 1982)."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.special import chdtrc

from app.core.estimation.estimate import Estimate, NotConverged, estimate_at
from app.core.estimation.least_squares import minimise
from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats
from app.core.schema import Frozen

Moments = Callable[[dict[str, float]], Floats]
"""From parameter values to conditions (date, moment) whose mean should be zero."""


class JTest(Frozen):
    """Hansen's test of the over-identifying restrictions."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def long_run_covariance(series: Floats, lags: int) -> Floats:
    """Of the columns' sums, with Bartlett weights (Newey and West 1987)."""
    centred = series - series.mean(axis=0)
    total = centred.T @ centred
    for lag in range(1, min(lags, len(series) - 1) + 1):
        cross = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return np.asarray(total)


def fit_gmm(
    moments: Moments, space: Space, start: Mapping[str, float], lags: int
) -> tuple[Estimate, JTest | None]:
    """Two steps: `start` must be consistent, because the weights are taken there."""
    conditions = moments(space.named(space.coordinates(start)))
    covariance = long_run_covariance(conditions, lags)
    scale = np.sqrt(covariance.diagonal())
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(scale, scale))) / scale
    except np.linalg.LinAlgError:
        raise NotConverged("the moment conditions are collinear") from None
    x, gaps, jacobian = minimise(partial(_whitened_sum, moments, whiten), space, [start])
    information = jacobian.T @ jacobian
    spare, statistic = len(gaps) - len(x), float(gaps @ gaps)
    estimate = estimate_at(space, x, information, information)
    if spare <= 0:
        return estimate, None
    p_value = float(chdtrc(spare, statistic))
    return estimate, JTest(statistic=statistic, degrees_of_freedom=spare, p_value=p_value)


def _whitened_sum(moments: Moments, whiten: Floats, values: dict[str, float]) -> Floats:
    return np.asarray(whiten @ moments(values).sum(axis=0))
