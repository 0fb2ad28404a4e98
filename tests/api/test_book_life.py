"""Events, trades, exchange rates and an index, in each request that takes them."""

import csv
import datetime as dt
import io
from itertools import product

import numpy as np
import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.bonds import schedule
from tests.support.models import HULL_WHITE, hazard
from tests.support.resources import real_data

BEFORE, AFTER = "2024-03-12", "2024-03-20"
TERMS = {"coupon": 0.06, "maturity": "2030-06-15", "frequency": 2, "day_count": "30/360"}
BONDS = [
    TERMS | {"id": "A", "issuer": "ACME", "seniority": "senior", "rating": "B"},
    TERMS | {"id": "A2", "issuer": "ACME", "seniority": "junior", "rating": "B"},
    TERMS | {"id": "B", "issuer": "BOLT", "rating": "BB", "calls": schedule(("2023-06-15", 101))},
    TERMS | {"id": "C", "issuer": "CORE", "rating": "A", "maturity": "2040-06-15"},
    TERMS | {"id": "E", "issuer": "EURO", "rating": "A", "currency": "EUR"},
]
BOOK = {"date": DATE, "positions": "book", "quotes": "q", "benchmark": CURVE}
DEFAULT = """date,type,issuer,seniority,price
2024-03-14,Default,ACME,,30
2024-03-14,default,ACME,junior,10
"""
BLOTTER = """Trade Date,ID,B/S,Quantity,Price,Ticket
2024-03-15,B,S,500000,99.75,1
2024-03-15,B,Buy,100000,99.25,2
2024-03-13,C,B,100000,100.5,3
"""
RATES = "Date,USD,JPY,GBP,\n2024-03-15,1.1,160,0.88,\n2024-03-12,1.0,N/A,0.8,\n"


def hold(api, name, date=BEFORE, **notionals):
    api.post(
        f"/v1/positions/{name}",
        [{"date": date, "id": b, "notional": n} for b, n in notionals.items()],
    )


def quote(api, date, **prices):
    api.post("/v1/quotes/q", [{"date": date, "id": b, "clean_price": p} for b, p in prices.items()])


def by_id(reply):
    return {one["id"]: one for one in reply["results"]}


@pytest.fixture(autouse=True)
def _market(api):
    api.post("/v1/bonds", BONDS)
    hold(api, "book", A=1e6, A2=1e6, B=2e6)
    quote(api, BEFORE, A=80, A2=70, B=99, C=100, E=95)
    quote(api, DATE, A=32, B=99.5, C=101, E=96)
    api.post("/v1/events/e", DEFAULT)
    api.post("/v1/fx/x", RATES)


def test_a_defaulted_bond_is_flat_at_its_quote_or_its_events_price(api):
    measures = ["clean_price", "accrued", "yield", "dv01", "key_rate_dv01", "cash_flows", "vega"]
    request = BOOK | {
        "events": "e",
        "model": CURVE,
        "measures": measures,
        "hull_white": {"kappa": 0.03, "sigma": 0.01},
    }
    request["scenarios"] = [{"name": "up", "rate_shift": 0.01}]
    reply = api.post("/v1/prices", request)
    senior, junior, sound = reply["results"]
    assert (senior["market_value"], senior["price_source"]) == (320_000, "q")
    assert (junior["market_value"], junior["price_source"]) == (100_000, "recovery")
    assert [junior[name] for name in ("accrued", "yield", "dv01", "cash_flows")] == [0, None, 0, []]
    assert (codes(junior), reply["events_revision"]) == (["defaulted"], 1)
    totals = reply["totals"]
    assert totals["yield"] == approx(sound["yield"])
    assert totals["scenarios"]["up"] == approx(2e4 * sound["scenarios"]["up"]["change"])
    assert list(totals["cash_flows"].items())[:2] == [("2024-06", 60_000), ("2024-12", 60_000)]
    earlier = api.post("/v1/prices", BOOK | {"events": "e", "date": BEFORE})
    assert all(one["yield"] for one in earlier["results"])
    for form in ("csv", "parquet", "arrow"):
        flat = request | {"measures": [name for name in measures if name != "cash_flows"]}
        assert api.send("/v1/prices", flat, format=form).status_code == 200
    by_yield = api.price("A", {"yield": 0.2}, events="e")
    assert code_of(by_yield["error"]) == "defaulted"


