"""A book as a table, in and out, must come to what it does as JSON."""

import csv
import datetime as dt
import io
import json
import math
from decimal import Decimal

import pyarrow as pa
import pytest

from app.core.pricing.measures import MEASURES
from tests.support.api import CURVE, DATE, code_of
from tests.support.bonds import book
from tests.support.models import EXPLODING, HULL_WHITE, MODELS
from tests.support.tables import arrow_bytes, read_reply, table_of

FORMS = ("arrow", "file", "parquet")
EVERY_MEASURE = [name for name, m in MEASURES.items() if name != "scenarios" and m.needs != "marks"]
PLAIN = {"coupon": 0.05, "maturity": "2031-06-15"}
QUOTES = ({"clean_price": 96.25}, {"yield": 0.061}, {}, {"z_spread": 0.02}, {"dirty_price": 91})


def mixed_items(seed):
    return [
        {"bond": bond | {"id": f"B{n}", "issuer": "ACME"}, "notional": 1e6 * (n - 2)}
        | QUOTES[n % len(QUOTES)]
        for n, bond in enumerate(book(seed))
    ]


def flat(items):
    return [item["bond"] | {k: v for k, v in item.items() if k != "bond"} for item in items]


def priced(api, table, form="arrow", **query):
    return api.post("/v1/prices", arrow_bytes(table, form), date=DATE, **query)["results"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [flat, list], ids=["flat", "nested"])
def test_a_table_prices_as_its_json_does(api, form, shape):
    items = mixed_items(1) + mixed_items(2)
    request = {
        "model": MODELS["hazard face"],
        "hull_white": HULL_WHITE,
        "scenarios": [{"name": "up", "rate_shift": 0.01}, {"name": "wide", "spread_shift": 0.01}],
    }
    query = {name: json.dumps(request[name]) for name in ("model", "hull_white")}
    query["scenarios"] = list(map(json.dumps, request["scenarios"]))
    lists = {"date": DATE, "measures": EVERY_MEASURE, "key_rate_tenors": [2, "10Y"]}
    expected = api.post("/v1/prices", request | lists | {"items": items})
    assert expected["failed"] == 0
    body = arrow_bytes(table_of(shape(items)), form)
    assert api.post("/v1/prices", body, **query, **lists) == expected


@pytest.mark.parametrize("form", ["arrow", "parquet"])
def test_a_table_reply_holds_what_the_json_one_does(api, form):
    items = [*mixed_items(3), {"bond": "absent"}, {"bond": PLAIN | {"maturity": "2001-01-01"}}]
    request = {"date": DATE, "items": items, "model": MODELS["duffee"], "recovery": 0.4}
    request["measures"] = [name for name in EVERY_MEASURE if MEASURES[name].needs != "hazard"]
    expected = api.post("/v1/prices", request)
    table, fields = read_reply(api.send("/v1/prices", request, format=form))
    assert fields == {name: value for name, value in expected.items() if name != "results"}
    assert table.schema.field("settlement").type == pa.date32()
    rows = json.loads(json.dumps(table.to_pylist(), default=str))
    for row, result in zip(rows, expected["results"], strict=True):
        error, errors = result.pop("error", None), result.pop("errors", {})
        assert (row["error"] or {}).get("detail") == (error or {}).get("detail")
        assert {e["measure"]: e["type"] for e in row["errors"] or ()} == {
            name: problem["type"] for name, problem in errors.items()
        }
        assert {name: row[name] for name in result} == result
    assert fields["failed"] == 2
    assert any(row["errors"] for row in rows)


def test_a_reply_with_no_priced_row_keeps_its_columns(api):
    for items in ([], [{"bond": "absent"}]):
        request = {"date": DATE, "items": items, "measures": ["yield"]}
        accept = {"Accept": "application/vnd.apache.arrow.stream"}
        table, _ = read_reply(api.http.post("/v1/prices", json=request, headers=accept))
        assert (len(table), table.schema.field("yield").type) == (len(items), pa.float64())


def test_slices_with_and_without_failures_make_one_table(api):
    items = [{"bond": "absent"}] * 2600 + [{"bond": PLAIN | {"id": "X"}}] * 2600
    request = {"date": DATE, "items": items, "model": CURVE, "measures": ["key_rate_dv01"]}
    table, fields = read_reply(api.send("/v1/prices", request, format="parquet"))
    assert table["key_rate_dv01"].is_valid().to_pylist() == [False] * 2600 + [True] * 2600
    assert fields["failed"] == 2600


