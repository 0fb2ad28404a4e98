import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from app.core.models.paths import flattened
from app.core.models.square_root import Factor
from demo.simulate import CIR, factor
from tests.support.api import code_of, codes
from tests.support.markets import PAPER_CIR, PAPER_TENORS, load_cir_history, load_h15


def test_the_bond_formula_matches_the_textbook_in_high_precision():
    random = np.random.default_rng(0)
    for _ in range(300):
        kappa, theta, sigma, time = np.exp(
            random.uniform(np.log([0.01, 1e-3, 1e-7, 1e-3]), np.log([10, 1, 1, 100]))
        )
        eta, weight = random.uniform(-kappa - 0.1, 0.5), random.uniform(0.01, 2)
        with mp.workdps(60):
            a, b, s = mp.mpf(kappa) * theta, mp.mpf(kappa) + eta, mp.mpf(sigma)
            h = mp.sqrt(b * b + 2 * weight * s * s)
            below = (h + b) * mp.expm1(h * time) + 2 * h
            expected = (
                2 * a / s**2 * mp.log(2 * h * mp.exp((h + b) * time / 2) / below)
                - 0.04 * weight * mp.expm1(h * time) / below
            )
        found = Factor(**factor(kappa, theta, sigma, eta, 0.02)).log_discount(
            np.array([time]), weight
        )
        assert found[0] == approx(float(expected), rel=1e-10, abs=1e-12)


def test_forecasts_match_a_simulation(api):
    one, random = factor(0.3, 0.05, 0.15, -0.1, 0.03), np.random.default_rng(5)
    model, step = {"kind": "cir", "factors": [one]}, 2 / 200
    at_zero, at_one = (
        np.log(api.curves({"kind": "cir", "factors": [one | {"state": s}]}, [3])["discount"][0])
        for s in (0, 0.1)
    )
    for measure, speed in (("physical", 0.3), ("risk_neutral", 0.2), ("forward", 0.2)):
        y, integral = np.full(60_000, 0.03), 0
        for _ in range(200):
            integral += y * step
            y = np.abs(
                y
                + (0.015 - speed * y) * step
                + 0.15 * np.sqrt(y * step) * random.normal(size=len(y))
            )
        log_bond = at_zero + (at_one - at_zero) * 10 * y
        weights = np.exp(log_bond - integral) if measure == "forward" else None
        mean = np.average(-log_bond / 3, weights=weights)
        request = {
            "model": model,
            "horizons": [2],
            "tenors": [3],
            "measure": measure,
            "maturity": 5 if measure == "forward" else None,
        }
        found = api.post("/v1/forecasts", request)
        assert found["mean"][0][0] == approx(mean, abs=3.5e-4)
        assert found["deviation"][0][0] == approx(
            np.average((log_bond / 3 + mean) ** 2, weights=weights) ** 0.5, rel=0.02
        )


@pytest.mark.database
def test_simulated_parameters_and_states_are_recovered(api):
    _, truth = load_cir_history(api, 50, seed=1)
    model = api.calibrate(kind="cir", name="fitted", yields="zero", fixed={"shift": -1})
    found, errors = flattened(model["parameters"]), model["fit"]["standard_errors"]
    assert "shift" not in errors
    for path, value in flattened(CIR).items():
        if path in errors:
            assert abs(found[path] - value) < 3.5 * errors[path], path
    assert found["noise.5Y"] == approx(2e-4, rel=0.15)
    history = api.get("/v1/models/fitted/history")
    for states in (history["filtered"], history["smoothed"]):
        assert (
            np.corrcoef(states["factors.0.state"], [m.factors[0].state for m in truth])[0, 1]
            > 0.999
        )


def test_a_remark_repeats_the_fit_and_estimates_nothing(api):
    load_cir_history(api, 10, seed=2)
    request = {"kind": "cir", "name": "m", "yields": "zero", "end": "2022-12-31"}
    first, again = api.calibrate(**request), api.calibrate(**request)
    assert (first["parameters"], first["fit"]) == (again["parameters"], again["fit"])
    marked = api.calibrate(kind="cir", name="m", yields="zero", parameters="m")
    assert (marked["as_of"], marked["fit"]["standard_errors"]) == ("2023-12-31", {})
    assert api.get("/v1/models/m", date="2022-12-31")["parameters"] == first["parameters"]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"start": "2023-09-01"}, "too_few_observations"),
        ({"tenors": [4]}, "unknown_tenor"),
        ({"fixed": {"kapa": 1}}, "bad_fixed"),
        ({"fixed": {"factors": [{"kappa": 0.01, "theta": 0.01, "sigma": 0.5}]}}, "bad_fixed"),
        ({"parameters": CIR}, "no_noise"),
        ({"parameters": CIR, "noise": 0.001, "fixed": {"shift": 0}}, "unused_field"),
    ],
)
def test_what_is_known_to_be_wrong_is_refused_at_submission(api, changes, code):
    load_cir_history(api, 3, seed=3)
    assert (
        code_of(api.refused("/v1/calibrations", {"kind": "cir", "yields": "zero"} | changes))
        == code
    )
    assert api.get("/v1/calibrations")["items"] == []


def test_the_papers_fit(api):
    load_h15(api)
    model = api.calibrate(**PAPER_CIR, name="ust", factor_count=2)
    fit, factors = model["fit"], model["parameters"]["factors"]
    assert fit["log_likelihood"] >= 15231.8
    assert list(fit["rmse_bp_by"].values()) == approx(
        [32.6, 15.3, 0, 13.8, 12.2, 6.0, 5.3, 15.6], abs=0.05
    )
    found = [f[name] for name in ("kappa", "theta", "sigma", "eta") for f in factors]
    assert found == approx(
        [0.07446, 0.41675, 0.1685, 0.89984, 0.04774, 0.01838, -0.00558, -0.00813], rel=0.005
    )
    result = api.price({"coupon": 0.05, "maturity": "2034-06-01"}, date="2014-06-30", model="ust")
    assert codes(result) == ["averaged_state", "maturity_extrapolated", "beyond_curve"]

    given = api.calibrate(**PAPER_CIR, parameters=CIR, noise=0.001)
    assert given["fit"]["log_likelihood"] == approx(14301.6575, abs=5e-5)
    assert [f["state"] for f in given["parameters"]["factors"]] == approx(
        [0.0902645, 0.9073764], abs=5e-8
    )
    three = api.calibrate(**PAPER_CIR, factor_count=3)["fit"]
    assert three["log_likelihood"] > 16400
    assert three["rmse_bp"] == approx(7.9, abs=0.05)


def test_it_converges_on_other_samples(api):
    load_h15(api)
    windows = [
        {"start": "1990-01-01", "end": "2023-12-31", "tenors": PAPER_TENORS},
        {"start": "2000-01-01", "end": "2006-12-31", "sampling": "daily"},
        *(
            {
                "start": f"{year - 9}-01-01",
                "end": f"{year}-12-31",
                "sampling": "weekly",
                "tenors": PAPER_TENORS,
            }
            for year in range(2008, 2025, 2)
        ),
    ]
    for window in windows:
        assert api.calibrate(kind="cir", yields="h15", **window)["fit"]["rmse_bp"] < 25, window
