"""Sources, overrides, reruns, reviews, signatures, verification, and runs as inputs."""

import datetime as dt
import io
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest
from pytest import approx

from app.services.keys import create_key
from tests.support.api import code_of, codes
from tests.support.bonds import floating, load_fixings
from tests.support.markets import FUND_CLOSE, load_fund

MONDAY, TUESDAY = "2025-06-02", "2025-06-03"
FLAT = {"kind": "zero_curve", "tenors": [1, 40], "zero_rates": [0.04, 0.04]}
IDS = [f"{issuer}{years}" for issuer in "AB" for years in range(2, 8)]
FIT = {"kind": "hazard", "name": "corp", "rates": "govt", "quotes_by": ["desk", "vendor"]}
CLOSE = {
    "name": "close",
    "date": MONDAY,
    "calibrations": [
        {"kind": "zero_curve", "name": "govt", "yields": "y"},
        FIT | {"recovery": 0.4, "group_by": "issuer", "loss": "robust"},
    ],
    "prices": {
        "positions": "p",
        "quotes_by": ["desk", "vendor"],
        "overrides": "o",
        "model_by": ["corp.{issuer}"],
        "totals_by": ["price_source"],
    },
}


def terms(bond):
    return {"id": bond, "issuer": bond[0], "coupon": 0.05, "maturity": f"203{bond[1]}-03-15"}


def quote(api, name, date, **prices):
    api.post(
        f"/v1/quotes/{name}", [{"date": date, "id": i, "clean_price": p} for i, p in prices.items()]
    )


def override(api, bond, price, date=MONDAY, **more):
    api.post(
        "/v1/overrides/o",
        [{"date": date, "id": bond, "clean_price": price, "reason": "=why"} | more],
    )


def rerun(api, run):
    return api.finished(api.post(f"/v1/runs/{run['id']}/rerun")["id"])


def marks(api, run):
    return {one["id"]: one for one in api.get(f"/v1/runs/{run['id']}/results")["results"]}


def review_all(api, run):
    reviews = [
        {"id": one["id"], "code": one["code"], "note": "seen"} for one in api.exceptions(run)
    ]
    return reviews and api.post(f"/v1/runs/{run['id']}/reviews", reviews)


@pytest.fixture
def desk(api):
    """The desk quotes A2 alone, the vendor mistypes A5, and nobody quotes B7."""
    api.post("/v1/bonds", list(map(terms, IDS)))
    api.post("/v1/positions/p", [{"date": MONDAY, "id": bond, "notional": 1e6} for bond in IDS])
    for date, rate in ((MONDAY, 0.04), (TUESDAY, 0.041)):
        api.post(
            "/v1/yields/y",
            [{"date": date, "tenor": t, "yield": rate} for t in (1, 30)],
            basis="zero",
        )
        curve = FLAT | {"zero_rates": [rate, rate]}
        fair = api.prices(
            [{"bond": bond, "z_spread": 0.01} for bond in IDS], date=date, model=curve
        )
        prices = {one["id"]: one["clean_price"] for one in fair}
        quote(api, "trades", date, **prices)
        quote(api, "desk", date, A2=prices["A2"] + 0.01)
        quote(api, "vendor", date, **{bond: prices[bond] for bond in IDS[:-1]})
    quote(api, "vendor", MONDAY, A5=89)
    return api


def test_each_mark_says_where_it_came_from(desk):
    desk.post(
        "/v1/overrides/o", f"date,id,price,reason,until\n{MONDAY},A3,97.5,No trade,{TUESDAY}\n"
    )
    override(desk, "A4", 98)
    items = [{"bond": bond} for bond in ("A2", "A3", "A4", "A6")] + [{"bond": "B7", "model": FLAT}]
    items += [{"bond": "B2", "clean_price": 99}, {"bond": "A3", "yield": 0.05}]
    request = {"quotes_by": ["desk", "vendor"], "overrides": "o"}
    for date, third in ((MONDAY, "override"), (TUESDAY, "vendor")):
        found = [one["price_source"] for one in desk.prices(items, date=date, **request)]
        assert found == ["desk", "override", third, "vendor", "model", "item", "override"]
    for wrong in ({"reason": " "}, {"until": "2025-01-01"}):
        record = {"date": MONDAY, "id": "A2", "clean_price": 9, "reason": "x"} | wrong
        assert code_of(desk.refused("/v1/overrides/o", [record])) == "bad_rows"


