"""Calls, make-wholes and recovery where they meet, against direct sums."""

import datetime as dt
import random

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from tests.support import bonds
from tests.support.api import CURVE, DATE, codes
from tests.support.bonds import TODAY, from_today, schedule
from tests.support.models import HULL_WHITE, MODELS, VASICEK, hazard

FLAT = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.04]}


def on_every_day(bond, first):
    """An American call as the Bermudan one that lists each of its days."""
    prices = {entry["date"]: entry["price"] for entry in bond["calls"]}
    days = (dt.date.fromisoformat(bond["maturity"]) - TODAY).days
    listed = [
        (day, prices[max(date for date in prices if date <= day)])
        for day in map(from_today, range(first, days))
        if day >= min(prices)
    ]
    return bond | {"calls": schedule(*listed), "call_style": "bermudan"}


@pytest.mark.parametrize("seed", range(12))
def test_the_worst_of_an_american_window_is_the_worst_of_all_its_days(api, seed):
    draw = random.Random(seed)
    steps = [(from_today(days + draw.randrange(200)), draw.uniform(0, 0.1)) for days in (300, 600)]
    bond = {
        "coupon": draw.uniform(0, 0.1),
        "maturity": "2027-04-15",
        "day_count": draw.choice(["ACT/ACT", "ACT/365F"]),
        "yield_convention": "compound",
        "redemption": draw.choice([100, 104]),
        "coupon_steps": schedule(*steps, value="coupon"),
        "calls": schedule(*((from_today(d), draw.choice([100, 102])) for d in (100, 450, 800))),
    }
    price = draw.choice([92, 99])
    items = [{"bond": one, "clean_price": price} for one in (bond, on_every_day(bond, 100))]
    measures = ["yield_to_worst", "worst_date", "model_price", "effective_duration"]
    window, daily = api.prices(items, model=hazard("market", 0.02, rates=FLAT), measures=measures)
    # Where a price falls, the day before is a hair worse only if a day's carry outweighs the fall.
    assert window["yield_to_worst"] == approx(daily["yield_to_worst"], abs=3e-6)
    assert window["model_price"] == approx(daily["model_price"], abs=1e-3)
    assert window["effective_duration"] == approx(daily["effective_duration"], abs=5e-3)


STEP_UP = {
    "coupon": 0.02,
    "maturity": "2034-03-15",
    "coupon_steps": schedule(("2029-03-15", 0.08), value="coupon"),
    "calls": schedule(("2025-03-15", 100)),
}


def test_the_figures_to_worst_are_those_of_the_bond_cut_there(api):
    measures = ["yield_to_worst", "duration_to_worst", "yields_to_call", "model_price"]
    request = {"settlement": DATE, "model": FLAT}
    found = api.price(STEP_UP, {"clean_price": 92}, measures=measures, **request)

    def price(rate):
        return sum((1 + 100 * (n == 10)) / (1 + rate / 2) ** n for n in range(1, 11))

    rate = brentq(lambda y: price(y) - 92, 0, 1, xtol=1e-15)
    assert found["yield_to_worst"] == approx(rate, abs=1e-12)
    slope = (price(rate - 1e-6) - price(rate + 1e-6)) / 2e-6
    assert found["duration_to_worst"] == approx(slope / 92, abs=1e-6)
    assert [call["date"] for call in found["yields_to_call"]] == ["2025-03-15", "2029-03-15"]
    cut = api.price({"coupon": 0.02, "maturity": "2029-03-15"}, **request)
    assert found["model_price"] == approx(cut["model_price"], abs=1e-10)


def test_a_call_that_is_open_in_the_last_period_is_listed_and_warned_of(api):
    bond = {"coupon": 0.06, "maturity": "2024-06-15", "calls": schedule(("2024-03-01", 100))}
    measures = ["yields_to_call", "yield_to_worst"]
    dear, cheap = (
        api.price(bond, {"clean_price": price}, settlement=DATE, measures=measures)
        for price in (100.25, 99.9)
    )
    simple = ((100 + 6 * 119 / 360) / (100.25 + 1.5) - 1) * 360 / 29
    assert dear["yields_to_call"] == [{"date": "2024-04-14", "price": 100, "yield": approx(simple)}]
    assert dear["yield_to_worst"] == approx(simple)
    assert (codes(dear), codes(cheap)) == (["call_imminent"], [])


