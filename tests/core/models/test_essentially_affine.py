import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from app.core.models.paths import flattened
from demo import simulate
from tests.support.firms import ONE_FACTOR as ONE
from tests.support.markets import load_fama_bliss, load_zero_rates

RATE = ONE["short_rate"]
TWO = ONE | {
    "rho": -0.5,
    "factor": {"kappa": 0.4, "theta": 0.05, "sigma": 0.018, "state": 0.05},
    "lambda0": [0.2, 0.4],
    "lambda1": [[-5, 0], [-20, 0]],
}
TENORS = np.array([1 / 365, 1, 2, 5, 7, 10])


def test_one_factor_is_quantlibs_vasicek(api):
    speed = 0.2769 - 0.0206 * 4.4321
    peer = ql.Vasicek(0.0516, speed, (0.2769 * 0.0681 + 0.0206 * 0.0315) / speed, 0.0206)
    options = [{"type": kind, "expiry": 2, "maturity": 7, "strike": 66} for kind in ("call", "put")]
    expected = [
        100 * peer.discountBondOption(kind, 0.66, 2, 7) for kind in (ql.Option.Call, ql.Option.Put)
    ]
    assert api.post("/v1/options", {"model": ONE, "options": options})["price"] == approx(
        expected, abs=1e-10
    )


def test_forward_measure_prices_are_martingales(api):
    request = {"model": TWO, "horizons": [2], "tenors": [5], "measure": "forward"}
    near, far = api.curves(TWO, [2, 7])["discount"]
    for maturity, sign in ((2, -1), (7, 1)):
        found = api.post("/v1/forecasts", request | {"maturity": maturity})
        expected = np.exp(sign * 5 * found["mean"][0][0] + 12.5 * found["deviation"][0][0] ** 2)
        assert expected == approx((near / far) ** sign, abs=1e-12)


def test_the_risk_premium_is_the_expected_excess_return(api):
    ahead = api.post("/v1/forecasts", {"model": TWO, "horizons": [1e-5], "tenors": [5]})
    today = api.curves(TWO, [5 + 1e-5])
    growth = (
        -5 * ahead["mean"][0][0]
        + 12.5 * ahead["deviation"][0][0] ** 2
        - np.log(today["discount"][0])
    )
    assert today["risk_premium"][0] == approx(growth / 1e-5 - 0.0516, abs=1e-5)


@pytest.mark.parametrize("truth", [ONE, TWO])
def test_simulated_parameters_are_recovered(api, truth):
    model = simulate.model_of(truth)
    dates = simulate.month_ends(1904, 120)
    random = np.random.default_rng(4)
    (step,) = model.physical().mean_maps(np.array([1 / 12]))
    (covariance,) = model.physical().covariances(np.array([1 / 12]))
    states = [model.state()]
    for shock in random.multivariate_normal([0, 0], covariance, len(dates) - 1):
        states.append(step @ [*states[-1], 1] + shock)
    rates = model.exponents(TENORS).as_yields(TENORS).at(np.array(states))
    load_zero_rates(api, "y", dates, TENORS, rates + random.normal(0, 1e-5, rates.shape))
    request = {
        "kind": "essentially_affine",
        "yields": "y",
        "short_rate_tenor": "1D",
        "factor_count": 2 if truth is TWO else 1,
    }
    fitted = api.calibrate(**request, instrument_tenor=7 if truth is TWO else None)
    found = flattened(fitted["parameters"])
    errors = fitted["fit"]["standard_errors"]
    true = flattened(truth)
    for path in (
        "short_rate.kappa",
        "short_rate.theta",
        "short_rate.sigma",
        *(["factor.kappa"] if truth is TWO else []),
    ):
        assert abs(found[path] - true[path]) < 3.5 * errors[path], path
    # The factor is identified up to a linear map, which the prices of risk undo.
    held = api.calibrate(
        **request,
        instrument_tenor=None,
        fixed={"short_rate": {name: RATE[name] for name in ("kappa", "theta", "sigma")}},
    )
    assert held["fit"]["rmse_bp"] < 0.5
    if truth is ONE:
        assert held["parameters"]["lambda1"][1][1] == approx(-4.4321, abs=0.02)
    else:
        assert all(test["p_value"] > 0.01 for test in fitted["fit"]["j_tests"].values())


def test_the_fama_bliss_figures(api):
    load_fama_bliss(api)
    request = {
        "kind": "essentially_affine",
        "yields": "fb",
        "start": "1976-09-01",
        "end": "1997-12-31",
    }
    exact = api.calibrate(**request, instrument_tenor=None)["parameters"]["short_rate"]
    assert (round(exact["kappa"], 3), round(exact["theta"], 4), round(exact["sigma"], 4)) == (
        0.290,
        0.0746,
        0.0226,
    )
    gmm = api.calibrate(**request, factor_count=2, tenors=[1, 2, 5, 7, 10])
    for name, error in (("kappa", 0.173), ("theta", 0.0313), ("sigma", 0.00653)):  # Simon's Table 1
        assert gmm["parameters"]["short_rate"][name] == approx(RATE[name], abs=error)
    assert [test["degrees_of_freedom"] for test in gmm["fit"]["j_tests"].values()] == [3, 5]
