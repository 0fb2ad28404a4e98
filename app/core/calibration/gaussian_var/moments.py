"""The mean, deviation and autocorrelations of yields, in the data and in the model."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from app.core.calibration.shared.market import Yields
from app.core.calibration.shared.report import Calibrated, Moments, YieldMoments
from app.core.models.gaussian_var.model import GaussianVar
from app.core.numerics.arrays import Floats

_LAGS = (1, 5, 10, 20, 30, 40)
"""Those of Pegoraro's Table 1."""


def of_data(values: Floats) -> Moments:
    """With a value for every period; NaN is a gap."""
    centred, found = values - np.nanmean(values), {}
    variance, count = float(np.nanmean(centred**2)), np.isfinite(values).sum()
    for lag in _LAGS:
        products = centred[lag:] * centred[:-lag]
        if variance and np.isfinite(products).any():
            # The usual estimator, which divides by the whole count, made good for the gaps.
            found[str(lag)] = float(np.nanmean(products) / variance * max(1 - lag / count, 0))
    return Moments(mean=float(np.nanmean(values)), deviation=variance**0.5, autocorrelations=found)


def of_model(model: GaussianVar, tenors: Floats) -> list[Moments] | None:
    """The state's covariance solves V = ΦVΦᵀ + ΣΣᵀ, and is ΦᵏV at lag k."""
    drift, transition, shocks = model.physical().companion()
    if np.abs(np.linalg.eigvals(transition)).max() >= 1:
        return None
    # The factors may be in very different units, so they are scaled to shocks of one.
    sizes = np.tile(np.linalg.norm(model.sigma, axis=1).clip(1e-100), len(model.phi))
    scaled, products = transition * sizes / sizes[:, None], np.outer(sizes, sizes)
    covariance = products * solve_discrete_lyapunov(scaled, shocks / products)
    state = sizes * np.linalg.solve(np.eye(len(drift)) - scaled, drift / sizes)
    design = model.exponents(tenors).as_yields(tenors)
    means = design.at(state)

    def at_lag(lag: int) -> Floats:
        lagged = np.linalg.matrix_power(transition, lag) @ covariance
        return np.asarray(np.einsum("ti,ij,tj->t", design.loadings, lagged, design.loadings))

    variances = at_lag(0) + (model.noise or 0.0) ** 2
    if not (variances > 0).all():
        return None
    correlations = np.array([at_lag(lag) / variances for lag in _LAGS]).T.tolist()
    return [
        Moments(
            mean=mean,
            deviation=variance**0.5,
            autocorrelations=dict(zip(map(str, _LAGS), of_series, strict=True)),
        )
        for mean, variance, of_series in zip(
            means.tolist(), variances.tolist(), correlations, strict=True
        )
    ]


def with_moments(result: Calibrated, model: GaussianVar, yields: Yields) -> Calibrated:
    modelled = of_model(model, yields.tenors)
    moments = {
        label: YieldMoments(
            data=of_data(yields.panel.values[:, i]), model=modelled[i] if modelled else None
        )
        for i, label in enumerate(yields.labels)
    }
    return replace(result, fit=result.fit.model_copy(update={"yield_moments": moments}))
