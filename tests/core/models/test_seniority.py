"""One default curve, with a recovery for each seniority."""

import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import FUND_FIT, load_fund
from tests.support.models import HULL_WHITE, VASICEK, hazard

RECOVERIES = {"Senior": 0.5, "Junior": 0.2}
BONDS = [
    {
        "id": f"{rank}{year}",
        "issuer": "X",
        "seniority": rank,
        "coupon": 0.05,
        "maturity": f"{year}-06-15",
    }
    for rank in RECOVERIES
    for year in (2026, 2030, 2040)
]


@pytest.mark.parametrize("of", ["treasury", "market", "face"])
def test_each_bond_has_its_own_recovery_in_prices_and_in_fits(api, of):
    truth = hazard(of, 0.01, 0.03, 0.02)
    ranked = truth | {"recovery": RECOVERIES}
    calls = {"calls": [{"date": "2025-06-15", "price": 100}]}
    measures = ["model_price", "jump_to_default", "expected_loss", "cds_basis", "model_duration"]
    items = [{"bond": bond | more} for bond in BONDS for more in ({}, calls)]
    request = {"measures": measures, "hull_white": HULL_WHITE}
    together = api.prices(items, model=ranked, **request)
    for item, found in zip(items, together, strict=True):
        own = truth | {"recovery": RECOVERIES[item["bond"]["seniority"]]}
        assert found == api.prices([item], model=own, **request)[0]
    under = api.prices([item | {"model": VASICEK | {"fit_to": ranked}} for item in items[::2]])
    assert [one["model_price"] for one in under] == approx(
        [one["model_price"] for one in together[::2]]
    )

    api.post("/v1/bonds", BONDS)
    api.post(
        "/v1/quotes/q",
        [{"date": DATE, "id": r["id"], "clean_price": r["model_price"]} for r in together[::2]],
    )
    fit = {"kind": "hazard", "rates": CURVE, "quotes": "q", "recovery_of": of, "knots": [3, 8]}
    for more in ({}, {"prior": truth}):
        model = api.calibrate(**fit, recovery=RECOVERIES, **more)
        assert model["parameters"]["intensities"] == approx(truth["intensities"], rel=1e-4)
        assert (model["fit"]["rmse_bp"] < 0.01, codes(model["fit"])) == (True, [])
        assert api.price("Junior2040", model=model["id"])["model_price"] == approx(
            together[-2]["model_price"], abs=1e-3
        )
    refused = api.refused("/v1/calibrations", fit | {"recovery": {"Senior": 0.5}})
    assert (code_of(refused), "'Junior'" in refused["detail"]) == ("no_recovery", True)


def test_a_seniority_without_a_recovery_is_never_given_another_s(api):
    model = hazard("face", 0.02) | {"recovery": RECOVERIES}
    known, *others = api.prices(
        [{"bond": BONDS[0] | {"seniority": s}} for s in ("Senior", "Other", None)], model=model
    )
    assert ("error" in known, [code_of(one["error"]) for one in others]) == (
        False,
        ["no_recovery"] * 2,
    )
    junior, usual = api.curves(model, [5], seniority="Junior"), api.curves(model, [5])
    assert junior["spread"] == api.curves(model | {"recovery": 0.2}, [5])["spread"]
    assert usual["spread"] == api.curves(model | {"recovery": 0.5}, [5])["spread"]
    assert codes(usual) == ["seniority_assumed"]
    bad = api.refused("/v1/curves", {"model": model | {"recovery": {"Senior": 1.5}}, "tenors": [1]})
    assert bad["field"] == "model.recovery.Senior"


def test_the_real_banks(api):
    load_fund(api)
    request = FUND_FIT | {"group_by": "issuer", "name": "bank"}
    request["bonds"] = {
        "issuer": ["BAC", "C", "GS", "HSBC", "JPM", "MS", "WFC"],
        "seniority": ["Sr Unsecured", "Subordinated"],
    }
    one = api.job(**request)["summary"]
    two = api.job(**request | {"recovery": {"Sr Unsecured": 0.4, "Subordinated": 0.25}})["summary"]
    assert (one["bonds"], one["rmse_bp"], two["rmse_bp"]) == approx((57, 12.7, 8.0), abs=0.05)
