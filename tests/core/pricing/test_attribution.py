"""Profit between two dates, and under past moves."""

import csv
import datetime as dt
import io

import numpy as np
import pytest
from pytest import approx

from tests.support import bonds
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.bonds import schedule
from tests.support.markets import load_zero_rates
from tests.support.models import HULL_WHITE, hazard

START, MIDDLE, END = "2024-01-10", "2024-02-07", DATE
TWISTED = CURVE | {"zero_rates": [0.051, 0.047, 0.046, 0.047, 0.049]}
PLAIN = {"id": "A", "coupon": 0.06, "maturity": "2031-02-15", "settlement_days": 0}
REQUEST = {"start": START, "end": END, "benchmark": "govt", "max_age_days": 40}


def load_curves(api, end=TWISTED):
    for date, curve in ((START, CURVE), (END, end)):
        api.post("/v1/models", {"name": "govt", "as_of": date, "parameters": curve})


def explained(api, **request):
    reply = api.post("/v1/attribution", REQUEST | request)
    for one in (reply["totals"], *(one for one in reply["results"] if "error" not in one)):
        assert one["total"] == approx(one["carry"] + one["rates"] + one["spread"], abs=1e-7)
        assert one["rates"] == approx(sum(one["rates_by_tenor"].values()), abs=1e-7)
        assert one["total"] == approx(
            one["market_value"] - one["start_value"] + one["cash"] - one["trades"], abs=1e-5
        )
    return reply


def on_curve(date, curve, spread):
    """The plain bond's dirty price, by a direct sum."""
    days = [dt.date(year, month, 15) for year in range(2024, 2032) for month in (2, 8)][:-1]
    years = np.array([(day - dt.date.fromisoformat(date)).days / 365 for day in days])
    rates = np.interp(years, curve["tenors"], curve["zero_rates"]) + spread
    return (np.exp(-rates * years) * (years > 0)) @ (3 + 100 * (years == years[-1]))


def test_the_parts_by_direct_sums(api):
    load_curves(api)
    first, last = on_curve(START, CURVE, 0.015), on_curve(END, TWISTED, 0.02)
    item = {
        "bond": PLAIN,
        "notional": 1e6,
        "start_price": first - 3 * 145 / 180,
        "end_price": last - 0.5,
    }
    (one,) = explained(api, items=[item])["results"]
    carried, moved = on_curve(END, CURVE, 0.015), on_curve(END, TWISTED, 0.015)
    expected = [last + 3 - first, 3, carried + 3 - first, moved - carried, last - moved, 0]
    assert [
        one[name] / 1e4 for name in ("total", "cash", "carry", "rates", "spread", "trades")
    ] == approx(expected, abs=1e-8)
    assert [one["rates_by_tenor"][tenor] for tenor in ("15Y", "20Y", "30Y")] == [0, 0, 0]
    assert min(one["rates_by_tenor"], key=one["rates_by_tenor"].get) == "7Y"


@pytest.mark.parametrize("exercise", [{}, {"hull_white": HULL_WHITE}], ids=["worst", "optimal"])
def test_every_kind_of_bond_at_an_unchanged_spread_has_no_spread_profit(api, exercise):
    load_curves(api)
    bonds.load_fixings(api)
    later = "2024-03-14"
    api.post("/v1/models", {"name": "govt", "as_of": later, "parameters": CURVE})
    terms = [*bonds.book(5), *bonds.other_kinds(5)]

    def prices(date, curve):
        """A spread after exercise is an OAS, or else the same shift in the whole curve."""
        shifted = CURVE | {"zero_rates": [rate + 0.02 for rate in curve["zero_rates"]]}
        return [
            api.price(bond, {"oas": 0.02}, date=date, model=curve, **exercise).get("clean_price")
            if exercise or "floating" in bond
            else api.price(bond, date=date, model=shifted).get("clean_price")
            for bond in terms
        ]

    rows = [
        row
        for row in zip(terms, prices(later, CURVE), prices(END, TWISTED), strict=True)
        if all(row)
    ]
    items = [
        {"bond": b, "notional": 100, "start_price": first, "end_price": last}
        for b, first, last in rows
    ]
    reply = explained(api, items=items, start=later, **exercise)
    assert (reply["failed"], len(items) > 12) == (0, True)
    for item, one in zip(items, reply["results"], strict=True):
        assert one["spread"] == approx(0, abs=1e-5), item


