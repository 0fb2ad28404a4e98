"""`affine` as the second method for the other rate models, and `two_factor_vasicek`."""

import numpy as np
import pytest
from pytest import approx

from demo import simulate
from tests.support.api import CURVE, DATE, code_of
from tests.support.markets import load_zero_rates

TENORS = [0.1, 1, 5, 30]
VASICEK = {
    "kind": "two_factor_vasicek",
    "shift": 0.06,
    "kappas": [0.3, 0.9],
    "sigmas": [0.012, 0.008],
    "rho": -0.4,
    "state": [0.003, -0.002],
}
GAUSSIAN = {
    "kind": "affine",
    "delta0": 0.06,
    "delta": [1, 1],
    "kappa": [[0.3, 0], [0, 0.9]],
    "theta": [0, 0],
    "sigma": [[0.012, 0], [-0.4 * 0.008, 0.84**0.5 * 0.008]],
    "alpha": [1, 1],
    "beta": [[0, 0], [0, 0]],
    "state": [0.003, -0.002],
}
FACTORS = simulate.CIR["factors"]
SQUARE_ROOT = GAUSSIAN | {
    "delta0": -1,
    "kappa": np.diag([f["kappa"] + f["eta"] for f in FACTORS]).tolist(),
    "theta": [f["kappa"] * f["theta"] / (f["kappa"] + f["eta"]) for f in FACTORS],
    "sigma": np.diag([f["sigma"] for f in FACTORS]).tolist(),
    "alpha": [0, 0],
    "beta": [[1, 0], [0, 1]],
    "state": [f["state"] for f in FACTORS],
}


@pytest.mark.parametrize(("affine", "model"), [(SQUARE_ROOT, simulate.CIR), (GAUSSIAN, VASICEK)])
def test_affine_reproduces(api, affine, model):
    found, expected = api.curves(affine, TENORS), api.curves(model, TENORS)
    assert found["discount"] == approx(expected["discount"], abs=1e-10)
    assert found["forward_rate"] == approx(expected["forward_rate"], abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"state": [-0.1, 1]}, "negative"),
        ({"theta": [-0.1, 1]}, "drift"),
        ({"kappa": [[0.1, 0.2], [0, 0.4]]}, "drift"),
        ({"sigma": [[0.1, 0.1], [0, 0.1]]}, "shock"),
    ],
)
def test_inadmissible_models_are_refused(api, changes, fault):
    problem = api.refused("/v1/curves", {"model": SQUARE_ROOT | changes, "tenors": [1]})
    assert code_of(problem) == "inadmissible"
    assert fault in problem["detail"]


def test_an_exact_fit_returns_the_curve_and_its_shift(api):
    risky = {"kind": "hazard", "rates": CURVE, "recovery": 0.4, "intensities": [0.02]}
    fitted = api.curves(VASICEK | {"shift": None, "fit_to": risky, "rates": CURVE}, TENORS)
    assert fitted["spread"] == approx(api.curves(risky, TENORS)["spread"], abs=1e-14)
    assert api.curves(VASICEK | {"shift": None, "fit_to": GAUSSIAN}, TENORS)["shift"] == approx(
        [0.06] * 4, abs=1e-7
    )


def test_without_a_default_free_curve_spreads_are_refused(api):
    bond = {"coupon": 0.05, "maturity": "2030-03-14"}
    assert code_of(api.price(bond, model=VASICEK)["errors"]["z_spread"]) == "no_curve"
    assert (
        code_of(
            api.refused(
                "/v1/prices", {"date": DATE, "model": VASICEK, "items": [], "measures": ["oas"]}
            )
        )
        == "no_curve"
    )
    assert api.price(bond, model=VASICEK, benchmark=CURVE)["z_spread"] > 0.01


def test_the_vasicek_dynamics_are_recovered(api):
    dates, random = simulate.month_ends(1924, 100), np.random.default_rng(3)
    decay, states = np.exp(-np.array(VASICEK["kappas"]) / 12), [np.zeros(2)]
    for _ in dates[1:]:
        states.append(
            decay * states[-1] + np.sqrt(decay / 12) * (GAUSSIAN["sigma"] @ random.normal(size=2))
        )
    load_zero_rates(api, "rate", dates, [0.25], 0.04 + np.array(states)[:, :1])
    load_zero_rates(api, "spread", dates, [0.25], 0.02 + np.array(states)[:, 1:], "spread")
    model = api.calibrate(kind="two_factor_vasicek", yields="rate", spreads="spread")
    found, errors = model["parameters"], model["fit"]["standard_errors"]
    for name in ("kappas", "sigmas"):
        for i in range(2):
            assert abs(found[name][i] - VASICEK[name][i]) < 3 * errors[f"{name}.{i}"]
    assert found["rho"] == approx(-0.4, abs=0.06)
    assert found["shift"] + sum(found["state"]) == approx(0.06 + states[-1].sum(), abs=1e-7)