@pytest.mark.database
def test_a_dealer_s_yields_and_spreads_are_quotes(api, backend):
    date = "2024-03-15"
    load_fixings(api)
    govt, floater = (
        terms("G4") | {"aliases": ["g"]},
        {"id": "F", "maturity": "2029-05-10"} | floating(),
    )
    api.post("/v1/bonds", [govt, floater, *map(terms, IDS[:4])])
    file = "id,price,yield,yield_to_worst,discount_margin,benchmark_spread,benchmark_bond\n"
    file += "G4,,4.25,,,,\nA2,99,,,,,\nA3,,,5.5,,,\nA4,,,,,110,g\nA5,,,,,120,gone\nF,,,,150,,\n"
    api.post("/v1/quotes/q", file, date=date)
    assert api.post("/v1/quotes/q", api.get("/v1/quotes/q")["items"])["unchanged"] == 6
    found = {
        one["id"]: one
        for one in api.prices(
            [{"bond": b} for b in ("A3", "A4", "A5", "F")],
            quotes="q",
            measures=["yield", "discount_margin"],
        )
    }
    assert [found["A3"]["yield"], found["A4"]["yield"], found["F"]["discount_margin"]] == approx(
        [0.055, 0.0535, 0.015]
    )
    assert "gone" in found["A5"]["error"]["detail"]
    fit = api.calibrate(kind="hazard", rates=FLAT, quotes="q", recovery=0.4, bonds={"issuer": "A"})
    assert fit["bonds"] == 3


@pytest.mark.database
def test_from_a_mistyped_price_to_a_restatement(desk, backend):
    first = desk.run(**CLOSE)
    assert {(one["id"], one["code"]) for one in desk.exceptions(first)} == {
        ("A5", "far_from_model"),
        ("B7", "stale_quote"),
    }
    assert {
        source: total["items"] for source, total in first["totals_by"]["price_source"].items()
    } == {"desk": 1, "model": 1, "vendor": 10}
    assert code_of(desk.refused(f"/v1/runs/{first['id']}/sign-off", {}, 409)) == "open_exceptions"
    wrong = [
        {"id": "A5", "code": "far_from_model", "note": "x"},
        {"id": "A2", "code": "jump", "note": "x"},
    ]
    desk.refused(f"/v1/runs/{first['id']}/reviews", wrong, 404)
    assert len(desk.get(f"/v1/runs/{first['id']}/exceptions", open=True)["items"]) == 2
    review_all(desk, first)

    override(desk, "A5", 99.4)
    second = rerun(desk, first)
    assert (second["supersedes"], [step["models"] for step in second["steps"]]) == (
        first["id"],
        [step["models"] for step in first["steps"]],
    )
    (change,) = desk.get(f"/v1/runs/{second['id']}/changes")["items"]
    assert change == {
        "id": "A5",
        "previous_clean_price": 89,
        "clean_price": 99.4,
        "amount": approx(104_000),
        "cause": "override",
    }
    (left,) = desk.get(f"/v1/runs/{second['id']}/exceptions", open=True)["items"]
    assert left["code"] == "override_far_from_quote"
    signed = desk.post(f"/v1/runs/{second['id']}/sign-off", {"tolerance": 2e5})
    assert (signed["official"], signed["sign_off"]["key"]) == (True, "local")
    assert code_of(desk.refused(f"/v1/runs/{second['id']}/reviews", wrong[:1], 409)) == "run_signed"

    quote(desk, "vendor", MONDAY, B3=marks(desk, first)["B3"]["clean_price"] + 0.05)
    desk.post("/v1/positions/p", [{"date": MONDAY, "id": "A2", "notional": 2e6}])
    desk.post("/v1/bonds", [terms("A3") | {"coupon": 0.0501}])
    third = rerun(desk, second)
    causes = {
        one["id"]: one["cause"] for one in desk.get(f"/v1/runs/{third['id']}/changes")["items"]
    }
    assert causes == {"B3": "quote", "B7": "model", "A2": "position", "A3": "terms"}
    review_all(desk, third)
    assert code_of(desk.refused(f"/v1/runs/{third['id']}/sign-off", {}, 409)) == "already_official"
    desk.post(f"/v1/runs/{third['id']}/sign-off", {"reason": "A late trade"})
    assert [run["id"] for run in desk.get("/v1/runs", official=True)["items"]] == [third["id"]]
    assert desk.get(f"/v1/runs/{second['id']}") == signed | {"official": False}
    rerun(desk, third)
    assert desk.run(**CLOSE | {"date": TUESDAY})["previous"] == third["id"]