def test_a_redemption_takes_its_share_of_a_position_once(api):
    event = {"date": "2024-03-14", "type": "redemption", "id": "B", "price": 101}
    api.post("/v1/events/e", [event | {"fraction": 0.25}])
    assert by_id(api.post("/v1/prices", BOOK | {"events": "e"}))["B"]["notional"] == 1.5e6
    hold(api, "book", DATE, B=1.5e6)
    assert by_id(api.post("/v1/prices", BOOK | {"events": "e"}))["B"]["notional"] == 1.5e6
    api.post("/v1/events/e", [event])
    reply = api.post("/v1/prices", BOOK | {"events": "e"})
    assert (reply["results"], reply["bonds_left_out"]) == ([], {"redeemed": 1})
    assert code_of(api.price("B", {"clean_price": 99}, events="e")["error"]) == "redeemed"
    assert api.post("/v1/prices", BOOK | {"events": "e", "events_revision": 2})["results"]


def test_a_close_suggests_the_events_that_it_lacks_and_fits_without_those_it_has(api):
    quote(api, AFTER, A=30, C=100)
    hold(api, "book", AFTER, A=1e6, B=1e6, C=1e6)
    api.post("/v1/models", {"name": "govt", "as_of": AFTER, "parameters": CURVE})
    fit = {"kind": "hazard", "name": "all", "quotes": "q", "rates": "govt"}
    fit["recovery"] = hazard("face", 0.01)["recovery"]
    prices = {"positions": "book", "quotes": "q", "model": "govt"}
    found = api.exceptions(api.run(name="close", date=AFTER, prices=prices))
    suspected = {(one["id"], one["code"]) for one in found if "suspected" in one["code"]}
    assert suspected == {("A", "default_suspected"), ("B", "call_suspected")}
    api.post("/v1/events/e", [{"date": AFTER, "type": "call", "id": "B", "price": 101}])
    run = api.run(name="close", date=AFTER, events="e", calibrations=[fit], prices=prices)
    assert (run["status"], run["totals"]["items"]) == ("succeeded", 2)
    assert [one for one in api.exceptions(run) if one["id"] in ("A", "B")] == []
    assert list(api.get("/v1/models/all")["inputs"]["bonds"]) == ["C"]


def test_the_loss_of_a_default_is_from_the_last_quote_before_it(api):
    quote(api, "2024-03-13", A=60)
    request = {"start": BEFORE, "end": DATE, "positions": "book", "quotes": "q", "events": "e"}
    found = by_id(api.post("/v1/attribution", request | {"benchmark": CURVE}))["A"]
    last = api.price("A", {"clean_price": 60}, date="2024-03-13")["dirty_price"]
    assert (found["default"], found["cash"]) == approx((1e4 * (30 - last), 0))


def test_a_blotter_may_have_sides_and_the_same_one_twice_adds_nothing(api):
    assert [api.post("/v1/trades/t", BLOTTER)["added"] for _ in range(2)] == [3, 0]
    sideless = BLOTTER.replace("B,S,", "B,,")
    assert "side" in api.refused("/v1/trades/t", sideless)["detail"]
    twice = "date,id,notional,price\n" + "2024-03-15,B,1000,99\n" * 2
    assert "reference" in api.refused("/v1/trades/t", twice)["detail"]
    hold(api, "book", DATE, A=5e5, B=1.6e6, C=1e5)
    request = {"start": BEFORE, "end": DATE, "positions": "book", "quotes": "q", "trades": "t"}
    found = by_id(api.post("/v1/attribution", request | {"benchmark": CURVE}))
    assert (found["B"]["trading"], codes(found["B"])) == (approx(1250 + 250), [])
    assert (codes(found["A"]), codes(found["C"])) == (["unexplained_trade"], ["marked_at_trade"])


def test_totals_are_converted_by_inverses_and_crosses_and_a_stale_rate_fails_its_items(api):
    hold(api, "both", C=1e6, E=1e6)
    request = BOOK | {"positions": "both", "fx": "x", "measures": ["dv01", "yield"]}
    for currency, rates in {"USD": [1, 1.1], "EUR": [1 / 1.1, 1], "GBP": [0.8, 0.88]}.items():
        reply = api.post("/v1/prices", request | {"reporting_currency": currency})
        results, totals = reply["results"], reply["totals"]
        assert [one["fx_rate"] for one in results] == approx(rates)
        values = np.array([one["market_value"] for one in results]) * rates
        assert (totals["currency"], totals["market_value"]) == (currency, approx(values.sum()))
        assert totals["yield"] == approx(values @ [one["yield"] for one in results] / values.sum())
        assert totals["dv01"] == approx(1e4 * np.dot([one["dv01"] for one in results], rates))
    quote(api, AFTER, C=100, E=100)
    stale = request | {"reporting_currency": "USD", "date": AFTER, "max_age_days": 3}
    reply = api.post("/v1/prices", stale)
    assert (code_of(by_id(reply)["E"]["error"]), reply["totals"]["failed"]) == ("no_fx_rate", 1)


