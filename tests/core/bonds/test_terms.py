"""Terms and conventions, through the price route."""

import csv
import datetime as dt
from xml.etree import ElementTree

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from app.core.dates.day_counts import DAY_COUNTS
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import load_bonds
from tests.support.resources import real_data

BOND = {"coupon": 0.06, "maturity": "2026-06-15"}
PAR = {"clean_price": 100}

bonds = st.fixed_dictionaries(
    {
        "coupon": st.floats(0, 0.2),
        "maturity": st.dates(dt.date(2024, 3, 21), dt.date(2124, 1, 1)).map(str),
        "frequency": st.sampled_from([1, 2, 4, 12]),
        "day_count": st.sampled_from(DAY_COUNTS),
        "yield_convention": st.sampled_from(["street", "compound", "us_treasury"]),
        "payment_roll": st.sampled_from(["none", "following"]),
    }
)
with_api = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)


def flows(api, bond, **request):
    listed = api.price(bond, PAR, measures=["cash_flows"], **request)["cash_flows"]
    return [
        (flow["date"], round(flow["interest"], 9), round(flow["principal"], 9)) for flow in listed
    ]


@with_api
@given(bonds, st.floats(5, 160), st.sampled_from(["yield", "z_spread"]))
def test_each_quote_round_trips(api, bond, price, quote):
    solved = api.price(bond, {"clean_price": price}, model=CURVE)[quote]
    if solved > -0.99:  # nearer -100% a period, a float cannot hold the yield precisely enough
        assert api.price(bond, {quote: solved}, model=CURVE)["clean_price"] == approx(
            price, rel=1e-9
        )


@with_api
@given(bonds, st.floats(-0.02, 0.4))
def test_duration_and_convexity_are_derivatives(api, bond, rate):
    step = 1e-5
    down, level, up = api.prices(
        [{"bond": bond, "yield": rate + side * step} for side in (-1, 0, 1)]
    )
    price = level["dirty_price"]
    assert level["modified_duration"] == approx(
        (down["dirty_price"] - up["dirty_price"]) / (2 * step * price), rel=1e-6, abs=1e-9
    )
    curvature = (down["dirty_price"] - 2 * price + up["dirty_price"]) / (step**2 * price)
    assert level["convexity"] == approx(curvature, rel=1e-3, abs=1e-3)


def test_february_coupons_are_equal(api):
    assert {interest for _, interest, _ in flows(api, BOND | {"maturity": "2027-08-31"})} == {3}


def test_coupon_steps_split_the_period_that_they_fall_in(api):
    steps = [{"date": "2025-03-15", "coupon": 0.08}]
    assert [f[1] for f in flows(api, BOND | {"coupon_steps": steps})] == [3, 3, 3.5, 4, 4]


def test_a_sinking_fund_is_per_100_still_outstanding(api):
    fund = [{"date": "2023-06-15", "amount": 20}, {"date": "2025-06-15", "amount": 40}]
    assert [f[1:] for f in flows(api, BOND | {"sinking_fund": fund})] == [
        (3, 0),
        (3, 0),
        (3, 50),
        (1.5, 0),
        (1.5, 50),
    ]


def test_payments_roll_only_when_asked(api):
    assert flows(api, BOND)[0] == ("2024-06-15", 3, 0)
    assert flows(api, BOND | {"payment_roll": "following"})[0] == ("2024-06-17", 3, 0)


@pytest.mark.parametrize(
    ("convention", "date", "settlement"),
    [
        ("us_corporate", "2024-03-28", "2024-04-01"),
        ("uk_gilt", "2024-03-28", "2024-04-02"),
        ("eur", "2024-04-29", "2024-05-02"),
    ],
)
def test_settlement_skips_the_conventions_holidays(api, convention, date, settlement):
    assert api.price(BOND | {"convention": convention}, PAR, date=date)["settlement"] == settlement


def test_a_bond_not_yet_issued_settles_on_its_dated_date(api):
    result = api.price(BOND | {"dated_date": "2024-04-01"}, PAR)
    assert (result["settlement"], result["accrued"], codes(result)) == (
        "2024-04-01",
        0,
        ["when_issued"],
    )


@pytest.mark.parametrize(
    ("terms", "worst"),
    [
        ({}, "2024-06-15"),
        ({"call_notice_days": 30}, "2024-04-17"),
        ({"call_style": "bermudan"}, "2026-06-15"),
    ],
)
def test_a_call_that_is_open_now(api, terms, worst):
    bond = BOND | {"calls": [{"date": "2023-06-15", "price": 100}]} | terms
    assert api.price(bond, {"clean_price": 103})["worst_date"] == worst


