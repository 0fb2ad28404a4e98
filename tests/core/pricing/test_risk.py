import numpy as np
import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of

RATES = {"kappa": 0.03, "sigma": 0.012}
BOND = {"coupon": 0.055, "maturity": "2034-01-15"}
CALLABLE = BOND | {"calls": [{"date": "2027-01-15", "price": 100}]}
BONDS = [
    BOND,
    CALLABLE,
    BOND | {"puts": [{"date": "2029-01-15", "price": 100}]},
    BOND | {"make_whole": {"spread": 0.005}},
]
RISK = ["dirty_price", "oas", "effective_duration", "effective_convexity", "key_rate_dv01", "cs01"]


def shifted(by):
    return CURVE | {"zero_rates": (np.array(CURVE["zero_rates"]) + by).tolist()}


@pytest.mark.parametrize("bond", BONDS)
def test_risk_matches_repricing_on_a_moved_curve(api, bond):
    risk = api.price(bond, {"oas": 0.003}, model=CURVE, hull_white=RATES, measures=RISK)
    fine = RATES | {"refinement": 4}
    down, level, up = (
        api.price(bond, {"oas": 0.003}, model=shifted(s * 0.0025), hull_white=fine)["dirty_price"]
        for s in (-1, 0, 1)
    )
    assert risk["effective_duration"] == approx((down - up) / (0.005 * level), rel=5e-3)
    assert risk["effective_convexity"] == approx(
        (down - 2 * level + up) / (0.0025**2 * level), rel=0.02
    )
    parallel = risk["effective_duration"] * risk["dirty_price"] / 1e4
    assert sum(risk["key_rate_dv01"].values()) == approx(parallel, rel=1e-8)
    if "make_whole" in bond:
        assert risk["cs01"] < parallel / 2
    else:
        assert risk["cs01"] == approx(parallel, rel=1e-7)


@pytest.mark.parametrize("style", ["american", "bermudan"])
def test_risk_does_not_measure_the_grids_ripple(api, style):
    calls = [{"date": f"{year}-01-15", "price": 100} for year in (2028, 2029)]
    terms = {"maturity": "2048-01-15", "calls": calls, "call_style": style}
    items = [{"bond": terms | {"coupon": c}, "oas": 0.01} for c in np.linspace(0.04, 0.08, 12)]
    request = {"model": CURVE, "key_rate_tenors": [2, 5, 30], "measures": RISK}
    coarse, fine = (
        api.prices(items, hull_white=RATES | {"refinement": n}, **request) for n in (1, 3)
    )
    for one, other in zip(coarse, fine, strict=True):
        assert one["effective_duration"] == approx(other["effective_duration"], abs=0.015)
        assert one["key_rate_dv01"] == approx(other["key_rate_dv01"], abs=2e-4)


@pytest.mark.parametrize("bond", BONDS)
def test_a_key_rate_matches_repricing_with_its_triangle(api, bond):
    request = {"hull_white": RATES | {"refinement": 4}, "key_rate_tenors": CURVE["tenors"]}
    risk = api.price(bond, {"oas": 0.003}, model=CURVE, measures=RISK, **request)
    for gain, bump in zip(risk["key_rate_dv01"].values(), 5e-4 * np.eye(5), strict=True):
        down, up = (
            api.price(bond, {"oas": 0.003}, model=shifted(side * bump), **request)["dirty_price"]
            for side in (-1, 1)
        )
        assert gain == approx((down - up) / 10, abs=1e-4)


def test_a_zero_coupon_bonds_key_rates_straddle_its_maturity(api):
    result = api.price(
        {"coupon": 0, "maturity": "2030-03-14"}, model=CURVE, settlement=DATE, measures=RISK
    )
    moved = {tenor: gain for tenor, gain in result["key_rate_dv01"].items() if gain}
    assert moved == approx(dict.fromkeys(("5Y", "7Y"), 3e-4 * result["dirty_price"]))


def test_scenarios_and_totals(api):
    scenarios = [
        {"name": "up", "rate_shift": 0.01},
        {"name": "twist", "rate_shifts": {"2Y": -0.002, "10Y": 0.006}, "spread_shift": 0.001},
    ]
    items = [
        {"bond": BOND, "oas": 0.01, "notional": 2e6},
        {"bond": CALLABLE, "oas": 0.01, "notional": -1e6},
        {"bond": "none", "notional": 5},
    ]
    request = {
        "date": DATE,
        "model": CURVE,
        "hull_white": RATES,
        "items": items,
        "scenarios": scenarios,
    }
    reply = api.post("/v1/prices", request | {"measures": ["dirty_price", "dv01", "key_rate_dv01"]})
    (long, short, _), totals = reply["results"], reply["totals"]
    for name, curve, oas in (
        ("up", shifted(0.01), 0.01),
        ("twist", shifted([-0.002, -0.002, 0.001, 0.006, 0.006]), 0.011),
    ):
        assert short["scenarios"][name]["clean_price"] == approx(
            api.price(CALLABLE, {"oas": oas}, model=curve, hull_white=RATES)["clean_price"]
        )
        assert totals["scenarios"][name] == approx(
            2e4 * long["scenarios"][name]["change"] - 1e4 * short["scenarios"][name]["change"]
        )
    assert (reply["failed"], totals["items"], totals["notional"]) == (1, 2, 1e6)
    assert totals["market_value"] == approx(2e4 * long["dirty_price"] - 1e4 * short["dirty_price"])
    assert totals["key_rate_dv01"]["10Y"] == approx(
        2e4 * long["key_rate_dv01"]["10Y"] - 1e4 * short["key_rate_dv01"]["10Y"]
    )


def test_totals_do_not_mix_currencies(api):
    items = [
        {"bond": BOND | {"convention": name}, "clean_price": 100, "notional": 1}
        for name in ("eur", "uk_gilt")
    ]
    assert code_of(api.refused("/v1/prices", {"date": DATE, "items": items})) == "currency_mismatch"


def test_spreads_are_over_the_benchmark_and_in_the_compounding_asked_for(api):
    flat = {"kind": "zero_curve", "tenors": [1], "zero_rates": [np.log(1.04)]}
    zero = {"coupon": 0, "maturity": "2030-03-14", "frequency": 1, "day_count": "ACT/365F"}
    request = {
        "model": CURVE,
        "benchmark": flat,
        "settlement": DATE,
        "spread_compounding": "annual",
        "measures": ["z_spread", "g_spread"],
    }
    result = api.price(zero, {"yield": 0.065}, **request)
    assert (result["z_spread"], result["g_spread"]) == approx((0.025, 0.025), abs=1e-12)