def test_a_rerun_refits_only_what_changed_and_gives_a_full_run_s_marks(desk):
    first = desk.run(**CLOSE)
    quote(desk, "vendor", MONDAY, A5=99.4)
    quote(desk, "vendor", TUESDAY, B2=99)
    second, full = rerun(desk, first), desk.run(**CLOSE)
    before, after = (run["steps"][1]["models"] for run in (first, second))
    assert [before[name] == after[name] for name in ("corp.A", "corp.B")] == [False, True]
    assert [one["model_price"] for one in marks(desk, second).values()] == [
        one["model_price"] for one in marks(desk, full).values()
    ]
    desk.post("/v1/yields/y", [{"date": MONDAY, "tenor": 30, "yield": 0.045}])
    assert not set(rerun(desk, second)["steps"][1]["models"].values()) & set(after.values())


def test_an_old_override_and_a_crossed_quote_are_exceptions(desk):
    override(desk, "A5", 99.4, "2025-05-20", until=MONDAY)
    mid = desk.price("B2", date=MONDAY, quotes="vendor")["clean_price"]
    desk.post(
        "/v1/quotes/vendor", [{"date": MONDAY, "id": "B2", "bid": mid + 0.1, "ask": mid - 0.1}]
    )
    assert {"stale_override": 1, "crossed_quote": 1}.items() <= desk.run(**CLOSE)[
        "exceptions"
    ].items()


@pytest.mark.database
def test_of_signatures_that_race_one_stands(desk, backend):
    first = desk.run(**CLOSE)
    ids = [first["id"], *(rerun(desk, first)["id"] for _ in range(3))]
    with ThreadPoolExecutor(4) as pool:
        replies = list(
            pool.map(lambda run: desk.send(f"/v1/runs/{run}/sign-off", {"tolerance": 1e9}), ids)
        )
    assert sorted(reply.status_code for reply in replies) == [200, 409, 409, 409]
    assert len(desk.get("/v1/runs", official=True)["items"]) == 1


def test_who_writes_cannot_sign_and_who_signs_cannot_write(desk, api_with):
    path = f"/v1/runs/{desk.run(**CLOSE)['id']}"
    secrets = {
        scope: create_key(desk.context, scope, scope) for scope in ("read", "write", "approve")
    }
    http, review = api_with().http, [{"id": "B7", "code": "stale_quote", "note": "x"}]
    posts = [
        (f"{path}/reviews", review),
        (f"{path}/rerun", None),
        ("/v1/bonds", [terms("C2")]),
        (f"{path}/sign-off", {"tolerance": 1e9}),
    ]
    allowed = {
        scope: [
            http.post(route, json=body, headers={"Authorization": f"Bearer {secret}"}).status_code
            != 403
            for route, body in posts
        ]
        for scope, secret in secrets.items()
    }
    assert allowed == {
        "read": [False] * 4,
        "write": [True, True, True, False],
        "approve": [True, False, False, True],
    }


def test_marks_are_verified_and_tested_against_the_next_day(desk):
    run = desk.run(**CLOSE)
    path = f"/v1/runs/{run['id']}/verification"
    found = desk.get(path, against="trades")
    worst, true = found["items"][0], desk.price("A5", date=MONDAY, quotes="trades")["clean_price"]
    assert (worst["id"], worst["difference"], worst["amount"]) == (
        "A5",
        approx(89 - true),
        approx(1e4 * (89 - true)),
    )
    assert worst["difference_bp"] == approx(1e4 * (marks(desk, run)["A5"]["z_spread"] - 0.01))
    own = desk.get(path, against="vendor")
    assert (codes(own), own["totals_by"]["price_source"]["model"]["share_covered"]) == (
        ["not_independent"],
        0,
    )
    assert codes(desk.get(path, against="trades", date=TUESDAY)) == ["rates_held"]
    desk.calibrate(kind="zero_curve", name="govt", yields="y", date=TUESDAY)
    later = {
        one["id"]: one["difference"]
        for one in desk.get(path, against="trades", date=TUESDAY)["items"]
    }
    assert (later["B3"], later["A5"] < -9) == (approx(0, abs=1e-8), True)


