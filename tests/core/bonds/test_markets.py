"""Other markets' published figures, and calendars."""

import datetime as dt

import pytest
import QuantLib as ql
from pytest import approx

from app.core.dates.calendars import CALENDARS, business_days, open_days
from tests.support.api import code_of

BUND = {"convention": "de_bund", "coupon": 0.021, "maturity": "2029-11-15"}
BUND |= {"dated_date": "2022-10-20", "first_coupon": "2023-11-15"}
BTP = {"convention": "it_btp", "coupon": 0.044, "maturity": "2033-05-01"}
CANADA = {"convention": "ca_government"}
PAR = {"clean_price": 100}


def on(api, bond, day, quote=PAR, **request):
    return api.price(bond, quote, date=day, settlement=day, **request)


@pytest.mark.parametrize(
    ("bond", "day", "price", "percent", "accrued"),
    [
        (BUND, "2024-06-12", 97.18, 2.66368627, 1.204918),
        (BUND, "2023-11-02", 97.04, 2.636708016, 2.174795),
        (
            {"convention": "de_bund", "coupon": 0.01, "maturity": "2024-08-15"},
            "2024-06-12",
            99.555,
            3.5314195,
            0.825137,
        ),
    ],
)
def test_the_bundesbanks_daily_yields(api, bond, day, price, percent, accrued):
    result = on(api, bond, day, {"clean_price": price})
    assert (100 * result["yield"], result["accrued"]) == approx((percent, accrued), abs=1e-6)


@pytest.mark.parametrize(("day", "accrued"), [("2005-12-01", 1.671233), ("2006-01-31", 2.486301)])
def test_the_accrued_interest_of_the_canadian_conventions(api, day, accrued):
    """IIAC, Canadian Conventions in Fixed Income Markets."""
    bond = CANADA | {"coupon": 0.05, "maturity": "2008-02-01"}
    assert on(api, bond, day)["accrued"] == approx(accrued, abs=1e-6)


@pytest.mark.parametrize(
    ("coupon", "maturity", "day", "price"),
    [
        (0.0275, "2033-06-01", "2024-11-26", 91.055145),
        (0.0275, "2033-06-01", "2024-12-02", 91.069934),
        (0.0375, "2025-02-01", "2024-07-17", 99.866051),
        (0.0375, "2025-02-01", "2024-08-01", 99.839907),
        (0.0375, "2025-02-01", "2024-08-07", 99.842641),
    ],
)
def test_canadian_prices_at_four_percent(api, coupon, maturity, day, price):
    """A terminal's figures, as the rateslib project reports them."""
    bond = CANADA | {"coupon": coupon, "maturity": maturity}
    assert on(api, bond, day, {"yield": 0.04})["clean_price"] == approx(price, abs=1e-6)
    assert on(api, bond, day, {"clean_price": price})["yield"] == approx(0.04, abs=1e-7)


def test_a_canadian_short_first_coupon(api):
    """The 2.25% of June 2029, from the same source."""
    bond = CANADA | {"coupon": 0.0225, "maturity": "2029-06-01", "dated_date": "2018-07-27"}
    result = on(api, bond, "2018-10-16", measures=["yield", "accrued", "cash_flows"])
    found = 100 * result["yield"], result["accrued"], result["cash_flows"][0]["amount"]
    assert found == approx((2.249977, 0.499315, 0.782877), abs=1e-6)


def test_italian_bonds(api):
    """The Treasury announced this short coupon. The yields are a terminal's, by way of rateslib."""
    new = BTP | {"coupon": 0.0475, "maturity": "2017-05-01", "dated_date": "2012-02-01"}
    flows = on(api, new, "2012-02-01", measures=["cash_flows"])["cash_flows"]
    assert (flows[0]["date"], flows[0]["amount"]) == ("2012-05-02", approx(1.174451, abs=1e-6))
    for day, price, percent, accrued in (
        ("2024-06-14", 98, 4.730058, 0.52609),
        ("2026-04-14", 99, 4.617209, 1.99337),
    ):
        result = on(api, BTP, day, {"clean_price": price})
        assert (100 * result["yield"], result["accrued"]) == (approx(percent, abs=2e-4), accrued)


def test_a_money_market_yield_reinvests_its_coupon(api):
    bond = {"convention": "uk_gilt", "coupon": 0.03, "maturity": "2024-09-07"}
    request = {"yield_convention": "uk_money_market"}
    price = (1.5 * (1 + 0.05 * 186 / 365) + 101.5) / (1 + 0.05 * 280 / 365)
    assert on(api, bond | request, "2023-12-04", {"yield": 0.05})["dirty_price"] == approx(price)
    assert on(api, bond | request, "2023-09-01") == on(api, bond, "2023-09-01")


