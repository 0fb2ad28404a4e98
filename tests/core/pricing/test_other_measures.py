"""Perpetuals, and the measures to other dates, against closed forms and equivalent bonds."""

import numpy as np
import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of
from tests.support.bonds import schedule

FLAT = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.01]}
PERPETUAL = {"coupon": 0.04, "perpetual": True, "dated_date": "2020-03-15", "frequency": 1}
BOND = {"coupon": 0.05, "maturity": "2034-03-15"}
NOW = {"settlement": DATE}


def endless_sum(rate):
    """Of a unit a year, over 4,000 years."""
    days = np.arange("2025", "6025", dtype="M8[Y]").astype("M8[M]") + 2
    return np.exp(
        -rate * (days.astype("M8[D]") + 14 - np.datetime64(DATE)).astype(float) / 365
    ).sum()


@pytest.mark.parametrize("spread", [-0.002, 0.0, 0.02, 0.6])
def test_a_perpetual_is_the_sum_of_all_its_coupons(api, spread):
    """At these low rates, a third of the value lies past the listed flows."""
    price, request = 4 * endless_sum(0.01 + spread), NOW | {"model": FLAT}
    result = api.price(
        PERPETUAL, {"clean_price": price}, measures=["z_spread", "model_price", "cs01"], **request
    )
    assert result["z_spread"] == approx(spread, abs=2e-7)
    assert result["model_price"] == approx(4 * endless_sum(0.01), rel=2e-5)
    slope = 4 * (endless_sum(0.01 + spread - 1e-6) - endless_sum(0.01 + spread + 1e-6)) * 50
    assert result["cs01"] == approx(slope, rel=1e-4)


def test_a_perpetual_recovers_face_for_ever(api):
    model = {
        "kind": "hazard",
        "rates": FLAT,
        "intensities": [0.005],
        "recovery": 0.4,
        "recovery_of": "face",
    }
    expected = 4 * endless_sum(0.015) + 40 * 0.005 / 0.015
    never_put = PERPETUAL | {"puts": schedule(("2030-03-15", 1))}
    request = NOW | {"model": model, "hull_white": {"kappa": 0.1, "sigma": 0.005}}
    results = api.prices([{"bond": PERPETUAL}, {"bond": never_put}], **request)
    assert [result["model_price"] for result in results] == approx([expected] * 2, rel=2e-5)


def test_a_perpetual_has_no_value_at_rates_below_zero_and_no_life(api):
    assert (
        code_of(api.price(PERPETUAL, model=FLAT | {"zero_rates": [-0.001]})["error"]) == "no_price"
    )
    result = api.price(PERPETUAL, {"clean_price": 80}, measures=["average_life", "current_yield"])
    assert (code_of(result["errors"]["average_life"]), result["current_yield"]) == (
        "no_maturity",
        0.05,
    )


def test_a_callable_perpetual_is_worst_called_above_par_and_uncalled_below(api):
    bond = PERPETUAL | {"calls": schedule(("2029-03-15", 100))}
    high, low = api.prices([{"bond": bond, "clean_price": price} for price in (104, 80)], **NOW)
    dated = api.price(
        {"coupon": 0.04, "maturity": "2029-03-15", "frequency": 1}, {"clean_price": 104}, **NOW
    )
    assert (high["yield_to_worst"], high["worst_date"]) == (approx(dated["yield"]), "2029-03-15")
    assert (low["yield_to_worst"], low["worst_date"]) == (approx(0.05), None)


def test_measures_to_a_call_or_a_put_are_those_of_the_shorter_bond(api):
    at, quote = schedule(("2028-09-15", 101)), {"clean_price": 108}
    short = BOND | {"maturity": "2028-09-15", "redemption": 101}
    expected = api.price(short, quote, model=CURVE, measures=["yield", "z_spread", "g_spread"])
    measures = ["z_spread_to_worst", "g_spread_to_worst", "yields_to_put"]
    bond = BOND | {"calls": at, "puts": schedule(("2020-03-15", 100)) + at}
    result = api.price(bond, quote, model=CURVE, measures=measures)
    assert [result[name] for name in measures[:2]] == approx(
        [expected["z_spread"], expected["g_spread"]]
    )
    assert result["yields_to_put"] == [at[0] | {"yield": approx(expected["yield"])}]
    assert api.price(bond, {"yield_to_worst": expected["yield"]})["clean_price"] == approx(108)


def test_a_sinking_bonds_spread_at_its_average_life(api):
    bond = BOND | {"sinking_fund": schedule(("2026-03-15", 60), value="amount")}
    measures = ["average_life", "yield", "g_spread_to_average_life"]
    result = api.price(bond, {"clean_price": 101}, model=CURVE, measures=measures, **NOW)
    life = (0.6 * 730 + 0.4 * 3652) / 365
    (par,) = api.curves(CURVE, [life])["par_yield"]
    assert [result[name] for name in measures[::2]] == approx([life, result["yield"] - par])


def test_the_current_yield_follows_a_step(api):
    steps = schedule(("2023-03-15", 0.06), ("2030-03-15", 0.09), value="coupon")
    result = api.price(
        BOND | {"coupon_steps": steps}, {"clean_price": 120}, measures=["current_yield"]
    )
    assert result["current_yield"] == approx(0.05)
