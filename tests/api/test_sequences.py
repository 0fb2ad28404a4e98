"""Faults that take a sequence of requests: a second day, a correction, or the wrong order."""

import pytest
from pytest import approx

from app.services.runs import parts
from tests.support.api import InlineClient, code_of, codes
from tests.support.bonds import schedule
from tests.support.models import HULL_WHITE

MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = (f"2025-06-0{day}" for day in range(2, 7))
BOND = {"coupon": 0.05, "maturity": "2035-03-15"}
FLAT = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.04]}
BOOK = {"positions": "p", "quotes": "q", "benchmark": FLAT}


def quote(api, date, **prices):
    rows = [{"date": date, "id": bond, "clean_price": price} for bond, price in prices.items()]
    return api.post("/v1/quotes/q", rows)


def hold(api, date, notionals, **options):
    rows = [{"date": date, "id": bond, "notional": face} for bond, face in notionals.items()]
    return api.post("/v1/positions/p", rows, **options)


def store(api, *ids, **terms):
    return api.post("/v1/bonds", [BOND | {"id": bond} | terms for bond in ids])


def close(api, date, **prices):
    run = api.run(name="close", date=date, prices=BOOK | prices)
    assert run["status"] == "succeeded", run["error"]
    return run


@pytest.mark.database
def test_positions_that_come_before_their_terms_are_held_once(api, backend):
    for date in (MONDAY, TUESDAY):
        hold(api, date, {"CUSIP": 1e6})
    store(api, "ISIN", aliases=["CUSIP"])
    for date, price in ((MONDAY, 97), (TUESDAY, 98), (WEDNESDAY, 100)):
        quote(api, date, ISIN=price)
    totals = api.post("/v1/attribution", BOOK | {"start": MONDAY, "end": WEDNESDAY})["totals"]
    assert (totals["trades"], totals["total"]) == (0, approx(30_278, abs=0.5))
    for face, corrected in ((1e6, 0), (3e6, 1)):
        reply = hold(api, TUESDAY, {"CUSIP": face})
        assert (reply["added"], reply["corrected"], reply["rows"], codes(reply)) == (
            0,
            corrected,
            2,
            [],
        )
        assert api.post("/v1/prices", BOOK | {"date": TUESDAY})["totals"]["notional"] == face


def test_a_bond_held_under_two_ids_counts_its_later_row_and_says_so(api):
    for name, face in (("CUSIP", 1e6), ("ISIN", 2e6), ("CUSIP", 3e6)):
        hold(api, MONDAY, {name: face})
    store(api, "ISIN", aliases=["CUSIP"])
    quote(api, MONDAY, CUSIP=97)
    for totals in (api.post("/v1/prices", BOOK | {"date": MONDAY}), close(api, MONDAY)):
        assert (totals["totals"]["notional"], list(totals["totals"]["warnings"])) == (
            3e6,
            ["held_twice"],
        )


@pytest.mark.database
def test_a_pinned_version_keeps_its_aliases(api, backend):
    quote(api, MONDAY, OLD=97, NEW=90)
    store(api, "A", aliases=["OLD"])
    request = {"date": MONDAY, "quotes": "q"}
    assert api.price("A", **request)["clean_price"] == 97
    store(api, "A", aliases=["NEW"])
    store(api, "B", aliases=["OLD"])
    items = [{"bond": "A", "bond_version": 1}, {"bond": "A"}, {"bond": "B"}]
    assert [one["clean_price"] for one in api.prices(items, revision=1, **request)] == [97, 90, 97]
    assert api.price("OLD", bonds_revision=1, **request)["id"] == "A"
    problem = api.refused("/v1/prices", request | {"bonds": {}, "bonds_revision": 4}, 404)
    assert problem["field"] == "bonds_revision"


def test_exceptions_are_the_same_at_any_part_size(api, monkeypatch):
    ids = [f"B{number:02}" for number in range(45)]
    store(api, *ids)
    hold(api, MONDAY, dict.fromkeys(reversed(ids), 1e6))
    quote(api, MONDAY, **dict.fromkeys(ids, 100))
    quote(api, TUESDAY, **dict.fromkeys(ids, 98.5))
    quote(api, WEDNESDAY, **dict.fromkeys(ids, 98.5) | dict.fromkeys(ids[27:], 96.5))
    found = []
    for size in (10_000, 20, 7):
        monkeypatch.setattr(parts, "_PLAIN_ITEMS", size)
        runs = [
            close(api, day, model=FLAT | {"zero_rates": [0.05]})
            for day in (MONDAY, TUESDAY, WEDNESDAY)
        ]
        assert [run["exceptions"].get("jump", 0) for run in runs] == [0, 0, 18]
        found.append(list(map(api.exceptions, runs)))
    assert found[0] == found[1] == found[2]