def test_a_book_is_set_against_an_index_alike_in_prices_and_runs(api):
    hold(api, "book", DATE, A=1e6, B=2e6)
    hold(api, "index", B=1e8, C=1e8, E=1e8)
    request = BOOK | {
        "versus": "index",
        "totals_by": ["rating"],
        "measures": ["modified_duration", "cs01"],
    }
    assert code_of(api.refused("/v1/prices", request)) == "currency_mismatch"
    request |= {"fx": "x", "reporting_currency": "USD"}
    reply = api.post("/v1/prices", request)
    index = api.post("/v1/prices", request | {"positions": "index", "versus": None})["totals"]
    totals, groups = reply["totals"], reply["totals_by"]["rating"]
    scale = totals["market_value"] / index["market_value"]
    assert totals["active"]["cs01"] == approx(totals["cs01"] - scale * index["cs01"])
    assert totals["versus"]["modified_duration"] == approx(index["modified_duration"])
    assert sum(group["active"]["weight"] for group in groups.values()) == approx(0, abs=1e-12)
    assert (groups["A"]["weight"], groups["B"]["versus"]["weight"]) == (0, 0)
    run = api.run(name="close", date=DATE, prices=request)
    assert run["totals"] == totals
    assert api.get(f"/v1/runs/{run['id']}/results")["totals_by"]["rating"] == groups
    assert api.send(f"/v1/runs/{run['id']}/rerun").status_code == 202
    assert api.http.get(f"/v1/runs/{run['id']}/results", params={"format": "xlsx"}).is_success


def test_active_return_is_the_books_less_the_indexs(api):
    hold(api, "index", B=1e8, C=1e8)
    request = {"start": BEFORE, "end": DATE, "quotes": "q", "benchmark": CURVE, "events": "e"}
    book, index = (
        api.post("/v1/attribution", request | {"positions": n})["totals"] for n in ("book", "index")
    )
    reply = api.post("/v1/attribution", request | {"positions": "book", "versus": "index"})
    active = book["total"] / book["start_value"] - index["total"] / index["start_value"]
    assert reply["totals"]["active"]["return"] == approx(active)
    assert reply["totals"]["active"]["total"] == approx(active * book["start_value"])


def test_value_at_risk_takes_the_moves_of_quotes_and_of_exchange_rates(api):
    """Quotes that are made from known spreads give the risk that those spreads' history gives."""
    days = [str(dt.date(2024, 3, 11) - dt.timedelta(back)) for back in range(21)][::-1]
    draw = np.random.default_rng(1)
    rates, spreads, euros = (level + draw.normal(0, level / 40, 21) for level in (0.04, 0.02, 1.1))
    for name, basis, levels in (("y", "zero", rates), ("s", "spread", spreads)):
        rows = [{"date": d, "tenor": "5Y", "yield": y} for d, y in zip(days, levels, strict=True)]
        api.post(f"/v1/yields/{name}", rows, basis=basis, compounding="continuous")
    for day, rate, spread, euro in zip(days, rates, spreads, euros, strict=True):
        curve = {"kind": "zero_curve", "tenors": [5], "zero_rates": [rate]}
        quote(
            api,
            day,
            A=api.price("A", {"z_spread": spread}, date=day, benchmark=curve)["clean_price"],
        )
        api.post("/v1/fx/x", [{"date": day, "base": "EUR", "currency": "USD", "rate": euro}])
    quote(api, DATE, A2=90)
    hold(api, "index", A2=1e6)

    def risk(rule, **more):
        history = {"yields": "y", "spreads": [rule], "end": days[-1]}
        return api.post("/v1/value-at-risk", BOOK | {"history": history, "confidence": 0.9} | more)

    quote(api, DATE, B=99)
    known, quoted = risk({"spreads": "s"}, positions="index"), risk({"quotes": "q"}, versus="index")
    scale = quoted["market_value"] / known["market_value"]
    assert quoted["versus"]["value_at_risk"] == approx(scale * known["value_at_risk"])
    active = np.array(list(quoted["profits"].values())) - scale * np.array(
        list(known["profits"].values())
    )
    assert quoted["tracking_error"] == approx(active.std(ddof=1))
    assert "spreads_held" in codes(quoted)
    api.post(
        "/v1/bonds", [TERMS | {"id": "A", "issuer": "ACME"}, TERMS | {"id": "A2", "issuer": "X"}]
    )
    unrated = risk({"quotes": "q"}, versus="index")
    assert unrated["versus"] == approx(quoted["versus"])
    assert "unrated_peers" in codes(unrated)
    api.post("/v1/bonds", BONDS)
    in_euros = risk(
        {"quotes": "q"}, positions="index", events="e", fx="x", reporting_currency="EUR"
    )
    assert list(in_euros["profits"].values()) == approx(9e5 / 1.1 * (euros[:-1] / euros[1:] - 1))


