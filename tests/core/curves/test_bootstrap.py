import numpy as np
import pytest
from pytest import approx

from tests.support.api import DATE

TENORS = [1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]


def fit(api, tenors, pars, **request):
    records = [{"date": DATE, "tenor": t, "yield": y} for t, y in zip(tenors, pars, strict=True)]
    api.post("/v1/yields/par", records, basis="par")
    return api.calibrate(kind="zero_curve", yields="par", date=DATE, **request)


@pytest.mark.parametrize("interpolation", ["linear", "log_linear", "monotone_cubic"])
@pytest.mark.parametrize("seed", range(4))
def test_every_input_reprices_to_par(api, interpolation, seed):
    pars = (
        0.02 * seed - 0.005 + np.random.default_rng(seed).normal(0, 0.002, len(TENORS)).cumsum()
    ).tolist()
    model = fit(api, TENORS, pars, interpolation=interpolation)
    assert api.curves(model["id"], TENORS)["par_yield"] == approx(pars, abs=1e-12)


def test_the_first_rates_by_hand(api):
    half, one = fit(api, [0.5, 1], [0.011, 0.0143])["parameters"]["zero_rates"]
    assert half == approx(2 * np.log(1.0055), abs=1e-15)
    assert one == approx(-np.log((1 - 0.00715 / 1.0055) / 1.00715), abs=1e-14)


def test_cruzs_example_a1(api):
    model = fit(api, TENORS[:5], [0.0091, 0.0096, 0.0111, 0.0143, 0.0207])
    assert model["parameters"]["zero_rates"][3] == approx(0.014260, abs=5e-7)


def test_par_yields_with_no_curve_are_refused(api):
    api.post("/v1/yields/par", "date,1Y,30Y\n2024-03-15,0.5,45\n2024-03-15,0.5,45\n", basis="par")
    api.post("/v1/yields/par", "date,20Y\n2024-03-15,0.5\n")
    assert (
        "reprice"
        in api.refused("/v1/calibrations", {"kind": "zero_curve", "yields": "par"})["detail"]
    )


def test_forwards_integrate_to_the_discount_factor(api):
    tenors = np.linspace(0.005, 9.995, 1000)
    model = {"kind": "svensson", "betas": [0.045, -0.03, 0.02, -0.04], "taus": [2, 9]}
    integral = np.sum(api.curves(model, tenors)["forward_rate"]) * 0.01
    assert np.exp(-integral) == approx(api.curves(model, [10])["discount"][0], abs=1e-6)
