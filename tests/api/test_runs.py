"""The end-of-day run."""

import csv
import io
import json

import pytest
from pytest import approx

from app.core.models.paths import flattened
from app.core.pricing.measures import MEASURES
from tests.support.api import CURVE, DATE, code_of
from tests.support.bonds import book
from tests.support.closes import CLOSE, CURVE_STEP, DAYS, FIT, PRICES, load_desk
from tests.support.markets import FUND_CLOSE, load_fund
from tests.support.models import EVALUATED, HULL_WHITE, MODELS
from tests.support.tables import read_reply


def results_of(api, run, **query):
    return api.http.get(f"/v1/runs/{run['id']}/results", params=query)


def found(api, run):
    return [(one["id"], one["code"]) for one in api.exceptions(run)]


def requote(api, date, **prices):
    api.post(
        "/v1/quotes/q",
        [{"date": date, "id": i.replace("_", "-"), "clean_price": p} for i, p in prices.items()],
    )


@pytest.mark.database
def test_a_close_in_parts_is_one_price_request_on_the_data_that_it_pinned(api, api_with):
    load_desk(api)
    api.post("/v1/bonds", [api.get("/v1/bonds/I0-1") | {"sector": "Banks"}])
    prices = PRICES | {
        "measures": ["yield", "key_rate_dv01", "cash_flows"],
        "totals_by": ["issuer", "maturity_bucket"],
    }
    prices |= {
        "include": ["maturity"],
        "scenarios": [{"name": "s", "spread_shifts": [{"issuer": "I3", "shift": 0.01}]}],
    }
    small = api_with(max_items=7, max_work=10)
    first = small.run(**CLOSE | {"prices": prices})
    assert (first["status"], first["items"], first["exceptions"]) == ("succeeded", 25, {})
    assert [step["groups"] for step in first["steps"][2:]] == [{"succeeded": 4}] * 2
    assert first["steps"][2]["models"]["corp.I0"] == api.get("/v1/models/corp.I0")["id"]
    live = api.post("/v1/prices", prices | {"date": DATE})
    stored = results_of(api, first).json()
    assert stored["results"] == live["results"]
    for totals in (first, stored):
        for name in ("totals", "totals_by"):
            assert flattened(totals[name]) == approx(flattened(live[name]))
    assert list(first["totals_by"]["maturity_bucket"]) == list(live["totals_by"]["maturity_bucket"])

    second = small.post("/v1/runs", CLOSE | {"prices": prices})
    requote(api, DATE, I0_0=50)
    api.post("/v1/bonds", [api.get(f"/v1/bonds/I0-{n}") | {"coupon": 0.2} for n in (0, 1)])
    api.post("/v1/positions/p", [{"date": DATE, "id": "I0-0", "notional": 1}])
    api.post("/v1/yields/zero", [{"date": DATE, "tenor": 5, "yield": 0.09}])
    second = small.finished(second["id"])
    again = results_of(api, second).json()["results"]
    assert [one | {"model": ""} for one in again] == [
        one | {"model": ""} for one in live["results"]
    ]
    assert second["inputs"] == {
        "revision": 1,
        "positions_revision": 1,
        "fixings_revisions": {},
        "bonds_revision": 2,
    }
    assert [job["kind"] for job in api.get("/v1/calibrations")["items"]].count("zero_curve") == 2
    assert len(api.get("/v1/calibrations")["items"]) == 6


