"""Positions, a model for each item, and totals."""

import csv
import io

import numpy as np
import pytest
from pytest import approx

from app.core.pricing.measures import MEASURES
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.bonds import book
from tests.support.models import CALL_MODELS, HULL_WHITE, MODELS, hazard
from tests.support.tables import arrow_bytes, read_reply, table_of

BONDS = [
    {"id": "A1", "issuer": "A", "rating": "A", "seniority": "senior", "maturity": "2026-01-15"},
    {"id": "A2", "issuer": "A", "rating": "BBB", "seniority": "sub", "maturity": "2032-01-15"},
    {"id": "B1", "issuer": "B", "rating": "BBB", "maturity": "2050-01-15"},
    {"id": "C1", "issuer": "C", "maturity": "2033-01-15"},
]
NOTIONALS = {"A1": 2e6, "A2": -5e5, "B1": 1e6, "C1": 3e6}
WATERFALL = ["corp.{issuer}.{seniority}", "corp.{issuer}", "rating.{rating}"]
EVERY_MEASURE = [name for name in MEASURES if name != "scenarios"]


def store(api, name, parameters, as_of=DATE, **more):
    return api.post("/v1/models", {"name": name, "as_of": as_of, "parameters": parameters} | more)


def hold(api, date, notionals, **query):
    rows = [{"date": date, "id": bond, "notional": size} for bond, size in notionals.items()]
    return api.post("/v1/positions/fund", rows, **query)


def priced(api, **request):
    return api.post("/v1/prices", {"date": DATE, "positions": "fund", **request})


def load(api):
    api.post("/v1/bonds", [bond | {"coupon": 0.05} for bond in BONDS])
    hold(api, "2024-03-01", NOTIONALS)
    for name, level in {"corp.A.sub": 0.04, "corp.A": 0.01, "rating.BBB": 0.02}.items():
        store(api, name, hazard("face", level))
    store(api, "corp.B", hazard("face", 0.09), "2024-03-01")
    store(api, "corp.C", hazard("face", 0.09), "2024-03-18")


@pytest.mark.database
def test_a_dates_rows_are_the_whole_book_until_the_next(api):
    load(api)
    hold(api, "2024-03-14", {"A1": 1e6, "B1": 0})
    hold(api, "2024-03-20", {"C1": 7})

    def held(**request):
        reply = priced(api, model=CURVE, **request)
        return reply["positions_date"], {r["id"]: r["notional"] for r in reply["results"]}

    assert held(date="2024-03-13") == ("2024-03-01", NOTIONALS)
    assert held() == ("2024-03-14", {"A1": 1e6})
    assert held(positions_revision=1) == ("2024-03-01", NOTIONALS)

    assert codes(hold(api, "2024-03-14", {"C1": 5})) == ["positions_kept"]
    assert held()[1] == {"A1": 1e6, "C1": 5}
    replaced = hold(api, "2024-03-14", {"C1": 6}, replace=True)
    assert (replaced["corrected"], replaced["rows"], held()[1]) == (1, 6, {"C1": 6})
    assert hold(api, "2024-03-14", {"C1": 6})["revision"] == replaced["revision"]
    assert held(positions_revision=2)[1] == {"A1": 1e6}
    page = api.get("/v1/positions/fund", start="2024-03-14")["items"]
    assert [(row["date"], row["notional"]) for row in page] == [
        ("2024-03-14", 6),
        ("2024-03-20", 7),
    ]

    early = {"date": "2024-02-01", "positions": "fund", "model": CURVE}
    assert code_of(api.refused("/v1/prices", early)) == "no_data"
    hold(api, "2024-03-14", {"C1": 0})
    assert priced(api, model=CURVE)["totals"]["market_value"] == 0


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,000,000", "(250,000)"], [1e6, -25e4]),
        (["1.000.000", "-250.000"], [1e6, -25e4]),
        (["1 000 000,50", "250.000-"], [1000000.5, -25e4]),
        (["$1,250.5", "3,000"], [1250.5, 3000]),
        (["1000000.000", "250.000"], [1e6, 250]),
        (["1e6", "2'500"], [1e6, 2500]),
    ],
)
def test_amounts_as_people_write_them(api, cells, expected):
    text = "ISIN;Face amount\n" + "".join(f"B{n};{cell}\n" for n, cell in enumerate(cells))
    stored = api.post("/v1/positions/fund", text, date=DATE)
    assert [row["notional"] for row in stored["preview"]] == expected