@pytest.mark.parametrize(
    ("terms", "price"),
    [
        ({"calls": schedule(("2020-01-15", 100))}, 100.25),
        ({"calls": schedule((from_today(6), 100)), "call_style": "bermudan"}, 100.25),
        ({"make_whole": {"spread": 0.005}}, 112),
    ],
)
def test_an_oas_that_turns_on_a_few_days_is_warned_of(api, terms, price):
    bond = {"coupon": 0.06, "maturity": "2034-01-15"} | terms
    request = {"model": CURVE, "hull_white": HULL_WHITE, "measures": ["oas"]}
    found = api.price(bond, {"clean_price": price}, **request)
    assert found["oas"] < -0.1
    assert codes(found) == ["call_imminent"]
    assert codes(api.price(bond, {"clean_price": 97}, **request)) == []
    assert (
        codes(api.price(bond | {"call_notice_days": 30}, {"clean_price": price}, **request)) == []
    )


@pytest.mark.parametrize(
    ("terms", "until", "redeemed"),
    [
        ({"calls": schedule(("2026-03-15", 104), ("2027-03-15", 102))}, "2026-03-15", 104),
        ({"calls": schedule(("2026-03-15", 104)), "call_style": "bermudan"}, "2026-03-15", 104),
        ({"calls": schedule(("2025-03-15", 104), ("2025-09-15", 102))}, "2026-03-15", 102),
        ({"calls": schedule(("2026-03-15", 100))}, None, 100),
        ({"maturity": "2026-03-15", "redemption": 103}, None, 103),
    ],
)
def test_a_make_whole_redeems_at_the_price_of_its_last_day(api, terms, until, redeemed):
    bond = {
        "coupon": 0.08,
        "maturity": "2031-03-15",
        "make_whole": {"spread": 0.005, "until": until},
    }
    growth = 1 + (api.curves(CURVE, [2])["par_yield"][0] + 0.005) / 2
    expected = sum(4 / growth**n for n in (1, 2, 3, 4)) + redeemed / growth**4
    found = api.price(bond | terms, model=CURVE, settlement=DATE, measures=["make_whole_price"])
    assert found["make_whole_price"] == approx(expected, abs=1e-10)
    assert "make_whole_to_maturity" not in codes(found)


def years(date):
    return (dt.date.fromisoformat(date) - TODAY).days / 365


def by_quadrature(bond_flows, rate, intensity):
    """Recovery of 40% of face, on a flat curve."""
    decay, last = rate + intensity, years(bond_flows[-1]["date"])
    promised = sum(flow["amount"] * np.exp(-decay * years(flow["date"])) for flow in bond_flows)
    return promised + 40 * quad(lambda t: intensity * np.exp(-decay * t), 0, last)[0]


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_models_duration_counts_the_recovery(api, wrapped):
    model = hazard("face", 0.25, rates=FLAT)
    model = VASICEK | {"rates": FLAT, "fit_to": model} if wrapped else model
    measures = ["model_price", "model_duration", "effective_duration", "cash_flows"]
    bond = {"coupon": 0.06, "maturity": "2034-03-15"}
    found = api.price(bond, model=model, settlement=DATE, measures=measures)
    down, level, up = (by_quadrature(found["cash_flows"], 0.04 + s, 0.25) for s in (-1e-5, 0, 1e-5))
    assert found["model_price"] == approx(level, abs=1e-9)
    assert found["model_duration"] == approx((down - up) / 2e-5 / level, abs=1e-5)
    assert found["effective_duration"] > 1.8 * found["model_duration"]
    assert codes(found) == ["risk_ignores_recovery"]


