"""The filter behind evaluated prices, on simulated spreads."""

import numpy as np
import pytest
from pytest import approx

from app.core.calibration.evaluated.estimate import USUAL, estimate_until, space_of
from app.core.estimation.spreads.belief import Belief, Observed, Trace
from app.core.estimation.spreads.filter import run
from app.core.estimation.spreads.update import JUMP, NODES, Evidence, update
from tests.support.spreads import simulated

BP = 1e-4


def observed(market, moves=None):
    days = np.array([date.toordinal() for date in market.dates])
    maturities = np.array([bond.maturity.toordinal() for bond in market.bonds])
    return Observed(
        days, market.quoted, maturities, np.zeros(len(days)) if moves is None else moves
    )


def marks(market):
    dates, bonds = market.quoted.shape
    trace = Trace.blank(dates, bonds)
    run(Belief.blank(bonds), USUAL, observed(market), (0, dates), trace, True)
    return trace.marks[:, NODES:], trace.half_widths[:, NODES:]


def test_quotes_that_raise_no_doubt_get_a_kalman_update():
    random, size = np.random.default_rng(0), NODES + 4
    root, loadings = random.normal(size=(size, size)), random.normal(size=(4, size))
    mean, covariance, noises = random.normal(size=size), root @ root.T, np.full(4, 0.5)
    spreads = loadings @ mean + [1, -2, 3, -1]
    found = update(mean, covariance, Evidence(loadings, spreads, noises, np.ones(4, bool)), 0.0)

    def posterior(kept):
        precision = np.linalg.inv(covariance) + loadings[kept].T @ loadings[kept] / 0.5
        pulled = np.linalg.solve(covariance, mean) + loadings[kept].T @ spreads[kept] / 0.5
        return np.linalg.solve(precision, pulled), np.linalg.inv(precision)

    assert found.mean == approx(posterior(slice(None))[0])
    assert found.covariance == approx(posterior(slice(None))[1], abs=1e-8)
    assert found.misses[0] == approx(spreads[0] - loadings[0] @ posterior(slice(1, 4))[0])
    assert np.linalg.eigvalsh(JUMP).min() > 0


@pytest.mark.parametrize(("step", "share"), [(1, 0.1), (7, 0.5), (30, 0.3), (120, 0.5)])
def test_the_band_holds_nine_in_ten_at_any_sampling(step, share):
    inside = []
    for seed in range(6):
        market = simulated(seed, 150 if step < 100 else 40, step=step, share=share)
        marked, widths = marks(market)
        quotes = market.true + 1.8 * BP * np.random.default_rng(seed + 99).normal(size=marked.shape)
        judged = np.isnan(market.quoted) & np.isfinite(marked)
        inside += (np.abs(quotes - marked) < widths)[judged].tolist()
    assert 0.86 < np.mean(inside) < 0.95


@pytest.mark.parametrize("beside", [0, 1, 2, 7])
@pytest.mark.parametrize("size", [-60, 100, 5000])
def test_a_bad_print_moves_nothing(beside, size):
    for seed in range(5):
        market = simulated(seed)
        market.quoted[40] = np.where(np.arange(8) <= beside, market.true[40], np.nan)
        market.quoted[40, 0] = np.nan
        without = marks(market)[0]
        market.quoted[40, 0] = market.true[40, 0] + size * BP
        assert np.abs(marks(market)[0] - without)[40:].max() < 3 * BP


@pytest.mark.parametrize("size", [-50, 100, 2000])
@pytest.mark.parametrize("quoted", [[[0], [0]], [[0], [1]], [[0, 1]], [range(8)]])
def test_an_issuer_s_jump_is_followed_within_two_quotes(size, quoted):
    for seed in range(5):
        market = simulated(seed)
        market.true[40:] += size * BP
        market.quoted[40:] = np.nan
        for date, bonds in enumerate(map(list, quoted), 40):
            market.quoted[date, bonds] = market.true[date, bonds]
        misses = np.abs(marks(market)[0] - market.true)[date]
        assert misses[bonds].max() < 5 * BP + 0.02 * abs(size) * BP
        assert np.median(misses) < 8 * BP + 0.25 * abs(size) * BP


def test_one_bond_s_jump_is_followed_and_leaves_the_others():
    for seed in range(5):
        market = simulated(seed, share=1)
        before = marks(market)[0]
        market.quoted[40:, 0] += 200 * BP
        moved = marks(market)[0] - before
        assert moved[41:, 0] == approx(200 * BP, abs=8 * BP)
        assert np.abs(moved[:, 1:]).max() < 6 * BP


def test_a_new_bond_far_from_the_curve_keeps_its_own_spread():
    market = simulated(0, share=1)
    market.quoted[:40, 7] = np.nan
    before = marks(market)[0]
    market.quoted[:, 7] += 300 * BP
    moved = marks(market)[0] - before
    assert moved[40, 7] == approx(300 * BP, abs=5 * BP)
    assert np.abs(moved[40, :7]).max() < 2 * BP


def test_a_distressed_issuer_is_marked_with_honest_bands():
    market = simulated(1, 150)
    market.true, market.quoted = 20 * market.true + 0.1, 20 * market.quoted + 0.1
    marked, widths = marks(market)
    judged = np.isnan(market.quoted) & np.isfinite(marked)
    assert 0.88 < (np.abs(market.true - marked) < widths)[judged].mean() < 0.99


@pytest.mark.parametrize("truth", [{"basis": 15e-4, "noise": 1e-4}, {"basis": 4e-4, "noise": 4e-4}])
def test_the_dynamics_are_recovered(truth):
    """The scale adapts by itself, so it is the sizes' ratio that the data settle."""
    market = simulated(3, 300, 10, share=0.7, **truth)
    moves = np.random.default_rng(0).normal(0, 0.03, 300)
    level = (np.nanmean(market.true, axis=1) + 0.005) * np.expm1(1.5 * moves.cumsum())
    market.quoted += level[:, None]
    found = estimate_until(
        observed(market, moves), 300, space_of({}, has_market=True), USUAL
    ).values
    assert found["basis_sigma"] / found["noise"] == approx(truth["basis"] / truth["noise"], rel=0.3)
    assert found["beta"] == approx(1.5, abs=0.2)