def test_coupons_sinking_payments_maturities_and_calls(api):
    load_curves(api)
    api.post(
        "/v1/yields/index",
        [
            {"date": "2023-11-15", "tenor": "3M", "yield": 0.05},
            {"date": "2024-02-15", "tenor": "3M", "yield": 0.07},
        ],
        basis="fixing",
    )
    calls = {"calls": schedule(("2024-02-01", 101))}
    cases = {
        "sinks": (
            {
                "sinking_fund": [
                    {"date": "2023-08-15", "amount": 20},
                    {"date": "2024-02-15", "amount": 20},
                ]
            },
            28,
            75,
        ),
        "matures": ({"maturity": "2024-02-15"}, 103, 0),
        "called": (calls, 3 + 101 + 3 * 16 / 180, 0),
        "tendered": ({}, 104 + 3 * 166 / 180, 0),
        "ex-dividend": (
            {"maturity": "2031-03-20", "convention": "uk_gilt", "currency": "USD"},
            3,
            100,
        ),
        "floats": (
            {"coupon": None, "floating": {"index": "index", "tenor": "3M", "margin": 0.01}},
            6 * 92 / 360,
            100,
        ),
        "no coupon": ({"maturity": "2031-06-15"}, 0, 100),
    }
    items = [
        {"bond": PLAIN | {"id": name} | terms, "notional": 100, "start_price": 99, "end_price": 98}
        for name, (terms, _, _) in cases.items()
    ]
    called = {"called": "2024-03-01", "tendered": {"date": "2024-02-01", "price": 104}}
    results = explained(api, items=items, called=called)["results"]
    for one, (_, cash, left) in zip(results, cases.values(), strict=True):
        assert (one["cash"], one["notional"], one["trades"]) == approx((cash, left, 0), abs=1e-9), (
            one["id"]
        )
    problem = api.refused(
        "/v1/attribution", REQUEST | {"items": items, "called": {"sinks": MIDDLE}}
    )
    assert "has no call" in problem["detail"]


@pytest.mark.database
def test_trades_between_the_dates(api):
    load_curves(api)
    sinks = {"sinking_fund": [{"date": "2024-02-01", "amount": 25}], "maturity": "2031-02-01"}
    terms = {
        "kept": {},
        "sold": {},
        "bought": {},
        "halved": {},
        "sinks": sinks,
        "late": {},
        "unquoted": {},
        "lost": {},
    }
    terms["called"] = {"calls": schedule(("2024-02-01", 101))}
    api.post(
        "/v1/bonds",
        [PLAIN | {"id": name, "rating": "AB"[len(name) % 2]} | own for name, own in terms.items()],
    )
    books = {
        START: dict.fromkeys(
            ("kept", "sold", "halved", "sinks", "called", "unquoted", "lost"), 100
        ),
        MIDDLE: {"kept": 100, "bought": 100, "halved": 50, "sinks": 75, "unquoted": 200},
        END: {"kept": 100, "bought": 100, "halved": 50, "sinks": 75, "unquoted": 200, "late": 100},
    }
    api.post(
        "/v1/positions/p",
        [{"date": d, "id": i, "notional": n} for d, own in books.items() for i, n in own.items()],
    )
    lacking = {MIDDLE: ("called", "unquoted", "lost"), END: ("called", "sold", "lost")}
    prices = {START: 99, MIDDLE: 101, END: 98}
    api.post(
        "/v1/quotes/q",
        [
            {"date": d, "id": i, "clean_price": p}
            for d, p in prices.items()
            for i in terms
            if i not in lacking.get(d, ())
        ],
    )
    request = {"positions": "p", "quotes": "q", "totals_by": ["rating"], "include": ["rating"]}
    reply = explained(api, **request)
    by_id = {one["id"]: one for one in reply["results"]}
    first, middle, last = 99 + 3 * 145 / 180, 101 + 3 * 172 / 180, 98.5
    early, late = middle - first, last + 3 - middle
    expected = {
        "kept": early + late,
        "sold": early,
        "bought": late,
        "halved": early + late / 2,
        "late": 0,
        "unquoted": early + late,
    }
    expected["called"] = 101 + 3 * 166 / 180 - first
    assert {name: by_id[name]["total"] for name in expected} == approx(expected)
    assert [
        by_id[name]["trades"] for name in ("sold", "bought", "late", "sinks", "called")
    ] == approx([-middle, middle, last, 0, 0])
    assert (codes(by_id["called"]), codes(by_id["unquoted"])) == (["call_assumed"], ["trade_moved"])
    assert (code_of(by_id["lost"]["error"]), reply["totals"]["failed"]) == ("no_quote", 1)
    assert sum(own["total"] for own in reply["totals_by"]["rating"].values()) == approx(
        reply["totals"]["total"]
    )
    rows = list(
        csv.DictReader(
            io.StringIO(api.send("/v1/attribution", REQUEST | request, format="csv").text)
        )
    )
    assert float(rows[0]["rates_by_tenor.7Y"]) == reply["results"][0]["rates_by_tenor"]["7Y"]

    model = hazard("face", 0.02, rates="govt")
    api.post(
        "/v1/models", {"name": "r.A", "as_of": MIDDLE, "parameters": model, "max_age_days": 40}
    )
    modelled = {
        one["id"]: one for one in explained(api, **request, model_by=["r.{rating}"])["results"]
    }
    mark = api.price("lost", date=MIDDLE, model="r.A")["dirty_price"]
    assert (modelled["lost"]["total"], codes(modelled["lost"])) == (
        approx(mark - first),
        ["not_quoted"],
    )
    assert modelled["bought"] == by_id["bought"]