def test_a_csv_reply_holds_the_same_numbers_and_quotes_its_text(api):
    ids = ['a,"b"', "=1+1", "null"]
    items = [{"bond": PLAIN | {"id": name}, "clean_price": 90 + n} for n, name in enumerate(ids)]
    request = {"date": DATE, "items": [*items, {"bond": "absent"}], "model": CURVE}
    *results, failure = api.post("/v1/prices", request)["results"]
    text = api.send("/v1/prices", request, format="csv").text
    *rows, failed = csv.DictReader(io.StringIO(text, newline=""))
    assert [row["id"] for row in rows] == ['a,"b"', "'=1+1", "null"]
    for row, result in zip(rows, results, strict=True):
        numbers = {name: value for name, value in result.items() if isinstance(value, float)}
        assert {name: float(row[name]) for name in numbers} == numbers
    assert (failed["yield"], failed["error"]) == ("", failure["error"]["detail"])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("maturity", pa.array([dt.date(2031, 6, 15)])),
        ("maturity", pa.array([dt.date(2031, 6, 15)], pa.date64())),
        ("maturity", pa.array([dt.datetime.fromisoformat("2031-06-15")], pa.timestamp("ns"))),
        (
            "maturity",
            pa.array(
                [dt.datetime(2031, 6, 14, 15, tzinfo=dt.UTC)], pa.timestamp("s", "Asia/Tokyo")
            ),
        ),
        ("maturity", pa.array(["2031-06-15"], pa.large_string())),
        ("maturity", pa.array(["2031-06-15"], pa.string_view())),
        ("maturity", pa.array(["2031-06-15"]).dictionary_encode()),
        ("coupon", pa.array([Decimal("0.050")])),
        ("coupon", pa.array([0.05], pa.float32())),
        ("clean_price", pa.array([97], pa.uint8())),
        ("frequency", pa.array([2.0])),
        ("calls", pa.array([[]])),
        ("calls", pa.nulls(1)),
        ("make_whole", pa.nulls(1)),
        ("__index_level_0__", pa.array([7])),
    ],
)
def test_every_usual_type_reads_alike(api, name, column):
    table = pa.table({k: [v] for k, v in (PLAIN | {"clean_price": 97.0}).items()} | {name: column})
    assert priced(api, table) == [api.price(PLAIN, {"clean_price": 97})]


@pytest.mark.parametrize(
    ("name", "value", "code"),
    [
        ("cuopon", 0.05, "unknown_column"),
        ("convertible", True, "unsupported_term"),
        ("coupon", "0.05", "invalid_request"),
        ("coupon", True, "invalid_request"),
        ("maturity", 48014, "invalid_request"),
        ("day_count", 360, "invalid_request"),
        ("end_of_month", 1, "invalid_request"),
        ("bond", 37833100, "invalid_request"),
        ("calls", [{"date": "2027-06-15", "strike": 100}], "invalid_request"),
        ("calls", "2027-06-15@100", "invalid_request"),
        ("make_whole", 0.002, "unknown_column"),
    ],
)
def test_a_wrong_column_is_named(api, name, value, code):
    body = arrow_bytes(table_of([PLAIN | {"clean_price": 97, name: value}]))
    problem = api.refused("/v1/prices", body, date=DATE)
    assert (code_of(problem), problem["field"]) == (code, name)


BAD_CELLS = [
    {"coupon": 5.0},
    {"coupon": -0.01},
    {"coupon": None},
    {"maturity": None},
    {"maturity": "2031-02-30"},
    {"maturity": "20310615"},
    {"maturity": "0001-01-01"},
    {"clean_price": 0.0},
    {"yield": 0.05},
    {"frequency": 5},
    {"settlement_days": 1.5},
    {"settlement_days": 31},
    {"day_count": "30/366"},
    {"currency": "dollars"},
    {"issuer": ""},
    {"bond_version": 1},
    {"redemption": -1.0},
    {"calls": [{"date": "2027-06-15", "price": 0.0}]},
    {"calls": [{"date": "2027-06-15", "price": None}]},
    {"calls": [{"date": None, "price": 100.0}]},
    {"coupon_steps": [{"date": "2027-06-15", "coupon": 6.0}]},
    {"make_whole": {"spread": 25.0}},
    {"make_whole": {"spread": None, "until": "2030-01-01"}},
]
NOT_IN_JSON = [{"clean_price": math.nan}, {"notional": math.inf}, {"bond": "and terms"}]


@pytest.mark.parametrize("form", ["arrow", "parquet"])
def test_a_bad_row_fails_alone(api, form):
    good, faults = PLAIN | {"clean_price": 97.0}, BAD_CELLS + NOT_IN_JSON
    rows = [row for fault in faults for row in (good | fault, good)]
    results = priced(api, table_of(rows), form)
    assert results[1::2] == [api.price(PLAIN, {"clean_price": 97})] * len(faults)
    for fault, result in zip(faults, results[::2], strict=True):
        assert next(iter(fault)) in result["error"]["detail"]