@pytest.mark.parametrize(
    "bond",
    [
        BTP,
        CANADA | {"coupon": 0.04, "maturity": "2031-06-01"},
        {"convention": "us_bill", "maturity": "2024-05-16"},
        {"convention": "us_bill", "maturity": "2025-01-23"},
        {"coupon": 0.04, "maturity": "2024-11-07", "yield_convention": "uk_money_market"},
        {"coupon": 0.04, "perpetual": True, "first_coupon": "2020-08-31", "day_count": "ACT/360"},
    ],
)
def test_duration_and_convexity_are_the_prices_slopes(api, bond):
    down, at, up = api.prices([{"bond": bond, "yield": 0.05 + h} for h in (-1e-5, 0, 1e-5)])
    low, price, high = (one["dirty_price"] for one in (down, at, up))
    assert at["modified_duration"] == approx((low - high) / (2e-5 * price), rel=1e-6)
    assert at["convexity"] == approx((low - 2 * price + high) / (1e-10 * price), rel=2e-4, abs=1e-4)
    assert api.price(bond, {"dirty_price": price})["yield"] == approx(0.05, abs=1e-12)


def test_a_bills_year_has_366_days_before_a_leap_day(api):
    bill = {"convention": "us_bill", "maturity": "2023-09-14"}
    result = on(
        api, bill, "2023-06-15", {"discount_rate": 0.05}, measures=["yield", "discount_rate"]
    )
    price = 100 * (1 - 0.05 * 91 / 360)
    assert result["yield"] == approx((100 / price - 1) * 366 / 91)
    assert on(api, bill, "2023-06-15", {"clean_price": price}, measures=["discount_rate"])[
        "discount_rate"
    ] == approx(0.05)
    assert code_of(on(api, BTP, "2023-06-15", {"discount_rate": 0.05})["error"]) == "not_a_bill"
    for wrong in ({"coupon": 0.01}, {"maturity": "2026-01-01"}):
        assert code_of(on(api, bill | wrong, "2023-06-15")["error"]) == "inconsistent_terms"


@pytest.mark.parametrize(
    ("date", "settlement"),
    [
        ("1995-06-02", "1995-06-09"),
        ("1995-06-07", "1995-06-12"),
        ("2017-09-01", "2017-09-07"),
        ("2017-09-05", "2017-09-07"),
        ("2024-05-24", "2024-05-29"),
        ("2024-05-28", "2024-05-29"),
    ],
)
def test_settlement_can_follow_the_trade_date(api, date, settlement):
    bond = {"coupon": 0.05, "maturity": "2030-01-15", "convention": "us_corporate_historical"}
    assert api.price(bond, PAR, date=date)["settlement"] == settlement
    assert api.price(bond | {"settlement_days": 0}, PAR, date=date)["settlement"] == date


def test_a_request_can_add_holidays(api):
    bonds = [
        {"coupon": 0.05, "maturity": "2024-03-20", "payment_roll": "following"} | own
        for own in ({}, {"calendar": "UK"})
    ]
    request = {
        "holidays": {"US": ["2024-03-18", "2024-03-20"]},
        "measures": ["settlement", "cash_flows"],
    }
    results = api.prices([{"bond": bond} | PAR for bond in bonds], **request)
    found = [(one["settlement"], one["cash_flows"][0]["date"]) for one in results]
    assert found == [("2024-03-19", "2024-03-21"), ("2024-03-18", "2024-03-20")]
    assert api.price(bonds[0], PAR)["settlement"] == "2024-03-18"


@pytest.mark.parametrize(
    ("name", "peer", "first"),
    [
        ("CA", ql.Canada(ql.Canada.Settlement), 1990),
        ("US", ql.UnitedStates(ql.UnitedStates.SOFR), 2018),
        ("JP", ql.Japan(), 2005),
        ("CH", ql.Switzerland(), 2000),
    ],
)
def test_calendars_agree_with_quantlib(name, peer, first):
    span = dt.date(first, 4, 2).toordinal(), dt.date(2060, 1, 1).toordinal()
    ours = set(open_days(business_days()[CALENDARS.index(name)], *span).tolist())
    days = map(dt.date.fromordinal, range(span[0], span[1] + 1))
    assert [
        day
        for day in days
        if (day.toordinal() in ours) != peer.isBusinessDay(ql.Date.from_date(day))
    ] == []
