"""The factors' physical dynamics by least squares, and the paths of a VAR's parameters."""

from collections.abc import Mapping
from itertools import combinations, product

import numpy as np

from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate
from app.core.models.gaussian_var.recursion import Var
from app.core.numerics.arrays import Floats

_START_SPEEDS = (0.01, 0.1, 0.3, 0.6, 1.2, 2.5, 5.0)


def lag_paths(name: str, count: int, lags: int) -> list[str]:
    """In the order of a (factor, factor x lag) matrix's elements."""
    return [
        f"{name}.{lag}.{i}.{j}" for i, lag, j in product(range(count), range(lags), range(count))
    ]


def sigma_paths(count: int) -> list[str]:
    return [f"sigma.{i}.{j}" for i, j in zip(*np.tril_indices(count), strict=True)]


def state_paths(count: int, lags: int) -> list[str]:
    return [f"state.{lag}.{i}" for lag, i in product(range(lags), range(count))]


def stacked(factors: Floats, lags: int) -> Floats:
    """Each period's state, newest lag first; NaN where a lag is missing."""
    padded = np.vstack([np.full((lags - 1, factors.shape[1]), np.nan), factors])
    return np.hstack([padded[lags - 1 - lag :][: len(factors)] for lag in range(lags)])


def start_roots(count: int, periods_per_year: int) -> list[Floats]:
    """Candidates for the eigenvalues of Φ*."""
    speeds = _START_SPEEDS if count <= len(_START_SPEEDS) else np.geomspace(0.01, 12, count)
    return [np.exp(-np.array(chosen) / periods_per_year) for chosen in combinations(speeds, count)]


def regress(factors: Floats, lags: int, fixed: Mapping[str, float]) -> tuple[Var, Estimate, Floats]:
    """The VAR (with no short rate yet), its estimates, and its shocks by period; NaN is a gap."""
    count = factors.shape[1]
    regressors = np.column_stack([np.ones(len(factors)), stacked(factors, lags)])[:-1]
    rows = np.isfinite(regressors).all(axis=1) & np.isfinite(factors[1:]).all(axis=1)
    x, phi_paths = regressors[rows], np.reshape(lag_paths("phi", count, lags), (count, -1))
    coefficients = np.empty((count, x.shape[1]))
    values: dict[str, float] = {}
    errors: dict[str, float] = {}
    for i, row in enumerate(coefficients):
        paths = np.array([f"nu.{i}", *phi_paths[i]])
        row[:] = [fixed.get(path, np.nan) for path in paths]
        free, y = np.isnan(row), factors[1:][rows, i]
        inverse = np.linalg.pinv(x[:, free])
        row[free] = inverse @ (y - x @ np.nan_to_num(row))
        deviations = np.linalg.norm(inverse * (y - x @ row), axis=1)
        values |= dict(zip(paths.tolist(), row.tolist(), strict=True))
        errors |= dict(zip(paths[free].tolist(), deviations.tolist(), strict=True))

    shocks = np.vstack([np.full(count, np.nan), factors[1:] - regressors @ coefficients.T])
    try:
        sigma = np.linalg.cholesky(shocks[1:][rows].T @ shocks[1:][rows] / rows.sum())
    except np.linalg.LinAlgError:
        detail = "the factors do not move independently: use fewer, or other tenors"
        raise Invalid("collinear_factors", detail, field="factor_tenors") from None
    for path, (i, j) in zip(sigma_paths(count), np.argwhere(np.tri(count)).tolist(), strict=True):
        values[path] = sigma[i, j] = fixed.get(path, sigma[i, j])
        if path not in fixed:
            spread = np.square(sigma[i, j:]).sum() - sigma[i, j] ** 2 / 2
            errors[path] = float(np.sqrt(spread / rows.sum()))
    var = Var(
        0.0, np.zeros(count * lags), coefficients[:, 0].copy(), coefficients[:, 1:].copy(), sigma
    )
    return var, Estimate(values, errors, (), len(errors)), shocks
