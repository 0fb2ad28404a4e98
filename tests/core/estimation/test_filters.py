"""The filters and the smoother against statsmodels, and against a filter written with matrices."""

import numpy as np
from pytest import approx
from scipy.stats import multivariate_normal
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.statespace.mlemodel import MLEModel

from app.core.estimation import gaussian_filter, square_root_filter
from app.core.estimation.gmm import long_run_covariance
from app.core.estimation.likelihood import log_likelihood, maximise_likelihood
from app.core.estimation.panel import Panel
from app.core.estimation.space import Parameter, Space


def panel_with_gaps(random, mean, deviation):
    values = random.normal(mean, deviation, (40, 4))
    values[random.random(values.shape) < 0.2] = np.nan
    values[:, 0] = random.normal(mean, deviation, 40)
    return Panel(np.arange(40), values)


def test_the_gaussian_filter_and_smoother_match_statsmodels():
    random = np.random.default_rng(1)
    panel, root = panel_with_gaps(random, 0, 1), random.normal(size=(3, 3))
    system = gaussian_filter.StateSpace(
        random.normal(size=3),
        0.3 * random.normal(size=(3, 3)),
        root @ root.T,
        random.normal(size=4),
        random.normal(size=(4, 3)),
        0.5,
        np.ones(3),
        np.eye(3),
    )
    peer = MLEModel(
        panel.values,
        k_states=3,
        initialization="known",
        initial_state=np.ones(3),
        initial_state_cov=np.eye(3),
    )
    names = ("state_intercept", "transition", "state_cov", "obs_intercept", "design")
    for name, matrix in (
        *zip(names, system, strict=False),
        ("obs_cov", 0.5 * np.eye(4)),
        ("selection", np.eye(3)),
    ):
        peer[name] = matrix
    expected, trace = peer.smooth([]), gaussian_filter.trace(system, panel)
    assert log_likelihood(*gaussian_filter.innovations(system, panel)) == approx(expected.llf)
    assert trace.filtered == approx(expected.filtered_state.T)
    assert trace.smoothed() == approx(expected.smoothed_state.T)


def test_the_square_root_filter_matches_one_written_with_matrices():
    random = np.random.default_rng(2)
    panel = panel_with_gaps(random, 0.02, 0.02)
    factors = np.array([[0.1, 0.03, 0.05], [0.5, 0.01, 0.1], [2, 0.01, 0.2]])
    design = np.column_stack([np.zeros(4), random.random((4, 3)), np.full(4, 1e-5)])
    steps = np.append(np.inf, random.uniform(0.01, 0.2, 39))
    (kappa, theta, sigma), mean, covariance, total = factors.T, np.zeros(3), np.zeros((3, 3)), 0
    for step, row, seen in zip(steps, panel.values, panel.present, strict=True):
        decay, h = np.exp(-kappa * step), design[seen, 1:4]
        shocks = sigma**2 / kappa * (1 - decay) * (theta * (1 - decay) / 2 + decay * mean)
        mean = theta + decay * (mean - theta)
        covariance = np.outer(decay, decay) * covariance + np.diag(shocks)
        variance = h @ covariance @ h.T + np.diag(design[seen, 4])
        total += multivariate_normal.logpdf(row[seen], h @ mean, variance)
        gain = covariance @ h.T @ np.linalg.inv(variance)
        mean = np.maximum(mean + gain @ (row[seen] - h @ mean), 0)
        covariance = covariance - gain @ h @ covariance
    found = square_root_filter.filter_linear(
        factors, steps, *panel.flat, design, square_root_filter.NO_LOG
    )
    assert log_likelihood(*found) == approx(total)


def test_maximum_likelihood_gives_a_samples_mean_and_its_standard_error():
    sample = np.random.default_rng(3).normal(2, 3, 500)
    space = Space([Parameter("mean", -10, 10), Parameter("sigma", 0.01, 100, "log")], {})
    estimate = maximise_likelihood(
        lambda values: (sample - values[0], np.full(500, values[1] ** 2)),
        space,
        [{"mean": 0, "sigma": 1}],
        np.arange(500),
        lambda _: None,
    )
    assert estimate.values == approx({"mean": sample.mean(), "sigma": sample.std()}, rel=1e-5)
    assert estimate.standard_errors["mean"] == approx(sample.std() / 500**0.5, rel=1e-4)


def test_newey_west_matches_statsmodels():
    series = np.random.default_rng(4).normal(size=(100, 3)).cumsum(axis=0)
    assert long_run_covariance(series, 12) == approx(S_hac_simple(series - series.mean(axis=0), 12))
