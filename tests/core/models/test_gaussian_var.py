import numpy as np
import pytest
from pytest import approx

from app.core.models.gaussian_var.model import GaussianVar
from app.core.models.gaussian_var.recursion import Var, rotated
from app.core.models.paths import flattened
from demo import simulate
from tests.support.api import code_of
from tests.support.markets import load_fama_bliss, load_zero_rates

VAR2 = {
    "kind": "gaussian_var",
    "periods_per_year": 12,
    "beta": 0.0,
    "alpha": [1, 0, 0, 0],
    "nu": [0.0001, 8e-05],
    "phi": [[[0.8, 0.1], [0.02, 0.9]], [[0.05, 0.02], [0.01, 0.05]]],
    "sigma": [[0.0005, 0], [0.0002, 0.00025]],
    "gamma0": [0.1, 0.05],
    "gamma": [[[10, -5], [0, 20]], [[0, 4], [-8, 0]]],
    "state": [[0.003, 0.004], [0.0032, 0.0041]],
}
TENORS = np.array([1 / 12, 0.5, 1, 2, 5, 10])


@pytest.fixture(scope="module")
def paths():
    """The state and the discount factor after 1, 12 and 24 months, under the physical measure."""
    random, count = np.random.default_rng(0), 400_000
    state, log_factor, reached = np.tile(np.ravel(VAR2["state"]), (count, 1)), np.zeros(count), {}
    for month in range(1, 25):
        shocks = random.normal(size=(count // 2, 2))
        price = VAR2["gamma0"] + state @ np.hstack(VAR2["gamma"]).T
        shocks = np.vstack([shocks, -shocks])
        log_factor = log_factor - state[:, 0] + (price * (shocks - price / 2)).sum(axis=1)
        state = np.hstack(
            [
                VAR2["nu"]
                + state @ np.hstack(VAR2["phi"]).T
                + shocks @ np.transpose(VAR2["sigma"]),
                state[:, :2],
            ]
        )
        if month in (1, 12, 24):
            reached[month] = state, np.exp(log_factor)
    return reached


def bond_prices(state, years):
    return np.exp(GaussianVar(**VAR2).exponents(np.array([years])).at(state)[:, 0])


def assert_mean(found, samples):
    pairs = samples.reshape(2, -1).mean(axis=0)
    assert abs(found - pairs.mean()) < 4 * pairs.std() / len(pairs) ** 0.5 + 1e-12


def test_the_discount_factor_gives_the_recursions_prices(api, paths):
    curves = api.curves(VAR2, [1, 2, 6])
    for found, month in zip(curves["discount"], (12, 24), strict=False):
        assert_mean(found, paths[month][1])
    assert_mean(curves["discount"][2], paths[12][1] * bond_prices(paths[12][0], 5))
    growth = np.exp(curves["risk_premium"][2] / 12 + 0.003)
    assert_mean(growth * curves["discount"][2], bond_prices(paths[1][0], 6 - 1 / 12))


def test_options_and_forecasts_match_the_simulation(api, paths):
    state, factor = paths[12]
    bond = bond_prices(state, 4)
    options = [{"type": kind, "expiry": 1, "maturity": 5, "strike": 79} for kind in ("call", "put")]
    call, put = api.post("/v1/options", {"model": VAR2, "options": options})["price"]
    assert_mean(call, factor * np.maximum(100 * bond - 79, 0))
    assert_mean(put, factor * np.maximum(79 - 100 * bond, 0))
    request, rates = {"model": VAR2, "horizons": [1], "tenors": [4]}, -np.log(bond) / 4
    physical = api.post("/v1/forecasts", request)
    assert (physical["mean"][0][0], physical["deviation"][0][0]) == approx(
        (rates.mean(), rates.std()), rel=0.005
    )
    # Under the one-year forward measure, the bond's expected price is its forward price.
    forward = api.post("/v1/forecasts", request | {"measure": "forward", "maturity": 1})
    near, far = api.curves(VAR2, [1, 5])["discount"]
    assert np.exp(-4 * forward["mean"][0][0] + 8 * forward["deviation"][0][0] ** 2) == approx(
        far / near, abs=1e-13
    )
    assert code_of(api.refused("/v1/forecasts", request | {"horizons": [0.1]})) == "broken_period"


def test_with_no_price_of_risk_there_is_no_premium(api):
    neutral = api.curves(VAR2 | {"gamma0": [0, 0], "gamma": np.zeros((2, 2, 2)).tolist()}, [5])
    priced = api.curves(VAR2, [5])
    assert (neutral["term_premium"], neutral["risk_premium"]) == ([0], [0])
    assert priced["term_premium"][0] == approx(priced["zero_rate"][0] - neutral["zero_rate"][0])


def load_simulated(api, exact):
    """Two factors that are the 1M and 10Y yields, with 3 bp of noise on the others or on all."""
    sigma, random = np.array([[3e-4, 0], [1e-4, 1.5e-4]]), np.random.default_rng(1)
    pricing = rotated(np.array([0.998, 0.95]), 2e-5, sigma, np.array([1.0, 120.0]))
    physical = Var(
        0, np.zeros(2), np.array([0, 2e-4]), np.array([[0.9, 0.08], [0.01, 0.95]]), sigma
    )
    dates, states = simulate.month_ends(1964, 60), [np.array([0.004, 0.005])]
    for _ in dates[1:]:
        states.append(physical.nu + physical.phi @ states[-1] + sigma @ random.normal(size=2))
    noise = random.normal(0, 3e-4, (len(dates), 6)) * ([0, 1, 1, 1, 1, 0] if exact else 1)
    rates = pricing.exponents(12 * TENORS).as_yields(TENORS).at(np.array(states))
    load_zero_rates(api, "y", dates, TENORS, rates + noise)
    return flattened(GaussianVar.fields_of(physical, pricing)), rates


@pytest.mark.parametrize("factors", [{"factor_tenors": ["1M", "10Y"]}, {"factor_count": 2}])
def test_simulated_parameters_and_the_lags_are_recovered(api, factors):
    truth, rates = load_simulated(api, exact="factor_tenors" in factors)
    model = api.calibrate(kind="gaussian_var", name="m", yields="y", **factors)
    found, errors = flattened(model["parameters"]), model["fit"]["standard_errors"]
    for path in (
        "nu.0",
        "nu.1",
        "phi.0.0.0",
        "phi.0.0.1",
        "phi.0.1.0",
        "phi.0.1.1",
        "sigma.0.0",
        "sigma.1.0",
        "sigma.1.1",
    ):
        assert abs(found[path] - truth[path]) < 3.5 * errors[path], path
    fitted = np.transpose(list(api.get("/v1/models/m/history")["fitted"].values()))
    assert np.abs(fitted - rates).mean() < (2e-5 if "factor_tenors" in factors else 1.5e-4)
    assert (
        model["fit"]["bic"]
        < api.calibrate(kind="gaussian_var", yields="y", lags=2, **factors)["fit"]["bic"]
    )
    marked = api.calibrate(kind="gaussian_var", yields="y", parameters="m")
    assert np.ravel(marked["parameters"]["state"]) == approx(np.ravel(model["parameters"]["state"]))


def test_parameters_can_be_held(api):
    load_simulated(api, exact=True)
    fixed = {"phi.0.1.0": 0.0, "gamma0.0": 0.1, "sigma.0.0": 3e-4}
    model = api.calibrate(kind="gaussian_var", yields="y", factor_tenors=["6M", "10Y"], fixed=fixed)
    assert {path: flattened(model["parameters"])[path] for path in fixed} == fixed
    assert model["fit"]["rmse_bp_by"]["10Y"] < 0.01


def test_the_fama_bliss_figures(api):
    load_fama_bliss(api)
    short = {
        "kind": "gaussian_var",
        "yields": "fb",
        "end": "1995-12-31",
        "factor_tenors": ["1M"],
        "tenors": ["1M", "3M", "6M", "9M", 1, 2, 3, 4, 5],
    }
    one, three = api.calibrate(**short), api.calibrate(**short, lags=3)
    assert one["parameters"]["sigma"][0][0] ** 2 == approx(3.6e-7, abs=5e-9)
    assert (one["fit"]["rmse_bp"], three["fit"]["rmse_bp"]) == approx((76.9, 74.8), abs=0.05)
    for lags in (1, 2, 3):
        observed = api.calibrate(
            kind="gaussian_var", yields="fb", lags=lags, factor_tenors=["1M", "2Y", "10Y"]
        )["fit"]
        assert 15 < observed["rmse_bp"] < 16.45
        assert max(observed["rmse_bp_by"][tenor] for tenor in ("1M", "2Y", "10Y")) < 0.01
    assert (
        10.2
        < api.calibrate(kind="gaussian_var", yields="fb", factor_count=3)["fit"]["rmse_bp"]
        < 11.15
    )
