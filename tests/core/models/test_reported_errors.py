"""A fit's reported error is what a user finds by repricing its inputs."""

import numpy as np
import pytest
from pytest import approx

from demo.run import DATE
from demo.simulate import CIR, DUFFEE
from tests.support.api import CURVE
from tests.support.markets import load_demo

TENORS = [0.25, 1, 2, 3, 5, 7, 10, 30]
GOVERNMENT = [0.03, 0.04, 0.048, 0.047, 0.05, 0.049, 0.053, 0.051]
RISKY = [0.075, 0.08, 0.086, 0.09, 0.095, 0.098, 0.1, 0.103]
HAZARDS = [
    {"kind": "hazard", "rates": CURVE, "recovery": 0.2, "recovery_of": recovery_of} | knots
    for recovery_of in ("treasury", "market", "face")
    for knots in ({"tenors": TENORS[:-1]}, {"knots": [4]})
]
CURVES = [
    *({"kind": kind} for kind in ("svensson", "nelson_siegel", "zero_curve")),
    {"kind": "zero_curve", "tenors": [1, 10]},
    {"kind": "zero_curve", "interpolation": "monotone_cubic"},
    {"kind": "svensson", "tenors": TENORS[1:], "loss": "robust"},
]


def rmse_bp(errors):
    return 1e4 * np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(("basis", "array"), [("par", "par_yield"), ("zero", "zero_rate")])
@pytest.mark.parametrize("request_", HAZARDS + CURVES)
def test_a_fit_to_yields(api, request_, basis, array):
    quoted = dict(zip(TENORS, RISKY if "rates" in request_ else GOVERNMENT, strict=True))
    api.post(
        "/v1/yields/y",
        [{"date": DATE, "tenor": t, "yield": y} for t, y in quoted.items()],
        basis=basis,
    )
    model, tenors = api.calibrate(yields="y", **request_), request_.get("tenors", TENORS)
    found = rmse_bp(
        np.subtract(api.curves(model["id"], tenors)[array], [quoted[t] for t in tenors])
    )
    assert model["fit"]["rmse_bp"] == approx(found, abs=1e-7)
    is_bootstrap = request_["kind"] in ("zero_curve", "hazard") and "knots" not in request_
    assert (found < 1e-3) == is_bootstrap


@pytest.mark.parametrize(
    "request_",
    [
        {"kind": "cir", "parameters": CIR, "noise": 3e-4, "tenors": [1, 5, 10]},
        {"kind": "gaussian_var", "factor_tenors": ["3M", "10Y"], "lags": 2},
        {"kind": "essentially_affine", "tenors": [2, 7]},
        {"kind": "essentially_affine", "factor_count": 2},
    ],
)
def test_a_dynamic_fit_to_par_yields(api, request_):
    load_demo(api)
    model = api.calibrate(yields="par", start="2023-01-01", **request_)
    history = api.get(f"/v1/models/{model['id']}/history")
    quoted = {
        (y["date"], y["tenor"]): y["yield"] for y in api.get("/v1/yields/par", limit=999)["items"]
    }
    par, zero, labels = [], [], list(history["observed"])
    for place, date in enumerate(history["dates"]):
        curves = api.curves(model["id"], labels, date=date)
        par += [
            quoted[date, label] - y for label, y in zip(labels, curves["par_yield"], strict=True)
        ]
        observed = [history["observed"][label][place] for label in labels]
        zero += np.subtract(observed, curves["zero_rate"]).tolist()
    assert model["fit"]["par_rmse_bp"] == approx(rmse_bp(par), abs=1e-6)
    assert model["fit"]["rmse_bp"] == approx(rmse_bp(zero), abs=1e-6)


ACME = {"quotes": "market", "bonds": {"issuer": "ACME"}}


@pytest.mark.parametrize(
    "request_",
    [
        *(
            {"kind": "hazard", "rates": "rates", "recovery": 0.4, "recovery_of": of}
            for of in ("face", "treasury")
        ),
        {"kind": "nelson_siegel"},
        {"kind": "merton", "rates": "rates"},
        {"kind": "duffee", "rates": "rates", "parameters": DUFFEE, "noise": 3e-4},
    ],
)
def test_a_fit_to_bonds_with_calls(api, request_):
    load_demo(api)
    api.calibrate(kind="cir", name="rates", yields="par", parameters=CIR, noise=3e-4)
    model = api.calibrate(**ACME, **request_)
    history = api.get(f"/v1/models/{model['id']}/history")
    results = api.post("/v1/prices", {"date": DATE, "model": model["id"], **ACME})["results"]
    assert {r["id"]: r["model_price"] for r in results} == approx(
        {bond: prices[-1] for bond, prices in history["fitted"].items()}, abs=1e-9
    )
    assert any(r["worst_date"] < "2030" for r in results if r["exercise"] == "worst")
