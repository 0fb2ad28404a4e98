"""Floating coupons against QuantLib, closed forms and a direct integration."""

import datetime as dt
import random
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from dateutil.relativedelta import relativedelta
from pytest import approx

from demo.simulate import DUFFEE
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.bonds import (
    AT_RESET,
    FLOATER,
    INDEX,
    NOW,
    TODAY,
    TURNING,
    floating,
    load_fixings,
    other_kinds,
    schedule,
    simulated_fixing,
)
from tests.support.markets import load_demo
from tests.support.models import hazard
from tests.support.quantlib import WHOLE_DAY_CURVE, ql_curve, ql_date, ql_overnight_bond

KAPPA, SIGMA = 0.05, 0.012
DYNAMICS = {"hull_white": {"kappa": KAPPA, "sigma": SIGMA}}


def discount(years):
    return np.exp(-years * np.interp(years, CURVE["tenors"], CURVE["zero_rates"]))


@pytest.mark.parametrize("today", ["2023-04-10", "2024-01-02", "2024-04-01", "2024-12-27"])
def test_compounding_agrees_with_quantlib_over_holidays_and_year_ends(api, today):
    day, draw = dt.date.fromisoformat(today), random.Random(today)
    load_fixings(api, day)
    ql.Settings.instance().evaluationDate = now = ql_date(today)
    index = ql.Sofr(curve := ql_curve(now, WHOLE_DAY_CURVE))
    calendar = index.fixingCalendar()
    index.clearFixings()
    for back in calendar.businessDayList(now - 200, now - 1):
        index.addFixing(back, simulated_fixing(back.to_date()))
    items, expected = [], []
    while len(items) < 30:
        maturity = day + dt.timedelta(draw.randrange(10, 500))
        dates = [
            ql.Date.from_date(maturity - relativedelta(months=3 * n)) for n in range(7, -1, -1)
        ]
        dates = dates[sum(date <= now for date in dates) - 1 :]
        if maturity.day > 27 or not all(map(calendar.isBusinessDay, dates)):
            continue
        lookback, shift = draw.choice([(0, False), (2, False), (5, False), (2, True), (5, True)])
        terms = floating(tenor="1D", lookback_days=lookback, observation_shift=shift)
        items.append({"bond": {"maturity": str(maturity)} | terms})
        bond = ql_overnight_bond(dates, index, 0.012, lookback, shift)
        bond.setPricingEngine(ql.DiscountingBondEngine(curve))
        expected.append(bond.dirtyPrice())
    index.clearFixings()
    results = api.prices(items, date=today, settlement=today, model=WHOLE_DAY_CURVE)
    assert [result["dirty_price"] for result in results] == approx(expected, abs=1e-9)


def test_a_weekend_boundary_takes_fridays_fixing(api):
    load_fixings(api)
    bond = {"maturity": "2025-03-09", **floating(tenor="1D", margin=0)}
    days = {8: 2, 11: 1, 12: 1, 13: 1, 14: 1}
    growth = np.prod(
        [1 + simulated_fixing(TODAY.replace(day=d)) * n / 360 for d, n in days.items()]
    )
    assert api.price(bond, **NOW)["accrued"] == approx(100 * (growth - 1), abs=1e-12)


@pytest.mark.parametrize("tenor", ["1D", "3M"])
def test_a_floater_with_no_margin_is_worth_par_on_any_curve(api, tenor):
    bond = FLOATER | floating(tenor=tenor, margin=0)
    measures = ["model_price", "effective_duration", "model_duration", "key_rate_dv01", "cs01"]
    shifts = [{"name": "up", "rate_shifts": {"2Y": 0.01, "5Y": 0.03}}]
    result = api.price(bond, measures=measures, scenarios=shifts, **NOW)
    assert result["model_price"] == approx(100, abs=1e-9)
    risks = [
        result["effective_duration"],
        result["model_duration"],
        *result["key_rate_dv01"].values(),
    ]
    assert [*risks, result["scenarios"]["up"]["change"]] == approx([0] * 14, abs=1e-6)
    assert result["cs01"] == approx(0.0448, abs=5e-4)


@pytest.mark.parametrize("tenor", ["1D", "3M"])
def test_at_par_on_a_reset_the_discount_margin_is_the_margin(api, tenor):
    api.post(
        f"/v1/yields/{INDEX}", [{"date": DATE, "tenor": tenor, "yield": 0.053}], basis="fixing"
    )
    bond, measures = (
        FLOATER | floating(tenor=tenor),
        ["discount_margin", "current_yield", "modified_duration"],
    )
    result = api.price(bond, {"clean_price": 100}, settlement=DATE, measures=measures)
    to_reset = 92 / 360 / (1 + 0.065 * 92 / 360) * (tenor == "3M")
    assert [result[name] for name in measures] == approx([0.012, 0.065, to_reset], abs=1e-8)
    assert api.price(bond, {"discount_margin": 0.012}, settlement=DATE)["clean_price"] == approx(
        100
    )


