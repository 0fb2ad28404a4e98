import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx
from scipy.optimize import brentq

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.quantlib import WHOLE_DAY_CURVE, ql_curve, ql_date

RATES = {"kappa": 0.03, "sigma": 0.012}
BOND = {"coupon": 0.055, "maturity": "2034-01-15"}
HAZARD = {"kind": "hazard", "rates": CURVE, "recovery": 0.4, "intensities": [0.02]}


def calls(*entries):
    return [{"date": date, "price": price} for date, price in entries]


AMERICAN = BOND | {"calls": calls(("2027-01-15", 102), ("2029-01-15", 100))}
MAKE_WHOLE = BOND | {
    "make_whole": {"spread": 0.004, "until": "2033-10-15"},
    "calls": calls(("2033-10-15", 100)),
}
HARD = [
    AMERICAN,
    AMERICAN | {"call_notice_days": 30},
    AMERICAN | {"call_style": "bermudan"},
    BOND | {"calls": calls(("2020-01-15", 100))},
    BOND | {"coupon": 0.047, "calls": calls(("2020-01-15", 100))},
    BOND | {"coupon": 0.045, "calls": calls(("2024-03-25", 100)), "call_style": "bermudan"},
    AMERICAN | {"maturity": "2054-01-15", "puts": calls(("2031-01-15", 100))},
    AMERICAN
    | {"sinking_fund": [{"date": f"{year}-01-15", "amount": 20} for year in (2028, 2030, 2032)]},
    MAKE_WHOLE,
    MAKE_WHOLE | {"call_notice_days": 30},
    {"coupon": 0.05, "maturity": "2124-01-15", "calls": calls(("2044-01-15", 100))},
]


def values(api, bonds, oas=0.0, rates=RATES, model=CURVE):
    items = [{"bond": bond, "oas": oas} for bond in bonds]
    return np.array(
        [
            r["clean_price"]
            for r in api.prices(items, model=model, hull_white=rates, measures=["clean_price"])
        ]
    )


@pytest.mark.parametrize(("kappa", "sigma"), [(0.03, 0.012), (0.5, 0.02), (1e-4, 0.008)])
@pytest.mark.parametrize("option", ["calls", "puts"])
def test_a_european_option_matches_jamshidian(api, kappa, sigma, option):
    today, expiry = dt.date.fromisoformat(DATE), "2028-01-15"
    ql.Settings.instance().evaluationDate = ql_date(DATE)
    peer = ql.HullWhite(ql_curve(ql_date(DATE), WHOLE_DAY_CURVE), kappa, sigma)
    request = {"model": WHOLE_DAY_CURVE, "settlement": DATE}
    flows = api.price(BOND, measures=["cash_flows"], **request)["cash_flows"]
    start = (dt.date.fromisoformat(expiry) - today).days / 365
    later = [
        ((dt.date.fromisoformat(f["date"]) - today).days / 365, f["amount"])
        for f in flows
        if f["date"] > expiry
    ]
    critical = brentq(
        lambda r: sum(a * peer.discountBond(start, t, r) for t, a in later) - 100, -1, 1, xtol=1e-14
    )
    kind, sign = (ql.Option.Call, 1) if option == "calls" else (ql.Option.Put, -1)
    expected = sum(
        a * peer.discountBondOption(kind, peer.discountBond(start, t, critical), start, t)
        for t, a in later
    )
    bond = BOND | {option: calls((expiry, 100)), "call_style": "bermudan"}
    found = api.price(
        bond, hull_white={"kappa": kappa, "sigma": sigma}, measures=["option_value"], **request
    )
    assert (found["option_value"], found["exercise"]) == (
        approx(sign * expected, abs=1e-4),
        "optimal",
    )


@pytest.mark.parametrize("model", [CURVE, HAZARD, HAZARD | {"recovery_of": "face"}])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"call_notice_days": 45},
        {"payment_roll": "following"},
        {"sinking_fund": [{"date": "2026-01-15", "amount": 30}]},
    ],
)
def test_no_volatility_gives_the_price_to_worst(api, model, terms):
    bond = (
        BOND
        | {
            "coupon": 0.08,
            "calls": calls(("2026-03-01", 106), ("2027-01-15", 101)),
            "call_style": "bermudan",
        }
        | terms
    )
    optimal = api.price(bond, model=model, hull_white={"kappa": 0.03, "sigma": 0})
    assert optimal["model_price"] == approx(api.price(bond, model=model)["model_price"], abs=1e-6)


@pytest.mark.parametrize("compounding", ["continuous", "semiannual"])
def test_no_option_gives_the_z_spread(api, compounding):
    items = [
        {"bond": bond, "clean_price": 97}
        for bond in (BOND, BOND | {"calls": calls(("2025-01-15", 1000))})
    ]
    for result in api.prices(
        items,
        model=CURVE,
        hull_white=RATES,
        measures=["oas", "z_spread"],
        spread_compounding=compounding,
    ):
        assert result["oas"] == approx(result["z_spread"], abs=1e-9)