def test_yield_to_a_call_is_that_of_the_bond_cut_there(api):
    bond = BOND | {"calls": [{"date": "2025-06-15", "price": 102}]}
    (call,) = api.price(bond, PAR, measures=["yields_to_call"])["yields_to_call"]
    assert call["yield"] == approx(
        api.price(BOND | {"maturity": "2025-06-15", "redemption": 102}, PAR)["yield"], abs=1e-13
    )


def test_with_no_time_left_only_the_yield_fails(api):
    result = api.price({"coupon": 0.06, "maturity": "2024-05-31"}, PAR, settlement="2024-05-30")
    assert (result["yield"], result["accrued"], code_of(result["errors"]["yield"])) == (
        None,
        3,
        "no_yield",
    )


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({"maturity": DATE}, "matured"),
        ({"dated_date": "2027-01-01"}, "inconsistent_terms"),
        ({"first_coupon": "2024-05-01", "last_regular_coupon": "2025-06-15"}, "inconsistent_terms"),
        ({"calls": [{"date": "2030-01-01", "price": 100}]}, "inconsistent_terms"),
        ({"sinking_fund": [{"date": "2025-01-01", "amount": 10}]}, "inconsistent_terms"),
        ({"sinking_fund": [{"date": "2025-06-15", "amount": 100}]}, "inconsistent_terms"),
        ({"frequency": 12, "ex_dividend_days": 25}, "inconsistent_terms"),
    ],
)
def test_a_bad_bond_fails_alone(api, terms, code):
    bad, good = api.prices([{"bond": BOND | terms, **PAR}, {"bond": BOND, **PAR}])
    assert code_of(bad["error"]) == code
    assert good == api.price(BOND, PAR)


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"coupon_type": "floating"}, "floating-rate"),
        ({"fixed_to_float": True}, "fixed-to-float"),
        ({"maturity": "perpetual"}, "perpetual"),
        ({"maturity": None}, "perpetual"),
        ({"conversion_ratio": 20}, "convertible"),
        ({"index_ratio": 1.2}, "index-linked"),
    ],
)
def test_unsupported_terms_are_refused_by_name(api, terms, name):
    assert (
        name
        in api.refused("/v1/prices", {"date": DATE, "items": [{"bond": BOND | terms, **PAR}]})[
            "detail"
        ]
    )
    assert name in api.refused("/v1/bonds", [BOND | terms | {"id": "A"}])["detail"]


def test_the_vendors_yields_to_worst(api):
    load_bonds(api, "us-2023-04-14", "us")
    rows = list(
        csv.DictReader(real_data("us-2023-04-14/vendor-yields.csv").read_text().splitlines())
    )
    results = api.prices(
        [{"bond": row["id"], "clean_price": float(row["bid"])} for row in rows], date="2023-04-14"
    )
    gaps = [
        abs(100 * r["yield_to_worst"] - float(row["bid_yield"]))
        for r, row in zip(results, rows, strict=True)
    ]
    assert len(gaps) == 523
    assert sum(gap <= 0.005 for gap in gaps) >= 518


def test_the_published_gilt_figures(api):
    issued = {
        e.get("ISIN_CODE"): e.get("FIRST_ISSUE_DATE")[:10]
        for e in ElementTree.fromstring(real_data("gilts/dmo-terms.xml").read_text().strip())
    }
    closes = csv.DictReader(
        real_data("gilts/close-2023-12-01.csv").read_text("utf-8-sig").splitlines()
    )
    gilts, beyond_a_year = [row for row in closes if row["Type"] == "Conventional"], 0
    for row in gilts:
        maturity = "-".join(reversed(row["Maturity"].split("/")))
        bond = {
            "convention": "uk_gilt",
            "coupon": float(row["Coupon"]) / 100,
            "maturity": maturity,
            "dated_date": issued[row["ISIN"]],
            "yield_convention": "uk_money_market",
        }
        result = api.price(bond, {"clean_price": float(row["Clean Price"])}, date="2023-12-01")
        assert result["accrued"] == approx(float(row["Accrued Interest"]), abs=1e-6), row
        beyond_a_year += maturity > "2024-12-04"
        assert 100 * result["yield"] == approx(float(row["Yield"]), abs=2e-6), row
        assert result["modified_duration"] == approx(float(row["Mod Duration"]), abs=1e-6), row
    assert (len(gilts), beyond_a_year) == (62, 59)
