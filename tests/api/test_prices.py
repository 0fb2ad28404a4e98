import csv
import datetime as dt

import pytest

from tests.support.api import CURVE, DATE, code_of
from tests.support.markets import load_demo

BOND = {"coupon": 0.05, "maturity": "2035-09-20"}
REQUEST = {"date": DATE, "items": [{"bond": BOND, "clean_price": 96.5}]}


def test_a_large_mixed_book_gives_what_its_items_give_alone(api):
    api.post("/v1/bonds", [BOND | {"id": "stored"}])
    quotes = [
        {},
        {"clean_price": 90},
        {"dirty_price": 91},
        {"yield": 0.07},
        {"z_spread": 0.01},
        {"yield": -5},
        {"oas": 0.02},
    ]
    terms = [
        {},
        {},
        {"calls": [{"date": "2024-09-20", "price": 101}]},
        {"frequency": 12},
        {"convention": "us_treasury"},
    ]
    items = [
        {
            "bond": BOND
            | {"maturity": str(dt.date(2024, 1, 1) + dt.timedelta(2 * i))}
            | terms[i % 5],
            **quotes[i % 7],
        }
        for i in range(6000)
    ]
    items[2500], items[4999] = {"bond": "stored"}, {"bond": "unknown"}
    reply = api.post("/v1/prices", {"date": DATE, "model": CURVE, "items": items})
    assert reply["failed"] == sum("error" in result for result in reply["results"]) > 0
    for place in (*range(0, 6000, 97), 2499, 2500, 4999, 5000):
        assert reply["results"][place] == api.prices([items[place]], model=CURVE)[0]


def test_a_selection_at_stored_quotes_as_csv(api):
    load_demo(api)
    api.post("/v1/bonds", [BOND | {"id": "=cmd()", "issuer": "BOLT"}])
    request = {
        "date": "2025-12-31",
        "bonds": {"issuer": "BOLT", "min_years": 5},
        "quotes": "market",
    }
    results = api.post("/v1/prices", request)["results"]
    rows = list(
        csv.DictReader(
            api.http.post(
                "/v1/prices", json=request, headers={"Accept": "text/csv"}
            ).text.splitlines()
        )
    )
    assert len(rows) == len(results) == 8
    assert (rows[0]["id"], code_of(results[0]["error"])) == ("'=cmd()", "no_quote")
    assert [float(row["yield"]) for row in rows[1:]] == [result["yield"] for result in results[1:]]


def test_one_figure_as_text(api):
    api.post("/v1/bonds", [BOND | {"id": "A"}])
    query = {"bond": "A", "date": DATE, "clean_price": 96.5}
    response = api.http.get("/v1/prices/yield", params=query)
    assert float(response.text) == api.post("/v1/prices", REQUEST)["results"][0]["yield"]
    assert response.headers["content-type"].startswith("text/plain")
    assert api.http.get("/v1/prices/yield", params=query | {"bond": "B"}).status_code == 404
    assert api.http.get("/v1/prices/cash_flows", params=query).status_code == 422


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"items": [{"bond": BOND | {"coupon": 5}}]}, "items.0.bond.coupon", "0.05"),
        ({"model": CURVE | {"zero_rates": [5, 5, 5, 5, 5]}}, "model", "0.05"),
        ({"items": [{"bond": BOND | {"cupon": 1}}]}, "items.0.bond.cupon", "not known"),
        ({"items": [{"bond": BOND, "yield": 0.05, "clean_price": 99}]}, "items.0", "one quote"),
        ({"items": [{"bond": BOND, "clean_price": "99"}]}, "items.0.clean_price", "number"),
        ({"date": "15/03/2024"}, "date", "YYYY-MM-DD"),
        ({"model": {"kind": "libor"}}, "model", "zero_curve"),
        ({"model": CURVE | {"tenors": [1, 2]}}, "model", "zero_rates"),
        ({"measures": ["z_spread"]}, "benchmark", "default-free"),
    ],
)
def test_a_bad_request_names_the_field(api, changes, field, words):
    problem = api.refused("/v1/prices", REQUEST | changes)
    assert problem["field"] == field
    assert words in problem["detail"]


def test_high_rates_can_be_confirmed(api):
    confirmed = {"allow_high_rates": True}
    result = api.price(
        BOND | {"coupon": 0.6} | confirmed, model=CURVE | {"zero_rates": [0.6] * 5} | confirmed
    )
    assert 0.6 < result["yield"] < 0.75


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("{", 400),
        ('{"date": NaN}', 422),
        ('{"date": -Infinity}', 422),
        ('{"date": 1e999}', 422),
        ("[]", 422),
    ],
)
def test_bodies_that_are_not_requests(api, body, status):
    assert api.refused("/v1/prices", body, status)["status"] == status


def test_a_bonds_result_does_not_depend_on_the_book_around_it(api):
    plain = {"coupon": 0.05, "maturity": "2035-09-20"}
    sinking = plain | {"sinking_fund": [{"date": "2030-03-20", "amount": 30}]}
    stepped = plain | {"coupon_steps": [{"date": "2029-03-20", "coupon": 0.06}], "frequency": 4}
    calls = {"calls": [{"date": "2028-03-20", "price": 100}]}
    matured = stepped | {"maturity": "2020-01-15"}
    bonds = [sinking, matured, "unknown", stepped | calls, plain, sinking | calls, stepped]
    together = api.prices([{"bond": bond} for bond in bonds], model=CURVE)
    assert together == [api.price(bond, model=CURVE) for bond in bonds]
