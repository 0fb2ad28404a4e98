import datetime as dt

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr
from scipy.stats import norm

from app.core.models.structural import first_passage
from demo import simulate
from tests.support.api import CURVE, DATE, code_of
from tests.support.firms import FIRM, GIVEN

BLACK_COX = {
    "kind": "black_cox",
    "rates": CURVE,
    "leverage": 0.5,
    "sigma": 0.25,
    "payout": 0.02,
    "recovery": 0.4,
}
MERTON = {"kind": "merton", "rates": CURVE, "leverage": 0.6, "sigma": 0.3, "payout": 0.02}
STEEP = {"kind": "zero_curve", "tenors": [1, 10], "zero_rates": [0.0, 0.09]}


@pytest.mark.parametrize(
    "model",
    [
        FIRM,
        FIRM | {"kappa": 0, "risk_premium": [0.02, 0.3, 0.2]},
        FIRM | {"loadings": [0.12, -0.15, 0.1], "leverage": 0.7, "rate_sensitivity": 5},
        BLACK_COX | {"rates": STEEP, "risk_premium": 0.04},
    ],
)
def test_the_solver_agrees_with_the_simulation(api, model):
    tenors = [0.5, 3, 6]
    solved = api.curves(model, tenors)
    simulated = api.curves(model | {"method": "simulation", "paths": 30_000}, tenors)
    for name in ("default_probability", "physical_default_probability"):
        gaps = np.abs(np.subtract(solved[name], simulated[name]))
        assert (
            gaps < 4 * np.array(simulated["default_probability_standard_error"]) + 1e-4
        ).all(), name


def test_a_leverage_that_reverts_to_the_barrier_has_a_closed_form():
    """It is then a Brownian motion on the clock σ²(e^(2κt) - 1)/(2κ)."""
    still = {"kappa": 1, "theta": 0.05, "sigma": 1e-9, "state": 0.05}
    firm = FIRM | {"rates": {"kind": "essentially_affine", "short_rate": still}, "payout": 0.03}
    firm |= {"loadings": [0, 0, 0.2], "kappa": 3, "target": 0, "leverage": 1e-4}
    times = np.array([1.5, 1.8, 2.1])
    exact = 2 * ndtr(np.log(1e-4) / np.sqrt(0.04 * np.expm1(6 * times) / 6))
    assert simulate.model_of(firm).passage(times) == approx(exact, abs=5e-4)
    simulated = simulate.model_of(firm | {"method": "simulation", "paths": 200_000})
    assert simulated.passage(times) == approx(exact, abs=0.0025)


@pytest.mark.parametrize("leverage", [0.2, 0.6, 0.9, 0.97])
def test_with_still_rates_the_solver_gives_the_reflection_formula(api, leverage):
    still = {
        "kind": "essentially_affine",
        "short_rate": {"kappa": 1, "theta": 0.05, "sigma": 1e-9, "state": 0.05},
    }
    firm = FIRM | {
        "rates": still,
        "kappa": 0,
        "loadings": [0, 0, 0.25],
        "leverage": leverage,
        "payout": 0.02,
    }
    exact = BLACK_COX | {
        "rates": {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.05]},
        "leverage": leverage,
    }
    found, expected = (
        api.curves(model, [0.25, 1, 10, 30])["default_probability"] for model in (firm, exact)
    )
    assert found == approx(expected, abs=2e-5)


def test_a_finer_step_changes_little_and_tenors_do_not_interact(monkeypatch):
    firm = simulate.model_of(FIRM)
    coarse = firm.passage(np.array([1.0, 10, 30]))
    assert firm.passage(np.array([10.0]))[0] == coarse[1]
    monkeypatch.setattr(first_passage, "_ROOT_STEP", 1 / 256)
    assert firm.passage(np.array([1.0, 10, 30])) == approx(coarse, abs=5e-5)


def test_a_book_needs_a_few_solves(api, monkeypatch):
    solves, solve = [], first_passage._fortet
    monkeypatch.setattr(
        first_passage, "_fortet", lambda *arguments: solves.append(1) or solve(*arguments)
    )
    items = [
        {"bond": {"coupon": 0.05, "maturity": str(dt.date(2025, 1, 1) + dt.timedelta(7 * i))}}
        for i in range(1000)
    ]
    assert all(result["z_spread"] > 0 for result in api.prices(items, model=FIRM))
    assert len(solves) == 1


def test_a_default_frequency_and_a_long_run_leverage_are_matched(api):
    probability = api.curves(FIRM, [10])["physical_default_probability"][0]
    leverage = simulate.model_of(FIRM).long_run_leverage()
    assert leverage == approx(0.38, abs=0.002)
    aims = {"date": DATE, "default_frequency": {"tenor": 10, "probability": probability}}
    found = api.calibrate(**GIVEN, **aims, long_run_leverage=leverage)["parameters"]
    assert (found["kappa"], found["target"]) == approx((0.3053, 0.927), rel=1e-5)
    assert code_of(api.refused("/v1/calibrations", GIVEN | aims)) == "not_identified"
    impossible = api.job(
        **GIVEN | {"leverage": 0.98},
        date=DATE,
        default_frequency={"tenor": 10, "probability": 1e-5},
        long_run_leverage=0.9,
    )
    assert (impossible["status"], code_of(impossible["error"])) == ("failed", "not_converged")


def test_merton_from_equity_is_the_black_scholes_call(api):
    assets, sigma, debt, rate = 140, 0.22, 100, 0.046
    d1 = (np.log(assets / debt) + (rate + sigma**2 / 2) * 2) / (sigma * 2**0.5)
    value = assets * norm.cdf(d1) - debt * np.exp(-2 * rate) * norm.cdf(d1 - sigma * 2**0.5)
    equity = {
        "value": value,
        "volatility": sigma * assets * norm.cdf(d1) / value,
        "debt": debt,
        "tenor": 2,
    }
    found = api.calibrate(kind="merton", rates=CURVE, date=DATE, equity=equity)["parameters"]
    assert (found["leverage"], found["sigma"]) == approx((debt / assets, sigma))


@pytest.mark.parametrize(
    ("truth", "unknown"),
    [
        (MERTON, ("leverage", "sigma")),
        (BLACK_COX, ("leverage", "sigma")),
        (FIRM, ("leverage", "target")),
    ],
)
def test_parameters_are_recovered_from_bond_quotes(api, truth, unknown):
    bonds = [simulate.bond("F", 0.06, f"{year}-02-15") for year in (2026, 2027, 2029, 2031, 2034)]
    api.store_bonds(bonds)
    rows = simulate.quotes(
        simulate.model_of(truth), dt.date.fromisoformat(DATE), bonds, 0, np.random.default_rng(0)
    )
    api.post("/v1/quotes/q", simulate.quote_file(rows))
    found = api.calibrate(**{k: v for k, v in truth.items() if k not in unknown}, quotes="q")[
        "parameters"
    ]
    assert [found[name] for name in unknown] == approx([truth[name] for name in unknown], rel=1e-3)