def test_an_item_s_outcome_does_not_depend_on_the_others(api):
    store(api, "A", "B")
    quote(api, MONDAY, B=97)
    for second in ({"bond": "B"}, {"bond": "B", "model": FLAT}):
        first, _ = api.prices([{"bond": "A"}, second], date=MONDAY, model=FLAT, quotes="q")
        assert code_of(first["error"]) == "no_quote"


def test_risk_and_hedges_state_what_they_read(api):
    store(api, "A")
    hold(api, MONDAY, {"A": 1e6})
    quote(api, MONDAY, A=97)
    curve = api.post("/v1/models", {"name": "govt", "as_of": MONDAY, "parameters": FLAT})["id"]
    rates = [
        {"date": f"2025-05-{day}", "tenor": 5, "yield": 0.04 + day / 1e4} for day in (27, 28, 29)
    ]
    api.post("/v1/yields/y", rates, basis="zero")
    request = BOOK | {"date": MONDAY, "benchmark": "govt"}
    risk = request | {"history": {"yields": "y"}, "confidence": 0.5}
    hedge = request | {"hedges": {"bonds": [{"bond": BOND, "clean_price": 99}]}}
    stated = {"positions_revision": 1, "revision": 1, "bonds_revision": 1, "benchmark": curve}
    stated["models"] = {"govt": {"id": curve, "as_of": MONDAY}}
    for route, body in (("prices", request), ("value-at-risk", risk), ("hedges", hedge)):
        assert stated.items() <= api.post(f"/v1/{route}", body).items()
    mistyped = risk | {"history": {"yields": "y", "revisions": {"yy": 1}}}
    assert "yy" in api.refused("/v1/value-at-risk", mistyped)["detail"]
    mistyped = request | {"fixings_revisions": {"yy": 1}}
    assert api.refused("/v1/prices", mistyped, 404)["field"] == "fixings_revisions"


def test_the_client_s_lists_take_a_limit(api):
    client = InlineClient(api)
    store(api, "A", "B", "C")
    for date in (MONDAY, TUESDAY):
        quote(api, date, A=97, B=98)
    assert [bond["id"] for bond in client.list_bonds(limit=2)] == ["A", "B"]
    assert [bond["id"] for bond in client.list_bonds(limit=20_000, cursor="A")] == ["B", "C"]
    assert [history["name"] for history in client.list_quotes(limit=1)] == ["q"]
    assert {row["date"] for row in client.read_quotes("q", limit=1)} == {MONDAY}


@pytest.mark.parametrize("filler", [None, 0, 5000])
def test_a_crossed_quote_is_flagged(api, filler):
    body = [{"date": MONDAY, "id": "A", "bid": 101, "ask": 99}]
    if filler is not None:
        others = "".join(f"{MONDAY},B{number},99.5,99.75\n" for number in range(filler))
        body = f"date,id,bid,ask\n{others}{MONDAY},A,101,99\n"
    assert "crossed_quote" in codes(api.post("/v1/quotes/q", body))


def test_an_empty_book_has_a_close(api):
    store(api, "A")
    for date, face in ((MONDAY, 1e6), (TUESDAY, 0)):
        hold(api, date, {"A": face})
        quote(api, date, A=97)
    close(api, MONDAY)
    totals = close(api, TUESDAY)["totals"]
    assert (totals["items"], totals["notional"], totals["market_value"]) == (0, 0, 0)
    run = api.run(name="none", date=TUESDAY, prices={"items": []})
    assert (run["status"], run["items"]) == ("succeeded", 0)
    for form in ("json", "csv", "arrow", "parquet"):
        assert api.http.get(f"/v1/runs/{run['id']}/results?format={form}").is_success