def test_a_run_is_an_input_whatever_was_stored_since(desk):
    override(desk, "A5", 99.4)
    start = desk.run(**CLOSE)
    desk.post("/v1/bonds", [terms("A3") | {"coupon": 0.06}])
    desk.post(
        "/v1/positions/p", [{"date": TUESDAY, "id": bond, "notional": 2e6} for bond in IDS[1:]]
    )
    end = desk.run(**CLOSE | {"date": TUESDAY})
    desk.post("/v1/bonds", [terms(bond) | {"coupon": 0.09} for bond in IDS])
    quote(desk, "desk", MONDAY, B2=50)
    for model in desk.get("/v1/models")["items"]:
        desk.post(f"/v1/models/{model['id']}/retire")

    again = desk.post("/v1/prices", {"run": start["id"]})
    assert again["results"] == list(marks(desk, start).values())
    assert desk.refused("/v1/prices", {"run": start["id"], "quotes": "desk"})["field"] == "quotes"
    hedge = desk.post("/v1/hedges", {"run": start["id"], "hedges": {"bonds": [{"bond": "A4"}]}})
    assert hedge["bonds"][0]["notional"] < -1e7
    past = {"yields": "y", "end": TUESDAY}
    desk.post("/v1/yields/y", [{"date": "2025-05-30", "tenor": 1, "yield": 0.04}])
    risk = desk.post("/v1/value-at-risk", {"run": start["id"], "history": past, "confidence": 0.5})
    assert risk["market_value"] == approx(start["totals"]["market_value"])
    totals = desk.post("/v1/attribution", {"start_run": start["id"], "end_run": end["id"]})[
        "totals"
    ]
    values = [run["totals"]["market_value"] for run in (start, end)]
    assert [totals["failed"], totals["start_value"], totals["market_value"]] == approx(
        [0, *values], abs=0.005
    )
    assert totals["total"] == approx(
        values[1] - values[0] + totals["cash"] - totals["trades"], abs=0.005
    )


def test_the_workbook_has_real_figures_and_users_text_stays_text(desk):
    override(desk, "A5", 99.4)
    run = desk.run(**CLOSE)
    review_all(desk, run)
    book = openpyxl.load_workbook(
        io.BytesIO(desk.http.get(f"/v1/runs/{run['id']}/results?format=xlsx").content)
    )
    assert {sheet.title: sheet.freeze_panes for sheet in book} == dict.fromkeys(
        ("Marks", "Totals", "Exceptions", "Overrides", "Inputs"), "B2"
    )
    header, *rows = book["Marks"].values
    assert sum(row[header.index("market_value")] for row in rows) == approx(
        run["totals"]["market_value"]
    )
    bond, price, date, _, reason, *_ = book["Overrides"][2]
    assert (bond.value, price.value, date.value, reason.value, reason.data_type) == (
        "A5",
        99.4,
        dt.datetime.fromisoformat(MONDAY),
        "=why",
        "s",
    )
    assert [row[-1] for row in book["Exceptions"].values] == ["note", "seen", "seen"]


def test_the_real_fund_s_loop(api):
    load_fund(api)
    true = api.get("/v1/quotes/fund")["items"][7]
    api.post("/v1/quotes/fund", [true | {"clean_price": true["clean_price"] - 9}])
    first = api.run(**FUND_CLOSE | {"prices": FUND_CLOSE["prices"] | {"overrides": "o"}})
    assert true["id"] in [one["id"] for one in api.exceptions(first)[:3]]
    override(api, true["id"], true["clean_price"], true["date"])
    second = rerun(api, first)
    changes = api.get(f"/v1/runs/{second['id']}/changes")["items"]
    assert [(one["id"], one["cause"]) for one in changes] == [(true["id"], "override")]
    review_all(api, second)
    assert api.post(f"/v1/runs/{second['id']}/sign-off")["official"]