@pytest.mark.parametrize("name", MODELS)
def test_the_models_duration_is_the_effective_one_unless_credit_moves_with_rates(api, name):
    zero = {"coupon": 0, "maturity": from_today(3650)}
    request = {"model": MODELS[name], "settlement": DATE}
    found = api.price(zero, measures=["model_duration"], **request)["model_duration"]
    if name in ("merton", "black_cox"):
        curves = (
            CURVE | {"zero_rates": [r + s for r in CURVE["zero_rates"]]} for s in (-1e-4, 1e-4)
        )
        down, up = (api.curves(MODELS[name] | {"rates": c}, [10])["discount"][0] for c in curves)
        assert found == approx((down - up) / 1e-4 / (down + up), abs=1e-4)
    elif "face" in name or name in ("distressed", "hazard by seniority", "stationary_leverage"):
        assert 1 < found < 9.9
    else:
        assert found == approx(10, abs=1e-5)


@pytest.mark.parametrize("recovery_of", ["treasury", "market", "face"])
def test_a_model_fitted_to_another_keeps_its_recovery(api, recovery_of):
    model = hazard(recovery_of, 0.05, 0.02)
    measures = ["model_price", "default_probability", "jump_to_default", "expected_loss"]
    items = [{"bond": bond} for bond in bonds.book(recovery_of)]
    request = {"measures": measures, "hull_white": HULL_WHITE}
    fitted = VASICEK | {"fit_to": model}
    assert api.prices(items, model=fitted, **request) == api.prices(items, model=model, **request)


def test_a_european_put_under_recovery_of_face_matches_quadrature(api):
    """The holder weighs the strike against the flows and the recovery that are still to come."""
    kappa, sigma, rate, intensity, expiry = 0.03, 0.015, 0.04, 0.2, "2027-06-15"
    bond = {"coupon": 0.05, "maturity": "2034-03-15", "frequency": 1}
    request = {"model": hazard("face", intensity, rates=FLAT), "settlement": DATE}
    straight = api.price(bond, measures=["model_price", "cash_flows"], **request)
    start = years(expiry)
    later = [(years(f["date"]), f["amount"]) for f in straight["cash_flows"] if f["date"] > expiry]
    edges = np.linspace(start, later[-1][0], 2001)
    later += [(t, 40 * intensity * (edges[1] - edges[0])) for t in (edges[1:] + edges[:-1]) / 2]
    times, amounts = np.array(later).T
    tilts = sigma * np.sqrt(-np.expm1(-2 * kappa * start) / (2 * kappa))
    tilts *= -np.expm1(-kappa * (times - start)) / kappa
    forwards = amounts * np.exp(-(rate + intensity) * (times - start))

    def gain(z):
        held = forwards @ np.exp(-tilts * z - tilts**2 / 2)
        return max(57 + 1.25 - held, 0) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    option = np.exp(-(rate + intensity) * start) * quad(gain, -8, 8, limit=200)[0]
    rates = {"kappa": kappa, "sigma": sigma}
    found = api.price(bond | {"puts": schedule((expiry, 57))}, hull_white=rates, **request)
    assert option > 0.3
    assert found["model_price"] == approx(straight["model_price"] + option, abs=2e-3)


def test_a_call_spread_takes_the_mean_of_the_coupons_to_come(api):
    bond = {"coupon": 0.02, "maturity": from_today(2000), "calls": schedule(("2020-01-15", 100))}
    stepped = bond | {"coupon_steps": schedule((from_today(500), 0.06), value="coupon")}
    model = MODELS["callable_intensity"]
    found = api.price(stepped, model=model, settlement=DATE, measures=["dirty_price", "cash_flows"])
    times = [years(flow["date"]) for flow in found["cash_flows"]]
    curves = api.curves(model, times, coupon=0.25 * 0.02 + 0.75 * 0.06)
    factors = curves["discount"] * np.exp(-np.multiply(curves["call_spread"], times))
    assert found["dirty_price"] == approx(factors @ [f["amount"] for f in found["cash_flows"]])
    assert codes(found) == ["coupon_averaged"]