@pytest.mark.database
def test_a_replacement_counts_what_it_removes(api, backend):
    assert hold(api, MONDAY, {"A": 1, "B": 2, "C": 3})["removed"] == 0
    replies = [
        hold(api, MONDAY, {"A": 1}, replace=True, dry_run=dry) for dry in (True, False, False)
    ]
    assert [(one["removed"], one["rows"], one["revision"]) for one in replies] == [
        (2, 1, 2),
        (2, 1, 2),
        (0, 1, 2),
    ]
    assert len(api.get("/v1/positions/p", revision=1)["items"]) == 3


@pytest.mark.parametrize("more", [{}, {"benchmark": None, "hull_white": HULL_WHITE}])
def test_a_quoted_bond_with_no_model_is_marked_at_its_quote(api, more):
    store(api, "A", issuer="A")
    store(api, "B", "C", issuer="B")
    api.post("/v1/models", {"name": "corp.A", "as_of": MONDAY, "parameters": FLAT})
    hold(api, MONDAY, {"A": 1e6, "B": 1e6})
    quote(api, MONDAY, A=98, B=97)
    run = close(api, MONDAY, model_by=["corp.{issuer}"], **more)
    assert (run["failed"], run["totals"]["notional"]) == (0, 2e6)
    assert "no_mark" not in run["exceptions"]
    marked = api.get(f"/v1/runs/{run['id']}/results")["results"][1]
    assert (marked["clean_price"], codes(marked)) == (97, ["no_model"])
    unquoted = api.price("C", date=MONDAY, quotes="q", model_by=["corp.{issuer}"])
    assert code_of(unquoted["error"]) == "no_model"


def test_a_bond_that_matures_leaves_the_book(api):
    store(api, "LIVE")
    store(api, "SHORT", maturity=WEDNESDAY)
    hold(api, MONDAY, {"SHORT": 1e6, "LIVE": 2e6})
    quote(api, MONDAY, SHORT=100)
    for date, held in ((MONDAY, 3e6), (THURSDAY, 2e6), ("2025-07-02", 2e6)):
        quote(api, date, LIVE=97)
        run = close(api, date)
        assert (run["failed"], run["exceptions"], run["totals"]["notional"]) == (0, {}, held)
    stored, live = (
        api.get(f"/v1/runs/{run['id']}/results"),
        api.post("/v1/prices", BOOK | {"date": date}),
    )
    assert stored["bonds_left_out"] == live["bonds_left_out"] == {"matured": 1}
    assert stored["results"] == live["results"]
    hold(api, date, {"SHORT": 1e6})
    assert close(api, date)["exceptions"] == {"no_mark": 1}


def test_a_filter_that_goes_on_says_that_an_earlier_quote_was_corrected(api):
    store(api, "A", "B", issuer="X")
    for date in (MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY, "2025-06-09"):
        quote(api, date, B=97)
    quote(api, TUESDAY, A=98)
    fit = {"kind": "evaluated", "name": "marks", "rates": FLAT, "quotes": "q"}
    api.calibrate(**fit, end=THURSDAY)

    def warns(**request):
        return "history_changed" in codes(
            api.calibrate(**fit, parameters="marks", **request)["fit"]
        )

    assert not warns(end=FRIDAY)
    quote(api, TUESDAY, A=99)
    assert warns(end=FRIDAY)
    assert warns(end="2025-06-09")
    assert not warns(start=MONDAY, end=FRIDAY)
    assert not warns(end="2025-06-09")


def test_totals_say_how_much_of_the_book_has_each_warning(api):
    held = [BOND | {"calls_unknown": True}, BOND, BOND | {"calls": schedule(("2030-03-15", 100))}]
    items = [{"bond": bond, "clean_price": 97, "notional": 1e6} for bond in held]
    request = {
        "date": MONDAY,
        "model": FLAT,
        "hull_white": HULL_WHITE,
        "measures": ["option_value"],
    }
    reply = api.post("/v1/prices", request | {"items": items})
    warned = {"items": 1, "market_value": reply["results"][0]["market_value"]}
    assert reply["totals"]["warnings"] == {"calls_unknown": warned}


def test_a_corrected_close_is_not_checked_against_itself(api):
    store(api, "A")
    hold(api, MONDAY, {"A": 1e6})
    for price in (89, 98):
        quote(api, MONDAY, A=price)
        run = close(api, MONDAY)
    assert (run["previous"], run["exceptions"]) == (None, {})