@pytest.mark.parametrize(
    ("rows", "field"),
    [
        ("date;id;notional\n2024-03-15;A;250,000\n", "decimal_mark"),
        ("date;id;notional\n2024-03-15;A;100\n2024-03-15;A;100\n", "duplicates"),
        ("date;id;notional;side\n2024-03-15;A;100;short\n", "columns"),
        ("id;notional\nA;100\n", "date"),
    ],
)
def test_a_doubtful_file_of_positions_is_refused(api, rows, field):
    assert api.refused("/v1/positions/fund", rows)["field"] == field


def test_lots_can_be_added_up(api):
    text = "date,id,notional\n2024-03-15,A,100\n2024-03-15,A,100\n2024-03-15,A,-30\n"
    assert api.post("/v1/positions/fund", text, duplicates="sum")["preview"][0]["notional"] == 170


@pytest.mark.database
def test_the_waterfall_takes_the_first_fresh_model(api):
    load(api)
    newer = store(api, "corp.A", hazard("face", 0.011))
    *results, unmatched = priced(api, model_by=WATERFALL)["results"]
    assert [r["model_name"] for r in results] == ["corp.A", "corp.A.sub", "rating.BBB"]
    assert (results[0]["model"], results[0]["as_of"]) == (newer["id"], DATE)
    assert (code_of(unmatched["error"]), unmatched["error"]["tried"]) == ("no_model", ["corp.C"])

    fallen = priced(api, model_by=WATERFALL, model=CURVE, max_age_days=14)["results"]
    assert [r.get("model_name") for r in fallen[2:]] == ["corp.B", None]
    assert fallen[3]["model_price"] == api.price("C1", model=CURVE)["model_price"]
    stale = priced(api, model_by=["corp.{issuer}"])["results"][2]
    assert "corp.B (last state 2024-03-01)" in stale["error"]["detail"]
    bad = {"date": DATE, "positions": "fund", "model_by": ["corp.{isuer}"]}
    assert api.refused("/v1/prices", bad)["field"] == "model_by.0"


@pytest.mark.database
def test_an_items_own_model_comes_first_and_fails_alone(api):
    load(api)
    by_id = api.get("/v1/models/rating.BBB")["id"]
    own = ["corp.A.sub", by_id, hazard("face", 0.04), "absent", "corp.B", None]
    items = [{"bond": "A1", "model": model} for model in own]
    results = api.prices(items, model_by=WATERFALL)
    assert [r.get("model_name") or code_of(r["error"]) for r in results[:2] + results[3:]] == [
        *("corp.A.sub", "rating.BBB", "unknown_model", "stale_model", "corp.A")
    ]
    assert results[2]["model_price"] == approx(results[0]["model_price"], abs=1e-11)

    del items[2], results[2]
    table = api.post("/v1/prices", arrow_bytes(table_of(items)), date=DATE, model_by=WATERFALL)
    text = "bond,model\n" + "".join(f"A1,{item['model'] or ''}\n" for item in items)
    assert table["results"] == results
    assert api.post("/v1/prices", text, date=DATE, model_by=WATERFALL)["results"] == results
    assert api.prices(items * 40, model_by=WATERFALL) == results * 40