def test_a_hybrid_resets_to_the_forward_par_yield(api):
    api.post(
        f"/v1/yields/{INDEX}",
        [{"date": "2021-06-15", "tenor": "5Y", "yield": 0.01}],
        basis="fixing",
    )
    reset = floating(tenor="5Y", frequency=2, day_count="30/360", start="2021-06-15", margin=0.03)
    bond = {"coupon": 0.08, "maturity": "2036-06-15", "calendar": "none"} | reset
    flows = api.price(bond, measures=["cash_flows"], **NOW)["cash_flows"]
    expected = [2.0] * 5
    for year in (2026, 2031):
        factors = discount((dt.date(year, 6, 15) - TODAY).days / 365 + np.arange(11) / 2)
        expected += [1.5 + 100 * (factors[0] - factors[-1]) / factors[1:].sum()] * 10
    assert [flow["interest"] for flow in flows] == approx(expected, abs=1e-10)


def test_a_bond_that_turns_floating_is_quoted_to_its_worst(api):
    premium, discount = {"clean_price": 105}, {"clean_price": 70}
    fixed = api.price(
        {"coupon": 0.05, "maturity": "2029-02-01"},
        premium,
        model=CURVE,
        measures=["yield", "z_spread", "g_spread"],
    )
    measures = ["yield_to_worst", "z_spread_to_worst", "g_spread_to_worst", "worst_date"]
    result = api.price(TURNING | AT_RESET, premium, model=CURVE, measures=measures)
    expected = [approx(fixed[name]) for name in ("yield", "z_spread", "g_spread")]
    assert [result[name] for name in measures] == [*expected, "2029-02-01"]
    bare = api.price(TURNING | AT_RESET, {"yield_to_worst": fixed["yield"]})
    assert (bare["clean_price"], code_of(bare["errors"]["yield"])) == (approx(105), "no_yield")
    assert "yield_to_worst" in api.price(TURNING | AT_RESET, discount)["errors"]
    load_fixings(api)
    result = api.price(TURNING | AT_RESET, discount)
    assert (result["yield_to_worst"], result["worst_date"]) == (result["yield"], "2030-02-01")


@pytest.mark.parametrize(
    ("terms", "limit", "strike", "side", "count"),
    [
        ({}, {"floor": 0.05}, 0.038, ql.Option.Call, 1),
        ({}, {"cap": 0.06}, 0.048, ql.Option.Put, -1),
        ({"gearing": 1.5}, {"index_floor": 0.04}, 0.04, ql.Option.Call, 1.5),
        ({"gearing": 2}, {"cap": 0.092}, 0.04, ql.Option.Put, -2),
        ({"gearing": -2, "margin": 0.14}, {"floor": 0.04}, 0.05, ql.Option.Put, 2),
        ({"gearing": -1, "margin": 0.1}, {"cap": 0.06}, 0.04, ql.Option.Call, -1),
    ],
)
def test_a_limit_is_a_strip_of_hull_white_options_on_bonds(api, terms, limit, strike, side, count):
    ql.Settings.instance().evaluationDate = now = ql_date(DATE)
    model, value = ql.HullWhite(ql_curve(now, WHOLE_DAY_CURVE), KAPPA, SIGMA), 0
    days = [(TODAY + relativedelta(months=3 * n) - TODAY).days for n in range(1, 21)]
    for start, end in pairwise(days):
        growth = 1 + strike * (end - start) / 360
        value += 100 * growth * model.discountBondOption(side, 1 / growth, start / 365, end / 365)
    later = {"start": "2024-06-15"} | terms
    items = [{"bond": FLOATER | {"coupon": 0.05} | floating(**later | one)} for one in (limit, {})]
    limited, plain = api.prices(items, **NOW | DYNAMICS | {"model": WHOLE_DAY_CURVE})
    assert limited["model_price"] - plain["model_price"] == approx(count * value, abs=1e-8)


def test_a_floater_callable_at_par_has_no_option_on_rates(api):
    """At a spread equal to its margin it is worth par at each reset, in every state."""
    calls = schedule(*((f"{year}-03-15", 100) for year in range(2025, 2034)))
    for tenor in ("1D", "3M"):
        bond = FLOATER | floating(tenor=tenor, margin=0) | {"maturity": "2034-03-15"}
        for own in ({"calls": calls, "call_style": "bermudan"}, {"puts": calls}):
            assert api.price(bond | own, **NOW | DYNAMICS)["model_price"] == approx(100, abs=1e-3)
    american = FLOATER | floating(tenor="1D", margin=0) | {"calls": calls[:1]}
    assert api.price(american, **NOW | DYNAMICS)["model_price"] == approx(100, abs=1e-3)