def test_a_real_global_fund_adds_up_in_dollars_to_its_managers_value(api):
    folder = real_data("funds-2021-12-31")
    api.post("/v1/fx/ecb", (folder / "eurofxref-hist.csv").read_bytes())
    for fund in ("HYG", "GHYG"):
        api.post(f"/v1/holdings/{fund}", (folder / f"{fund}.csv").read_bytes())
    request = {
        "date": "2021-12-31",
        "fx": "ecb",
        "reporting_currency": "USD",
        "measures": ["duration_to_worst"],
    }
    totals = api.post("/v1/prices", request | {"positions": "GHYG", "quotes": "GHYG"})["totals"]
    table = (folder / "GHYG.csv").read_text("utf-8-sig").split("\n", 9)[9]
    bonds = [
        row for row in csv.DictReader(io.StringIO(table)) if row["Asset Class"] == "Fixed Income"
    ]
    theirs = sum(float(row["Market Value"].replace(",", "")) for row in bonds)
    assert totals["market_value"] == approx(theirs, rel=0.003)
    against = {
        "positions": "HYG",
        "quotes_by": ["HYG", "GHYG"],
        "versus": "GHYG",
        "totals_by": ["currency"],
    }
    by = api.post("/v1/prices", request | against)["totals_by"]["currency"]
    assert by["USD"]["active"]["weight"] > 0.2 > -0.2 > by["EUR"]["active"]["weight"]


def test_attribution_between_two_closes_inherits_their_events_rates_and_index(api):
    hold(api, "index", C=1e8, E=1e8)
    prices = {"positions": "book", "quotes": "q", "benchmark": CURVE, "events": "e"}
    prices |= {"fx": "x", "reporting_currency": "GBP", "versus": "index"}
    first, last = (api.run(name="close", date=day, prices=prices) for day in (BEFORE, DATE))
    totals = api.post("/v1/attribution", {"start_run": first["id"], "end_run": last["id"]})[
        "totals"
    ]
    change = last["totals"]["market_value"] - first["totals"]["market_value"]
    assert (totals["total"], totals["versus"]["items"]) == (approx(change), 2)
    assert totals["default"] < -8e5
    alone = api.post("/v1/prices", {"run": last["id"], "versus": "book"})["totals"]
    assert alone["active"]["market_value"] == approx(0, abs=1e-6)


def test_the_amounts_of_a_close_are_in_its_reporting_currency(api):
    hold(api, "both", A=1e6, E=1e6)
    prices = {"positions": "both", "quotes": "q", "fx": "x", "reporting_currency": "GBP"}
    run = api.run(name="close", date=DATE, prices=prices | {"benchmark": CURVE})
    (suspected,) = (one for one in api.exceptions(run) if one["code"] == "default_suspected")
    assert suspected["amount"] == approx(0.8 * 1e4)
    api.post(
        "/v1/quotes/other",
        [
            {"date": DATE, "id": "A", "clean_price": 31},
            {"date": DATE, "id": "E", "clean_price": 95},
        ],
    )
    checked = api.get(f"/v1/runs/{run['id']}/verification", against="other")["totals"]
    assert checked["amount"] == approx((0.8 + 0.88) * 1e4)
    quote(api, DATE, E=97)
    again = api.finished(api.post(f"/v1/runs/{run['id']}/rerun")["id"])
    (change,) = api.get(f"/v1/runs/{again['id']}/changes")["items"]
    assert change["amount"] == approx(0.88 * 1e4)


def test_an_event_of_an_issuer_that_no_bond_has_is_warned_of(api):
    event = {"date": AFTER, "type": "default", "price": 30}
    assert codes(api.post("/v1/events/e", [event | {"issuer": "BOLT"}])) == []
    for labels in ({"issuer": "Bolt"}, {"issuer": "ACME", "seniority": "sub"}):
        assert codes(api.post("/v1/events/e", [event | labels])) == ["unknown_bonds"]


def test_events_meet_optimal_exercise_in_an_attribution(api):
    tender = {"date": "2024-03-14", "type": "tender", "id": "B", "price": 103, "fraction": 0.5}
    api.post("/v1/events/e", [tender])
    request = {"start": BEFORE, "end": DATE, "positions": "book", "quotes": "q", "events": "e"}
    request["benchmark"] = CURVE
    plain = by_id(api.post("/v1/attribution", request))
    optimal = by_id(api.post("/v1/attribution", request | {"hull_white": HULL_WHITE}))
    assert plain["B"]["cash"] == approx(1e4 * (103 + 6 * 89 / 360))
    for bond, name in product(plain, ("total", "cash", "default")):
        assert optimal[bond][name] == approx(plain[bond][name])