def test_results_read_back_in_every_format_and_by_page(api, api_with):
    for name in ("hazard face", "duffee", "zero_curve", "evaluated"):
        api.post("/v1/models", {"name": name, "as_of": DATE, "parameters": MODELS[name]})
    models = ["hazard face", "duffee", "zero_curve", "absent", "evaluated", EVALUATED]
    items = [
        {
            "bond": bond | {"id": f"B{n}", "currency": "EUR" if n == 9 else "USD"},
            "model": models[n // 3 % 6],
            "notional": 1e3 * n,
        }
        for n, bond in enumerate(book(1) + book(2) + book(3)[:3])
    ]
    prices = {
        "items": [*items, {"bond": "absent"}],
        "hull_white": HULL_WHITE,
        "include": ["coupon", "maturity", "perpetual"],
    }
    prices["measures"] = [name for name in MEASURES if name not in ("scenarios", "expected_life")]
    run = api_with(max_items=25).run(name="mixed", date=DATE, prices=prices)
    assert (run["status"], run["steps"][0]["groups"]) == ("succeeded", {"succeeded": 1})
    run = api_with(max_items=4).run(name="mixed", date=DATE, prices=prices)

    def live(form):
        return api.send("/v1/prices", prices | {"date": DATE}, format=form)

    expected = live("json").json()
    whole = results_of(api, run).json()
    assert (whole["results"], whole["failed"], whole["next_cursor"]) == (
        expected["results"],
        expected["failed"],
        None,
    )
    assert flattened(whole["totals"]) == approx(flattened(expected["totals"]))
    pages, cursor = [], {}
    while cursor is not None:
        page = results_of(api, run, limit=3, **cursor).json()
        pages, cursor = (
            pages + page["results"],
            page["next_cursor"] and {"cursor": page["next_cursor"]},
        )
    assert pages == expected["results"]
    for form in ("arrow", "parquet"):
        ours, theirs = (
            read_reply(one)[0] for one in (results_of(api, run, format=form), live(form))
        )
        assert (
            flattened(ours.to_pylist()).items()
            >= {p: v for p, v in flattened(theirs.to_pylist()).items() if v is not None}.items()
        )
    ours, theirs = (
        list(csv.DictReader(io.StringIO(one.text)))
        for one in (results_of(api, run, format="csv"), live("csv"))
    )
    assert ours == theirs
    page = results_of(api, run, format="csv", limit=5, cursor=2)
    assert (page.headers["Obligor-Next-Cursor"], page.text.count("\n")) == ("7", 6)
    assert api.exceptions(run)[0]["code"] == "no_mark"


@pytest.mark.database
def test_exceptions_over_three_days(api):
    quoted = load_desk(api)
    requote(api, DAYS[0], I3_0=45)
    first = api.run(**CLOSE | {"date": DAYS[0]})
    assert found(api, first)[0] == ("I3-0", "far_from_peers")
    requote(api, DAYS[0], I3_0=quoted[DAYS[0]]["I3-0"])
    api.run(**CLOSE | {"date": DAYS[0]})
    assert found(api, api.run(**CLOSE | {"date": DAYS[1]})) == []

    requote(
        api,
        DATE,
        I0_2=quoted[DATE]["I0-2"] - 20,
        I1_3=quoted[DAYS[1]]["I1-3"],
        I3_0=quoted[DATE]["I3-0"] - 5,
    )
    api.delete("/v1/quotes/q", id="I2-1", start=DAYS[1])
    last = api.run(**CLOSE)
    assert set(found(api, last)[:2]) == {("I0-2", "far_from_model"), ("I0-2", "jump")}
    assert found(api, last)[2] == ("I3-0", "jump")
    assert set(found(api, last)[3:]) == {("I1-3", "stale_quote"), ("I2-1", "stale_quote")}
    (far,) = api.get(f"/v1/runs/{last['id']}/exceptions", code="far_from_model")["items"]
    assert (far["size"], far["amount"]) == approx((20, -30_000), rel=1e-3)
    page = api.get(f"/v1/runs/{last['id']}/exceptions", limit=2, cursor=2)
    assert (page["items"], page["next_cursor"]) == (api.exceptions(last)[2:4], "4")

    marks = api.get("/v1/bonds/I2-1/marks", name="close", limit=3)
    assert [(one["date"], one["is_quoted"]) for one in marks["items"]] == [
        (DATE, False),
        (DAYS[1], True),
        (DAYS[0], True),
    ]
    assert marks["items"][0]["clean_price"] == approx(quoted[DATE]["I2-1"], abs=1e-3)
    assert [
        one["run"] for one in api.get("/v1/bonds/I2-1/marks", cursor=marks["next_cursor"])["items"]
    ] == [first["id"]]
    assert [one["date"] for one in api.get("/v1/runs", start=DAYS[1])["items"]] == [DATE, DAYS[1]]


def test_a_wrong_curve_an_old_model_and_a_poor_fit(api):
    quoted = load_desk(api)
    api.run(**CLOSE | {"date": DAYS[1]})
    api.delete("/v1/quotes/q", id="I3-0", start=DATE)
    api.post(
        "/v1/yields/zero",
        [
            {"date": DATE, "tenor": t, "yield": r - 0.005}
            for t, r in zip(CURVE["tenors"], CURVE["zero_rates"], strict=True)
        ],
    )
    requote(api, DATE, **{f"I0_{n}": quoted[DATE][f"I0-{n}"] + 5 * (-1) ** n for n in range(8)})
    run = api.run(
        **CLOSE
        | {
            "calibrations": [
                CURVE_STEP,
                FIT | {"name": "corp", "group_by": "issuer", "loss": "squared"},
            ]
        }
    )
    by_code = {code: bond for bond, code in found(api, run)}
    assert (by_code["market_jump"], by_code["stale_model"], by_code["poor_fit"][:2]) == (
        None,
        "I3-0",
        "I0",
    )


def test_a_failed_issuer_falls_back_and_not_to_yesterday_s_curve(api):
    load_desk(api)
    api.run(**CLOSE | {"date": DAYS[1]})
    issuers = {
        "kind": "black_cox",
        "name": "corp",
        "rates": "govt",
        "quotes": "q",
        "recovery": 0.4,
        "group_by": "issuer",
    }
    run = api.run(**CLOSE | {"calibrations": [*CLOSE["calibrations"][:2], issuers]})
    assert (run["status"], run["steps"][2]["groups"]) == (
        "succeeded",
        {"succeeded": 3, "failed": 1},
    )
    assert results_of(api, run).json()["results"][-1]["model_name"] == "market"
    assert {("I3-0", "fit_failed"), ("I3-0", "fallback_model")} <= set(found(api, run))

    needs_it = FIT | {"name": "late", "prior": "corp.I3"}
    hazards = FIT | {"name": "corp", "group_by": "issuer", "recovery": "fit", "loss": "squared"}
    failed = api.run(**CLOSE | {"calibrations": [CURVE_STEP, hazards, needs_it]})
    assert (failed["status"], failed["error"]["field"]) == ("failed", "calibrations.2")


def test_a_failed_curve_fails_the_run_and_names_the_step(api):
    load_desk(api)
    old = CURVE_STEP | {"date": DAYS[0]}
    run = api.run(
        **CLOSE | {"calibrations": [old, FIT | {"name": "market", "max_age_days": 1}, CURVE_STEP]}
    )
    assert (code_of(run["error"]), code_of(run["error"]["cause"])) == ("step_failed", "stale_model")
    assert "calibrations.1 (market) failed" in run["error"]["detail"]
    assert [step["status"] for step in run["steps"]] == [
        "succeeded",
        "failed",
        "cancelled",
        "cancelled",
    ]
    assert results_of(api, run).status_code == 409
    prices = {"positions": "p", "model": "govt", "max_age_days": 1}
    run = api.run(**CLOSE | {"calibrations": [old], "prices": prices})
    assert (run["error"]["field"], code_of(run["steps"][-1]["error"])) == ("prices", "stale_model")


def test_what_is_known_to_be_wrong_is_refused(api):
    load_desk(api)
    steps = CLOSE["calibrations"]
    for change, status, code, field in (
        ({"calibrations": steps[::-1]}, 404, "unknown_model", "calibrations.0.model"),
        (
            {"calibrations": [steps[0], steps[1] | {"quotes": "x"}]},
            404,
            "unknown_quotes",
            "calibrations.1.quotes",
        ),
        (
            {"calibrations": [*steps, FIT | {"rates": "market"}]},
            422,
            "wrong_kind",
            "calibrations.3.rates",
        ),
        (
            {"calibrations": [steps[0] | {"tenors": [4]}]},
            422,
            "unknown_tenor",
            "calibrations.0.tenors",
        ),
        (
            {"calibrations": [steps[0], steps[1] | {"knot": 1}]},
            422,
            "invalid_request",
            "calibrations.1.knot",
        ),
        ({"date": "2024-03-18"}, 422, "no_data", "calibrations.0.yields"),
        ({"prices": PRICES | {"positions": "x"}}, 404, "unknown_positions", "prices.positions"),
        ({"prices": PRICES | {"benchmark": "x"}}, 404, "unknown_model", "prices.model"),
        ({"prices": PRICES | {"benchmark": "market"}}, 422, "wrong_kind", "prices.benchmark"),
        ({"prices": PRICES | {"hull_white": "x"}}, 404, "unknown_model", "prices.model"),
        (
            {"prices": PRICES | {"model_by": ["crop.{issuer}"]}},
            404,
            "unknown_model",
            "prices.model_by",
        ),
    ):
        problem = api.refused("/v1/runs", CLOSE | change, status)
        assert (code_of(problem), problem["field"]) == (code, field)
    assert api.get("/v1/runs")["items"] == api.get("/v1/calibrations")["items"] == []


@pytest.mark.database
def test_a_run_is_submitted_once_and_can_be_cancelled(api):
    load_desk(api)

    def submit(body):
        return api.http.post("/v1/runs", json=body, headers={"Idempotency-Key": "k"})

    run = submit(CLOSE).json()
    assert (submit(CLOSE).json()["id"], submit(CLOSE | {"name": "other"}).status_code) == (
        run["id"],
        409,
    )
    assert api.send(f"/v1/calibrations/{run['id']}/cancel").status_code == 404
    api.advance(run["id"])
    cancelled = api.post(f"/v1/runs/{run['id']}/cancel")
    assert {cancelled["status"], *(step["status"] for step in cancelled["steps"])} == {"cancelled"}
    assert api.get("/v1/calibrations")["items"][0]["status"] == "cancelled"
    assert code_of(json.loads(api.http.get("/v1/runs/absent").text)) == "unknown_run"


def test_a_mistyped_price_in_the_real_book_comes_first_and_hardly_moves_the_others(api):
    load_fund(api)
    close = FUND_CLOSE | {
        "calibrations": [
            step | {"loss": "robust"} if step["kind"] == "hazard" else step
            for step in FUND_CLOSE["calibrations"]
        ]
    }
    clean = api.run(**close)
    assert (clean["failed"], sum(clean["exceptions"].values()) <= 15) == (0, True)
    api.post(
        "/v1/quotes/fund", [{"date": close["date"], "id": "US037833CR93", "clean_price": 49.776}]
    )
    again = close["calibrations"][1] | {"bonds": {"issuer": "AAPL"}}
    mistyped = api.run(**close | {"calibrations": [again]})
    assert api.exceptions(mistyped)[0]["id"] == "US037833CR93"
    before, after = (results_of(api, run).json()["results"] for run in (clean, mistyped))
    moves = [
        abs(a["model_price"] - b["model_price"]) / a["dv01"]
        for a, b in zip(before, after, strict=True)
        if a["id"] != "US037833CR93"
    ]
    assert max(moves) == approx(2.4, abs=0.1)


def test_a_floater_is_judged_by_its_spread_duration(api):
    load_desk(api)
    fixings = [{"date": f"2024-03-{day:02}", "tenor": "1D", "yield": 0.05} for day in range(1, 16)]
    api.post("/v1/yields/sofr", fixings, basis="fixing")
    floating = {"index": "sofr", "tenor": "1D", "margin": 0.006}
    api.post(
        "/v1/bonds",
        [
            {"id": f"F{n}", "issuer": "I0", "maturity": "2030-03-07", "floating": floating}
            for n in (0, 1)
        ],
    )
    api.post("/v1/positions/p", [{"date": DAYS[0], "id": f"F{n}", "notional": 1e6} for n in (0, 1)])
    for date, errors in zip(DAYS[1:], ([0, 0], [0.3, 3]), strict=True):
        api.run(**CLOSE | {"date": date})
        [fair] = api.prices(
            [{"bond": "F0"}], model="corp.I0", date=date, measures=["clean_price", "cs01"]
        )
        requote(api, date, **{f"F{n}": fair["clean_price"] - e for n, e in enumerate(errors)})
        run = api.run(**CLOSE | {"date": date})
    far, jump = sorted(api.exceptions(run), key=lambda one: one["code"])
    assert [(one["id"], one["code"]) for one in (far, jump)] == [
        ("F1", "far_from_model"),
        ("F1", "jump"),
    ]
    assert float(far["detail"].split()[-3]) == approx(3 / fair["cs01"], rel=0.05)
    assert jump["size"] == approx(3, rel=0.05)