def assert_same(found, expected):
    if isinstance(expected, dict | list):
        assert len(found) == len(expected)
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_same(found[key], expected[key])
    else:
        assert found == (approx(expected, abs=2e-6) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("exercise", [{}, {"hull_white": HULL_WHITE}], ids=["worst", "optimal"])
def test_a_book_on_many_models_is_each_bond_on_its_own(api, exercise):
    """Hazard curves are valued together, whatever their knots, and every other kind beside them."""
    stacked = [
        hazard(of, *intensities) | more
        for of in ("face", "market", "treasury")
        for intensities, more in (
            ([0.02], {}),
            ([0.6, 0.1, 0.0], {}),
            ([0.01, 0.05, 3], {"knots": [0.013, 7.777]}),
            ([0.03], {"recovery": 0.1}),
            ([0.03], {"rates": MODELS["svensson"]}),
        )
    ]
    others = [MODELS[kind] for kind in ("zero_curve", "duffee", "merton", "callable_intensity")]
    marks = MODELS["evaluated"]["marks"]
    others += [MODELS["evaluated"] | {"marks": marks | {"curve": [s] * 10}} for s in (0.01, 0.02)]
    models, bonds = stacked + others, book(7)
    for number, model in enumerate(models):
        store(api, f"m{number}", model, issuer=f"I{number % 2}")
    items = [
        {"bond": bonds[place % 8] | {"issuer": "I0"}, "model": f"m{place % len(models)}"}
        | ({"clean_price": 88} if place % 3 else {})
        for place in range(3 * len(models))
    ]
    shifts = [{"issuer": "I0", "proportion": 0.2}]
    request = exercise | {"recovery": 0.4, "scenarios": [{"name": "s", "spread_shifts": shifts}]}
    together = api.prices(items, measures=EVERY_MEASURE, **request)
    for item, found in zip(items, together, strict=True):
        kind = api.get(f"/v1/models/{item['model']}")["kind"]
        if exercise and kind in CALL_MODELS:
            assert code_of(found["error"]) == "call_counted_twice"
            continue
        measures = set(EVERY_MEASURE)
        if kind != "hazard":
            measures -= {"cds_basis", "cs01_by_tenor", "cds_hedge"}
        if kind != "evaluated":
            measures -= {"model_price_low", "model_price_high", "quote_age_days"}
        if kind == "zero_curve":
            measures -= {"default_probability", "jump_to_default"}
            assert code_of(found["errors"]["jump_to_default"]) == "no_credit_model"
        plain = {name: value for name, value in item.items() if name != "model"}
        (alone,) = api.prices([plain], model=item["model"], measures=list(measures), **request)
        alone.pop("errors", None)
        assert_same({name: found[name] for name in alone}, alone)


def test_a_bond_without_a_quote_is_marked_on_its_model_and_says_so(api):
    load(api)
    api.post("/v1/quotes/q", [{"date": DATE, "id": "A1", "clean_price": 99}])
    quoted, marked, *_ = priced(api, quotes="q", model_by=WATERFALL)["results"]
    assert (quoted["clean_price"], codes(quoted)) == (99, [])
    assert (marked["clean_price"], codes(marked)) == (approx(marked["model_price"]), ["not_quoted"])
    assert code_of(priced(api, quotes="q")["results"][1]["error"]) == "no_quote"


def test_totals_by_group_are_the_sums_and_means_of_the_results(api):
    load(api)
    hold(api, "2024-03-01", {"unknown": 9e9})
    labels = ["rating", "model_name", "maturity_bucket"]
    reply = priced(
        api,
        model_by=WATERFALL,
        model="corp.A",
        totals_by=labels,
        include=["rating", "maturity_bucket"],
        measures=["yield", "z_spread", "modified_duration", "dv01", "key_rate_dv01"],
        scenarios=[{"name": "up", "rate_shift": 0.01}],
    )
    assert list(reply["totals_by"]["maturity_bucket"]) == ["1-3Y", "7-10Y", "20Y+", "?"]
    groups = [(reply["totals"], reply["results"])] + [
        (total, [r for r in reply["results"] if r.get(label, "?") == value])
        for label in labels
        for value, total in reply["totals_by"][label].items()
    ]
    for total, members in groups:
        results = [r for r in members if "error" not in r]
        assert (total["items"], total["failed"]) == (len(results), len(members) - len(results))
        if not results:
            continue
        values, faces = (np.array([r[n] for r in results]) for n in ("market_value", "notional"))
        assert (total["market_value"], total["currency"]) == (approx(values.sum()), "USD")
        for name in ("yield", "z_spread", "modified_duration"):
            assert total[name] == approx(values @ [r[name] for r in results] / values.sum())
        sums = [total["dv01"], total["key_rate_dv01"]["2Y"], total["scenarios"]["up"]]
        terms = [
            (r["dv01"], r["key_rate_dv01"]["2Y"], r["scenarios"]["up"]["change"]) for r in results
        ]
        assert sums == approx(faces @ terms / 100)


def test_two_currencies_are_never_added(api):
    euro = {"coupon": 0.03, "maturity": "2030-01-15", "convention": "eur", "rating": "A"}
    bonds = [euro, euro | {"convention": "us_corporate"}, euro | {"rating": "BB"}]
    items = [{"bond": bond, "clean_price": 95, "notional": 100} for bond in bonds]
    request = {"date": DATE, "items": items}
    assert code_of(api.refused("/v1/prices", request)) == "currency_mismatch"
    reply = api.post("/v1/prices", request | {"totals_by": ["rating"]})
    by = reply["totals_by"]
    for mixed in (reply["totals"], by["rating"]["A"]):
        assert {mixed[name] for name in ("currency", "notional", "market_value", "yield")} == {None}
    assert (by["rating"]["BB"]["currency"], by["currency"]["EUR"]["notional"]) == ("EUR", 200)


def test_a_hedged_book_has_no_mean_and_a_failed_term_no_sum(api):
    bond = {"coupon": 0.05, "maturity": "2030-01-15"}
    called = bond | {"calls": [{"date": "2026-01-15", "price": 100}], "sector": "called"}
    items = [
        {"bond": b, "clean_price": 95, "notional": n} for b, n in ((bond, 1e6), (called, -1e6))
    ]
    request = {"date": DATE, "items": items, "model": CURVE, "totals_by": ["sector"]}
    reply = api.post("/v1/prices", request | {"measures": ["yield", "option_value"]})
    assert (reply["totals"]["yield"], reply["totals"]["option_value"]) == (None, None)
    assert [total["option_value"] for total in reply["totals_by"]["sector"].values()] == [0, None]


def test_spreads_shift_by_label_in_size_or_in_proportion(api):
    load(api)
    shifts = [{"rating": "BBB", "shift": 0.005}, {"issuer": ["A", "C"], "proportion": 0.5}]
    scenario = {"name": "s", "spread_shift": 0.001, "spread_shifts": shifts}
    results = priced(api, model="corp.A", scenarios=[scenario])["results"]
    for result, (size, share) in zip(
        results, [(0, 0.5), (0.005, 0.5), (0.005, 0), (0, 0.5)], strict=True
    ):
        spread = result["z_spread"] * (1 + share) + size + 0.001
        expected = api.price(result["id"], {"z_spread": spread}, model=CURVE)["clean_price"]
        assert (result["scenarios"]["s"]["clean_price"], codes(result)) == (approx(expected), [])
    mistyped = {"name": "s", "spread_shifts": [{"rating": "Baa", "shift": 0.005}]}
    results = priced(api, model="corp.A", scenarios=[mistyped])["results"]
    assert codes(results[0]) == ["scenario_unmatched"]


def test_terms_are_included_in_every_format(api):
    bond = {"coupon": 0.0, "maturity": "2030-01-15", "convention": "eur", "end_of_month": False}
    stated = bond | {
        "frequency": 1,
        "currency": "EUR",
        "settlement_days": 2,
        "day_count": "ACT/ACT",
    }
    items = [{"bond": bond, "yield": 0.03}, {"bond": bond}, {"bond": "absent", "yield": 0.03}]
    request = {"date": DATE, "items": items, "include": [*stated, "issuer", "dated_date"]}
    good, unquoted, unknown = api.post("/v1/prices", request)["results"]
    for result in (good, unquoted):
        assert {name: result[name] for name in request["include"] if name in result} == stated
    assert unknown.keys() == {"id", "error"}
    table, _ = read_reply(api.send("/v1/prices", request, format="arrow"))
    assert list(map(str, table["maturity"].to_pylist())) == ["2030-01-15", "2030-01-15", "None"]
    row, *_ = csv.DictReader(io.StringIO(api.send("/v1/prices", request, format="csv").text))
    assert (row["coupon"], row["maturity"], row["end_of_month"]) == ("0.0", "2030-01-15", "false")


def test_a_selection_says_what_it_left_out(api):
    load(api)
    calls = [{"date": "2026-01-15", "price": 100}]
    more = [{"id": "old", "maturity": "2020-01-15"}, {"id": "call", "calls": calls}]
    api.post("/v1/bonds", [{"coupon": 0.05, "maturity": "2030-01-15"} | bond for bond in more])
    selection = {"callable": False, "min_years": 3, "max_years": 20}
    reply = api.post("/v1/prices", {"date": DATE, "model": CURVE, "bonds": selection})
    assert reply["bonds_left_out"] == {"callable": 1, "matured": 1, "min_years": 1, "max_years": 1}
    assert len(reply["results"]) == 2