def load_history(api, count=301):
    dates = [
        day
        for n in range(600, -1, -1)
        if (day := dt.date.fromisoformat(DATE) - dt.timedelta(n)).weekday() < 5
    ][-count:]
    random = np.random.default_rng(0)
    rates = (0.04 + 5e-4 * random.normal(size=(count, 2)).cumsum(axis=0)).round(6)
    spreads = (0.01 * np.exp(0.02 * random.normal(size=(count, 1)).cumsum(axis=0))).round(6)
    load_zero_rates(api, "zero", dates, [2, 10], rates)
    load_zero_rates(api, "wide", dates, [5], spreads, basis="spread")
    return dates, rates, spreads[:, 0]


def test_value_at_risk_is_the_tail_of_the_same_moves_as_scenarios(api):
    dates, rates, spreads = load_history(api)
    calls = {"calls": schedule(("2026-02-15", 100))}
    items = [
        {"bond": PLAIN | {"rating": "A"} | calls, "clean_price": 99, "notional": 1e6},
        {"bond": PLAIN | {"rating": "B"}, "clean_price": 90, "notional": 2e6},
        {"bond": PLAIN | {"convention": "us_treasury"}, "clean_price": 105, "notional": -1e6},
    ]
    book = {
        "date": DATE,
        "items": items,
        "benchmark": CURVE,
        "hull_white": HULL_WHITE,
        "totals_by": ["rating"],
    }
    rules = [{"rating": "B", "spreads": "wide", "in_proportion": True}, {"spreads": "wide"}]
    found = api.post("/v1/value-at-risk", book | {"history": {"yields": "zero", "spreads": rules}})
    scenarios = [
        {
            "name": str(dates[n]),
            "rate_shifts": dict(zip(("2Y", "10Y"), rates[n] - rates[n - 1], strict=True)),
        }
        | {
            "spread_shifts": [
                {"rating": "A", "shift": spreads[n] - spreads[n - 1]},
                {"rating": "B", "proportion": spreads[n] / spreads[n - 1] - 1},
            ]
        }
        for n in range(51, 301)
    ]
    expected = api.post("/v1/prices", book | {"scenarios": scenarios})
    assert found["profits"] == approx(expected["totals"]["scenarios"], abs=0.5)
    for ours, total in (
        (found, expected["totals"]),
        (found["totals_by"]["rating"]["B"], expected["totals_by"]["rating"]["B"]),
    ):
        losses = sorted(-profit for profit in total["scenarios"].values())[::-1]
        tail = losses[2], (losses[0] + losses[1] + losses[2] / 2) / 2.5
        assert (ours["value_at_risk"], ours["expected_shortfall"]) == approx(tail, abs=0.5)
    assert (found["revisions"], codes(found)) == ({"zero": 1, "wide": 1}, [])

    api.calibrate(kind="zero_curve", name="govt", yields="zero", start=str(dates[0]))
    weekly = {"horizon": 5, "start": str(dates[100])}
    by_yields, by_curve = (
        api.post("/v1/value-at-risk", book | {"history": weekly | own})
        for own in ({"yields": "zero"}, {"curve": "govt"})
    )
    assert (by_curve["profits"], len(by_curve["profits"])) == (
        approx(by_yields["profits"], abs=0.01),
        196,
    )
    assert codes(by_curve) == ["spreads_held"]


def test_value_at_risk_says_what_it_lacks(api):
    dates, _, _ = load_history(api, 120)
    api.delete("/v1/yields/zero", start=str(dates[5]), end=str(dates[12]))
    items = [
        {"bond": PLAIN | {"calls": schedule(("2026-02-15", 100))}, "notional": 1e6},
        {"bond": "absent", "notional": 1},
    ]
    request = {"date": DATE, "items": items, "model": CURVE, "history": {"yields": "zero"}}
    found = api.post("/v1/value-at-risk", request)
    assert (found["failed"], found["failures"][0]["id"]) == (1, "absent")
    assert codes(found) == ["history_gaps", "spreads_held", "price_warnings"]
    for change, code in (
        ({"confidence": 0.999}, "too_few_observations"),
        ({"history": {"yields": "wide"}}, "wrong_basis"),
        ({"history": {"yields": "zero", "spreads": [{"spreads": "zero"}]}}, "wrong_basis"),
        ({"model": None}, "invalid_request"),
        ({"items": [{"bond": PLAIN | {"convention": "eur"}, "notional": 1}]}, "currency_mismatch"),
    ):
        assert code_of(api.refused("/v1/value-at-risk", request | change)) == code