@pytest.mark.parametrize("fault", BAD_CELLS, ids=str)
def test_a_long_json_body_is_refused_in_the_words_of_a_short_one(api, fault):
    own = {name: fault[name] for name in fault.keys() & {"clean_price", "yield", "bond_version"}}
    terms = {name: value for name, value in fault.items() if name not in own}
    good = {"bond": PLAIN, "clean_price": 97}
    bad = good | {"bond": PLAIN | terms} | own
    short, long = (
        api.refused("/v1/prices", {"date": DATE, "items": [good, bad, *[good] * more]})
        for more in (0, 100)
    )
    assert long | {"request_id": ""} == short | {"request_id": ""}


def test_a_long_json_body_prices_as_short_ones_do(api):
    items = mixed_items(4) + mixed_items(5)
    assert len(json.dumps(items)) > 4000
    assert api.prices(items, model=CURVE) == [api.prices([item], model=CURVE)[0] for item in items]


def test_a_time_of_day_is_no_date(api):
    table = table_of(
        [PLAIN | {"maturity": dt.datetime(2031, 6, 14, 23, tzinfo=dt.UTC), "clean_price": 97}]
    )
    assert "maturity" in priced(api, table)[0]["error"]["detail"]


@pytest.mark.parametrize("form", FORMS)
def test_a_table_cut_short_is_malformed(api, form):
    body = arrow_bytes(table_of([PLAIN | {"clean_price": 97}] * 100), form)
    problem = api.refused("/v1/prices", body[: len(body) // 2], 400, date=DATE)
    assert code_of(problem) == "malformed_table"


def test_a_table_is_held_to_the_limits_as_it_unpacks(api_with):
    body = arrow_bytes(table_of([PLAIN | {"issuer": "x" * 100}] * 20_000), "parquet")
    for limit, value in {"max_items": 100, "max_body_mb": 1}.items():
        problem = api_with(**{limit: value}).refused("/v1/prices", body, 413, date=DATE)
        assert problem["limit"] == f"OBLIGOR_{limit.upper()}"


def test_the_url_is_checked_as_a_body_is(api):
    body = arrow_bytes(table_of([PLAIN | {"clean_price": 97}]))
    faults = {"date": {}, "dat": {"dat": DATE}, "settlement": {"settlement": [DATE, DATE]}}
    for field, query in faults.items():
        dated = query and query | {"date": DATE}
        assert api.refused("/v1/prices", body, **dated)["field"] == field


def test_a_file_prices_stored_and_inline_bonds_with_rates_in_percent(api):
    api.post("/v1/bonds", [PLAIN | {"id": "HELD"}])
    text = (
        "ISIN;Cpn;Maturity;Price;YTM;Nominal;Call date;Call price\n"
        "HELD;;;97,5;;1.000.000;;\n"
        "NEW;6,25;15.06.2033;;5,5;-250.000;15.06.2028;102\n"
        "NEW;6,25;15.06.2033;;5,5;-250.000;15.06.2030;100\n"
        "BAD;6,25;soon;99,5;;1;;\n"
    )
    calls = [{"date": "2028-06-15", "price": 102}, {"date": "2030-06-15", "price": 100}]
    new = {"id": "NEW", "coupon": 0.0625, "maturity": "2033-06-15", "calls": calls}
    items = [
        {"bond": "HELD", "clean_price": 97.5, "notional": 1e6},
        {"bond": new, "yield": 0.055, "notional": -25e4},
    ]
    *results, bad = api.post("/v1/prices", text, date=DATE)["results"]
    assert results == api.prices(items)
    assert (bad["id"], bad["error"]["row"]) == ("BAD", 5)


@pytest.mark.parametrize("form", FORMS)
def test_uploads_take_tables(api, form):
    day = dt.date.fromisoformat(DATE)
    bonds = [item["bond"] for item in mixed_items(6)]
    uploads = {
        "/v1/bonds": (bonds, {}),
        "/v1/quotes/q": ([{"date": day, "id": "B1", "clean_price": 99.5}], {}),
        "/v1/yields/y": ([{"date": day, "tenor": "2Y", "yield": 0.045}], {"basis": "par"}),
    }
    for route, (rows, query) in uploads.items():
        assert api.post(route, arrow_bytes(table_of(rows), form), **query)["added"] == len(rows)
        again = api.post(route, json.loads(json.dumps(rows, default=str)), **query)
        assert again["unchanged"] == len(rows)


def test_bonds_past_a_models_reach_fail_alone(api):
    years = [2030, 2080, 2045, 2061, 2058]
    items = [{"bond": PLAIN | {"maturity": f"{year}-01-15"}} for year in years]
    results = api.prices(items, model=EXPLODING)
    assert ["error" in result for result in results] == [year > 2060 for year in years]
    alone = api.prices(items[:1], model=EXPLODING)[0]
    assert results[0]["model_price"] == pytest.approx(alone["model_price"], abs=1e-8)
