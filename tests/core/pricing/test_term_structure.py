"""Curves between tenors, an affine default spread, and options on risky zero-coupon bonds."""

import numpy as np
import pytest
from pytest import approx

from demo.simulate import DUFFEE
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.models import HULL_WHITE, MODELS, RISKY_AFFINE, VASICEK, hazard


@pytest.mark.parametrize(
    ("recovery", "marginal"),
    [
        (0, [0.2497, 0.7453, 1.0831, 1.2647, 1.2961]),
        (0.4, [0.4161, 1.2422, 1.8051, 2.1079, 2.1602]),
    ],
)
def test_zhou_s_marginal_default_probabilities(api, recovery, marginal):
    risky = [0.0525, 0.055, 0.057, 0.0585, 0.0595]
    api.post(
        "/v1/yields/y",
        [{"date": DATE, "tenor": n, "yield": y} for n, y in enumerate(risky, 1)],
        basis="zero",
    )
    flat = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.05]}
    model = api.calibrate(kind="hazard", yields="y", rates=flat, recovery=recovery)
    found = api.curves(model["id"], range(1, 6))
    assert [round(100 * p, 4) for p in found["marginal_default_probability"]] == marginal
    assert found["hazard_rate"] == approx(model["parameters"]["intensities"])


@pytest.mark.parametrize("name", MODELS)
def test_the_curves_between_tenors_compound_to_those_from_today(api, name):
    found = api.curves(MODELS[name], [7, 0.5, 2, 7, 12], recovery=0.4)
    order, years = [1, 2, 0, 4], np.array([0.5, 1.5, 5, 5])
    own = {
        key: np.array(values)[order]
        for key, values in found.items()
        if key != "warnings" and isinstance(values, list)
    }
    assert 1 / np.cumprod(1 + own["simple_forward_rate"] * years) == approx(own["discount"])
    assert found["simple_forward_rate"][0] == found["simple_forward_rate"][3]
    if "default_probability" in own:
        assert own["marginal_default_probability"].cumsum() == approx(own["default_probability"])
        assert -np.expm1(-np.cumsum(own["hazard_rate"] * years)) == approx(
            own["default_probability"]
        )


def test_what_has_no_hazard_rate_says_so(api):
    assert api.curves(hazard("treasury", 90), [0.1, 30])["hazard_rate"] == [approx(90), None]
    assert "negative_hazard" in codes(api.curves(MODELS["merton"] | {"leverage": 1.3}, [0.1, 10]))


def test_an_affine_spread_is_duffee_s(api):
    factors = [*DUFFEE["rates"]["factors"], DUFFEE["factor"]]
    speeds = np.array([f["kappa"] + f["eta"] for f in factors])
    model = {
        "kind": "affine",
        "delta0": DUFFEE["rates"]["shift"],
        "delta": [1, 1, 0],
        "spread0": DUFFEE["shift"],
        "spread": [*DUFFEE["betas"], 1],
        "kappa": np.diag(speeds).tolist(),
        "theta": ([f["kappa"] * f["theta"] for f in factors] / speeds).tolist(),
        "sigma": np.diag([f["sigma"] for f in factors]).tolist(),
        "alpha": [0] * 3,
        "beta": np.eye(3).tolist(),
        "state": [f["state"] for f in factors],
    }
    api.post("/v1/models", {"name": "m", "as_of": DATE, "parameters": model})
    ours, duffee = (api.curves(one, [1, 5, 20], recovery=0.4) for one in ("m", DUFFEE))
    for name in ("discount", "spread", "default_probability"):
        assert ours[name] == approx(duffee[name], rel=1e-8)
    for rates in ("m", model):
        refused = api.refused(
            "/v1/curves", {"model": hazard("face", 0.01, rates=rates), "tenors": [1]}
        )
        assert "spread" in refused["detail"]


def test_an_affine_spread_is_the_two_factor_vasicek_s(api):
    gaussian = {
        "kappa": [[0.3, 0], [0, 0.9]],
        "theta": [0, 0],
        "alpha": [1, 1],
        "beta": [[0, 0]] * 2,
    }
    gaussian["sigma"] = [[0.012, 0], [-0.4 * 0.008, 0.84**0.5 * 0.008]]
    model = RISKY_AFFINE | gaussian | {"delta0": 0.04, "spread0": 0.02, "spread": [0, 1]}
    theirs = VASICEK | {"shift": 0.06, "state": model["state"]}
    assert api.curves(model, [1, 9, 30])["discount"] == approx(
        api.curves(theirs, [1, 9, 30])["discount"], rel=1e-9
    )


@pytest.mark.parametrize("recovery", [0.0, 0.4])
def test_options_on_a_risky_zero_by_simulation(api, recovery):
    """Exact draws of a Vasicek rate and its integral, and of the time of default."""
    kappa, theta, sigma, rate, intensity, count = 0.3, 0.05, 0.02, 0.04, 0.06, 400_000
    rates = {
        "kind": "essentially_affine",
        "short_rate": {"kappa": kappa, "theta": theta, "sigma": sigma, "state": rate},
    }
    model = hazard("treasury", intensity, rates=rates) | {"recovery": recovery}
    options = [
        {"type": t, "expiry": 2, "maturity": 7, "strike": k}
        for t in ("call", "put")
        for k in (30, 62)
    ]
    found = api.post("/v1/options", {"model": model, "options": options})

    def loading(speed, years):
        return -np.expm1(-speed * years) / speed

    def spread(years):
        return (sigma / kappa) ** 2 * (
            years - 2 * loading(kappa, years) + loading(2 * kappa, years)
        )

    random, joint = np.random.default_rng(0), (sigma * loading(kappa, 2)) ** 2 / 2
    means = (
        theta + (rate - theta) * np.exp(-2 * kappa),
        2 * theta + (rate - theta) * loading(kappa, 2),
    )
    then, integral = random.multivariate_normal(
        means, [[sigma**2 * loading(2 * kappa, 2), joint], [joint, spread(2)]], count
    ).T
    safe = 100 * np.exp(-5 * theta - (then - theta) * loading(kappa, 5) + spread(5) / 2)
    survived = random.exponential(1 / intensity, count) > 2
    bond = safe * (recovery + (1 - recovery) * survived * np.exp(-5 * intensity))
    payoffs = [((1 if o["type"] == "call" else -1) * (bond - o["strike"])).clip(0) for o in options]
    assert found["price"] == approx(np.mean(np.exp(-integral) * payoffs, axis=1), abs=0.06)
    same = api.post(
        "/v1/options",
        {"model": model, "options": options, "hull_white": {"kappa": kappa, "sigma": sigma}},
    )
    assert same["price"] == approx(found["price"])
    assert found["forward_price"][0] == approx(
        100 * api.curves(model, [7])["discount"][0] / api.curves(rates, [2])["discount"][0]
    )


def test_options_need_gaussian_rates_and_a_bond_that_outlasts_default(api):
    request = {"options": [{"type": "put", "expiry": 1, "maturity": 5, "strike": 80}]}
    assert (
        api.post("/v1/options", request | {"model": CURVE, "hull_white": HULL_WHITE})["price"][0]
        > 0
    )
    for model, more, code in (
        (hazard("treasury", 0.02), {}, "not_gaussian"),
        (hazard("face", 0.02), {"hull_white": HULL_WHITE}, "cannot_value"),
        (DUFFEE, {"hull_white": HULL_WHITE}, "not_gaussian"),
    ):
        assert code_of(api.refused("/v1/options", request | {"model": model} | more)) == code