@pytest.mark.parametrize("oas", [0.0, 0.01])
def test_refining_the_grid_moves_a_price_by_under_half_a_cent(api, oas):
    moves = values(api, HARD, oas) - values(api, HARD, oas, RATES | {"refinement": 6})
    assert np.abs(moves).max() < 0.005


def test_oas_round_trips(api):
    items = [
        {"bond": bond, "clean_price": price}
        for bond, price in zip(HARD, values(api, HARD, 0.012).tolist(), strict=True)
    ]
    found = [r["oas"] for r in api.prices(items, model=CURVE, hull_white=RATES, measures=["oas"])]
    assert found == approx([0.012] * len(HARD), abs=1e-7)


def test_an_american_call_is_the_limit_of_daily_bermudan_ones(api):
    short = {"coupon": 0.05, "maturity": "2027-01-15"}
    days = [str(dt.date(2024, 9, 1) + dt.timedelta(n)) for n in range(866)]
    for notice in (0, 30):
        american = short | {"calls": calls((days[0], 100)), "call_notice_days": notice}
        daily = american | {"calls": calls(*((day, 100) for day in days)), "call_style": "bermudan"}
        assert values(api, [american]) == approx(
            values(api, [daily], rates=RATES | {"refinement": 4}), abs=0.002
        )


@pytest.mark.parametrize(
    "terms",
    [
        {"call_style": "bermudan"},
        {},
        {"convention": "uk_gilt", "currency": "USD", "call_style": "bermudan"},
    ],
)
@pytest.mark.parametrize("year", [2024, 2027])
def test_price_and_oas_are_smooth_as_the_call_crosses_a_coupon(api, terms, year):
    bonds = [
        BOND | {"calls": calls((str(dt.date(year, 7, 1) + dt.timedelta(n)), 100))} | terms
        for n in range(28)
    ]
    assert np.abs(np.diff(values(api, bonds), 2)).max() < 0.002
    spreads = api.prices(
        [{"bond": bond, "clean_price": 97} for bond in bonds],
        model=CURVE,
        hull_white=RATES,
        measures=["oas"],
    )
    assert np.abs(np.diff([r["oas"] for r in spreads], 2)).max() < 5e-6


def test_the_notional_changes_nothing_per_100(api):
    items = [{"bond": AMERICAN, "clean_price": 99, "notional": size} for size in (1, 1e9)]
    small, large = api.prices(items, model=CURVE, hull_white=RATES, measures=["oas"])
    assert small["oas"] == large["oas"]


def test_a_make_whole_binds_only_below_its_spread(api):
    whole = BOND | {"make_whole": {"spread": 0.004}}
    assert values(api, [whole], 0.0041) == approx(values(api, [BOND], 0.0041), abs=1e-3)
    # Far above par it is called at once, for the flows at the make-whole's own spread.
    rich = {"coupon": 0.15}
    assert values(api, [whole | rich], 0.0) == approx(values(api, [BOND | rich], 0.004), abs=0.005)
    par_call, both = values(api, [BOND | {"calls": MAKE_WHOLE["calls"]}, MAKE_WHOLE], 0.001)
    assert values(api, [BOND], 0.001) > par_call > both


def test_the_make_whole_price_by_hand(api):
    bond = {
        "coupon": 0.08,
        "maturity": "2026-06-15",
        "make_whole": {"spread": 0.0025, "until": "2026-03-15"},
    }
    growth = 1 + (api.curves(CURVE, [730 / 365])["par_yield"][0] + 0.0025) / 2
    expected = sum(4 / growth ** (0.5 + n) for n in range(4)) + 102 / growth**4 - 2
    items = [{"bond": b} for b in (bond, bond | {"coupon": 0.01}, BOND)]
    found = api.prices(items, model=CURVE, settlement=DATE, measures=["make_whole_price"])
    assert [r["make_whole_price"] for r in found] == [approx(expected, abs=1e-10), 100, None]


def test_without_hull_white_no_provision_is_silently_ignored(api):
    whole = BOND | {"make_whole": {"spread": 0.004}}
    put = BOND | {"puts": calls(("2029-01-15", 100))}
    assert codes(api.price(whole, model=HAZARD)) == []
    assert (
        codes(api.price(whole, model=CURVE))
        == codes(api.price(put, model=HAZARD))
        == ["provision_ignored"]
    )
    result = api.price(AMERICAN, model=HAZARD, measures=["oas", "effective_duration"])
    assert (result["exercise"], code_of(result["errors"]["oas"]), codes(result)) == (
        "worst",
        "no_oas",
        ["risk_to_worst"],
    )
    assert code_of(api.price(AMERICAN, {"oas": 0.01}, model=CURVE)["error"]) == "no_oas"