def _called_once(rate_at_call, flows_after):
    """What is lost to one par call in five years, by integrating over the short rate then."""
    call = 1826 / 365
    z, weights = np.linspace(-7, 7, 2001), np.exp(-(np.linspace(-7, 7, 2001) ** 2) / 2)
    deviation = SIGMA * np.sqrt(-np.expm1(-2 * KAPPA * call) / (2 * KAPPA))

    def bond_price(years):
        tilt = deviation * -np.expm1(-KAPPA * (years - call)) / KAPPA
        return discount(years) / discount(call) * np.exp(-tilt * z - tilt**2 / 2)

    value = flows_after(bond_price, rate_at_call(bond_price, call))
    return discount(call) * (np.maximum(value - 100, 0) @ weights) / weights.sum()


@pytest.mark.parametrize(
    ("terms", "coupon"),
    [
        ({"margin": -0.005, "floor": 0.04}, lambda rate: np.maximum(rate - 0.005, 0.04)),
        ({"margin": 0.02, "cap": 0.06}, lambda rate: np.minimum(rate + 0.02, 0.06)),
        (
            {"margin": 0.09, "gearing": -1, "floor": 0.02, "index_floor": 0.01},
            lambda rate: np.maximum(0.09 - np.maximum(rate, 0.01), 0.02),
        ),
    ],
)
def test_the_call_of_a_limited_floater_follows_the_nodes(api, terms, coupon):
    end, fraction = 2191 / 365, 365 / 360
    bond = {"coupon": 0.05, "maturity": "2030-03-15", "calendar": "none"}
    bond |= floating(tenor="1Y", frequency=1, start="2029-03-15", **terms)
    cost = _called_once(
        lambda price, _: (1 / price(end) - 1) / fraction,
        lambda price, rate: 100 * price(end) * (1 + fraction * coupon(rate)),
    )
    call = {"calls": schedule(("2029-03-15", 100)), "call_style": "bermudan"}
    result = api.price(bond | call, measures=["decomposition"], **NOW | DYNAMICS)
    assert cost > 0.3
    assert result["decomposition"]["call_cost"] == approx(cost, abs=1e-3)


def test_the_call_of_a_hybrid_follows_the_nodes(api):
    """A reset to a par yield makes the rest worth par, plus an annuity of the margin."""
    bond = {"coupon": 0.05, "maturity": "2034-03-15", "calendar": "none"}
    bond |= floating(tenor="5Y", frequency=2, day_count="30/360", start="2029-03-15", margin=0.0)
    call = {"calls": schedule(("2029-03-15", 100)), "call_style": "bermudan"}
    fixed = {"coupon": 0.043, "maturity": "2034-03-15"}
    hybrid, straight = api.prices(
        [{"bond": one | call} for one in (bond, fixed)],
        measures=["decomposition"],
        **NOW | DYNAMICS,
    )
    assert straight["decomposition"]["call_cost"] > 3
    assert hybrid["decomposition"]["call_cost"] == approx(0, abs=0.02)


def test_a_hazard_fit_recovers_its_curve_from_them(api):
    load_fixings(api)
    truth, terms = hazard("face", 0.01, 0.02, 0.03), [*other_kinds(0), TURNING | AT_RESET]
    terms += [{"maturity": f"{year}-05-10"} | floating(tenor="1D") for year in (2025, 2027)]
    unfixed = {"maturity": "2029-05-10"} | floating(index="absent")
    api.post("/v1/bonds", [bond | {"id": f"B{n}"} for n, bond in enumerate([*terms, unfixed])])
    prices = [r["model_price"] for r in api.prices([{"bond": b} for b in terms], model=truth)]
    api.post(
        "/v1/quotes/q",
        [{"date": DATE, "id": f"B{n}", "clean_price": p} for n, p in enumerate([*prices, 99])],
    )
    request = {name: truth[name] for name in ("kind", "rates", "recovery", "recovery_of", "knots")}
    model = api.calibrate(**request, quotes="q")
    assert model["parameters"]["intensities"] == approx(truth["intensities"], abs=1e-7)
    assert model["inputs"]["fixings"] == {INDEX: 1}
    assert {"quotes_unvalued", "floor_option_ignored"} <= set(codes(model["fit"]))


def test_a_filter_reprices_a_floater_as_a_request_does(api):
    load_demo(api)
    api.calibrate(kind="cir", name="ust", yields="par")
    bond = {"id": "F", "coupon": 0.05, "maturity": "2036-02-01", **floating(start="2031-02-01")}
    api.post("/v1/bonds", [bond])
    days = sorted({quote["date"] for quote in api.get("/v1/quotes/market", limit=1000)["items"]})
    api.post("/v1/quotes/market", [{"date": day, "id": "F", "clean_price": 90} for day in days])
    parameters = DUFFEE | {"rates": "ust", "noise": 0.001}
    model = api.calibrate(
        kind="duffee", rates="ust", quotes="market", bonds={"ids": ["F"]}, parameters=parameters
    )
    fitted = api.get(f"/v1/models/{model['id']}/history")
    for place in (3, -1):
        priced = api.price("F", model=model["id"], date=fitted["dates"][place])
        assert fitted["fitted"]["F"][place] == approx(priced["model_price"], abs=1e-7)
