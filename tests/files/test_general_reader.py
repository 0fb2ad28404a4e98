"""Files in no declared layout: ids, idle columns, conventions, and one refusal for everything."""

import numpy as np
import pytest

from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.fast_quotes import read_tidy_quotes
from app.formats.uploads.histories.quotes import read_quotes
from app.settings import Settings
from tests.support.api import CURVE, DATE, code_of, codes

ISIN, CUSIP = "US99F505AA12", "99F505AA1"
TERMS = "coupon,maturity"
FIVE = "5,2030-01-15"


@pytest.mark.database
def test_an_alias_serves_wherever_an_id_does(api):
    api.post("/v1/quotes/early", f"date,cusip,price\n{DATE},{CUSIP},95\n")
    assert codes(api.post("/v1/bonds", f"CUSIP,ISIN,{TERMS}\n{CUSIP},{ISIN},{FIVE}\n")) == []
    assert api.post("/v1/bonds", f"ISIN,{TERMS}\n{ISIN},{FIVE}\n")["unchanged"] == 1
    stored = api.get(f"/v1/bonds/{CUSIP}")
    assert (stored["id"], stored["aliases"]) == (ISIN, [CUSIP])
    assert api.post("/v1/bonds", stored)["unchanged"] == 1
    assert api.price(CUSIP, model=CURVE) == api.price(ISIN, model=CURVE)

    assert codes(api.post("/v1/quotes/late", f"date,cusip,price\n{DATE},{CUSIP},95\n")) == []
    assert api.get("/v1/quotes/late")["items"][0]["id"] == ISIN
    api.post("/v1/positions/p", f"cusip,nominal\n{CUSIP},100\n", date=DATE)
    for quotes in ("early", "late"):
        (result,) = api.post("/v1/prices", {"date": DATE, "positions": "p", "quotes": quotes})[
            "results"
        ]
        assert (result["id"], result["clean_price"]) == (ISIN, 95)
        for bonds in ({}, {"ids": [CUSIP]}):
            fit = api.calibrate(
                kind="hazard", rates=CURVE, quotes=quotes, bonds=bonds, recovery=0.4
            )
            assert fit["inputs"]["bonds"] == {ISIN: 1}
        assert api.delete(f"/v1/quotes/{quotes}", id=CUSIP)["removed"] == 1

    claim = {"id": "other", "aliases": [CUSIP], "coupon": 0.05, "maturity": "2030-01-15"}
    assert codes(api.post("/v1/bonds", [claim])) == ["alias_conflict"]
    assert code_of(api.price(CUSIP, model=CURVE)["error"]) == "unknown_bond"


@pytest.mark.parametrize(
    ("header", "cells", "warnings", "stored"),
    [
        ("isin", "US99F505AA13", ["check_digit"], {}),
        ("id,cusip", "A,99F505AA2", ["check_digit"], {"aliases": ["99F505AA2"]}),
        ("isin,cusip", f"-,{CUSIP}", [], {"id": CUSIP}),
        ("id,Market Value,Weight (%),Remarks", "A,9,1,none", ["columns_ignored"], {}),
        ("id", "GB00ZZ000023", ["convention_inferred"], {"convention": "uk_gilt"}),
        ("cusip", "91282ZB25", ["convention_inferred"], {"convention": "us_treasury"}),
        ("id,ccy", "A,EUR", ["convention_inferred"], {"convention": "eur"}),
        ("id", "XS0078921441", ["convention_assumed"], {"currency": "USD"}),
        (
            "id,day_count",
            "GB00ZZ000023,30/360",
            ["convention_assumed"],
            {"convention": "us_corporate"},
        ),
        ("id,convention", "GB00ZZ000023,eur", [], {"currency": "EUR"}),
        ("id,callable", "A,Y", ["calls_unknown"], {"calls_unknown": True}),
        ("id,type", "A,Callable", ["calls_unknown"], {"calls_unknown": True}),
        ("id,type,callable", "A,Non-callable,N", [], {}),
        ("id,callable,calls", "A,Y,2029-01-15@100", [], {}),
    ],
)
def test_what_a_bond_file_says_is_stored_and_told(api, header, cells, warnings, stored):
    assert codes(api.post("/v1/bonds", f"{header},{TERMS}\n{cells},{FIVE}\n")) == warnings
    assert stored.items() <= api.get("/v1/bonds")["items"][0].items()


def test_the_options_fill_in_what_a_file_lacks(api):
    content = f"id,{TERMS}\nGB00ZZ000023,{FIVE}\n"
    assert codes(api.post("/v1/bonds", content, convention="eur", currency="GBP")) == []
    assert {"convention": "eur", "currency": "GBP"}.items() <= api.get("/v1/bonds")["items"][
        0
    ].items()
    assert api.post("/v1/quotes/q", "id,price\nA,99\n", date=DATE)["end"] == DATE
    assert api.post("/v1/yields/y", "1Y,2Y\n4,5\n", date=DATE, basis="zero")["added"] == 2
    assert api.refused("/v1/quotes/q", "id,price\nA,99\n")["field"] == "date"
    assert (
        api.refused("/v1/quotes/q", f"date,id,price\n{DATE},A,99\n", date=DATE)["field"] == "date"
    )


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        ("coupon_type", "FLOATING", "floating-rate"),
        ("kind of paper", "Index-linked", "index-linked"),
        ("name", "GORSE GROUP (FXD-FRN)", "fixed-to-float"),
        ("name", "TSY INFL IX N/B", "index-linked"),
        ("index_ratio", "1.04", "index-linked"),
    ],
)
def test_ignoring_a_column_does_not_make_a_bond_plain(api, header, cell, words):
    content = f"id,{TERMS},{header}\nA,{FIVE},{cell}\n"
    assert words in api.refused("/v1/bonds", content, columns=f"{header}:ignore")["detail"]


def test_an_ignored_call_date_still_warns(api):
    content = f"id,{TERMS},Next Call Date\nA,{FIVE},2027-01-15\n"
    assert codes(api.post("/v1/bonds", content, columns="Next Call Date:ignore")) == [
        "calls_unknown"
    ]


def test_rounded_coupons_and_long_tenors_warn(api):
    rounded = f"id,{TERMS}\nA,3.88,2030-01-15\n"
    assert codes(api.post("/v1/bonds", rounded)) == ["coupon_rounded"]
    assert codes(api.post("/v1/bonds", rounded + "B,4.125,2030-01-15\n")) == []
    assert codes(api.post("/v1/yields/y", f"date,100Y,150Y\n{DATE},4,4\n", basis="zero")) == [
        "long_tenor"
    ]


def test_one_refusal_lists_every_problem(api):
    content = f"id,{TERMS},cpn,Kicker\nA,0.05,03/04/2030,0.05,1\nB,0.04,soon,0.04,2\n"
    problem = api.refused("/v1/bonds", content)
    assert [error["field"] for error in problem["errors"]] == [
        "columns",
        "columns",
        "date_order",
        "unit",
        "",
    ]
    assert (problem["headers"][-1], problem["rows"][0]["row"]) == ("Kicker", 3)
    problem = api.refused("/v1/bonds", f"Report\nISIN,Zins,Fällig\n{ISIN},5,2030-01-15\n")
    assert all(word in problem["detail"] for word in ("row 2", "Zins", "lacks coupon, maturity"))


def test_a_header_with_commas_can_be_mapped(api):
    content = f'date,"Rate, as quoted",x\n{DATE},4,5\n'
    assert api.post("/v1/yields/y", content, basis="zero", columns="Rate, as quoted:5Y,x:ignore")[
        "tenors"
    ] == [5]


def large_file(header, row):
    prices = np.random.default_rng(0).uniform(80, 120, 6000).round(4)
    rows = (
        row.format(day=13 + n % 15, id=f"B{n // 15}", p=p, q=p + 1) for n, p in enumerate(prices)
    )
    return "\n".join([header, *rows, ""]).encode()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# Simulated\ndate,id,price", "2024-03-{day},{id},{p}"),
        ("ISIN,Bid,Ask,Date", "{id},{p},{q},{day}/03/2024"),
    ],
)
def test_the_fast_reader_agrees_with_the_general_one_or_stands_back(header, row):
    content, how = large_file(header, row), (FileOptions(), Settings())
    fast, general = read_tidy_quotes(content, *how), read_quotes(content, *how)
    assert (list(fast.records.items()), fast.reading) == (
        list(general.records.items()),
        general.reading,
    )
    for change in (
        {"p": "nan"},
        {"p": 0},
        {"p": ""},
        {"p": "99-16"},
        {"id": "B0"},
        {"id": " B"},
        {"day": 32},
    ):
        odd = row.format(**{"day": 13, "id": "X", "p": 99, "q": 100} | change)
        assert read_tidy_quotes(content + odd.encode(), *how) is None, change


@pytest.mark.database
def test_a_large_file_is_stored_and_corrected(api):
    content = large_file("date,id,price", "2024-03-{day},{id},{p}")
    assert api.post("/v1/quotes/q", content)["added"] == 6000
    again = api.post("/v1/quotes/q", content.replace(b"B0,105.4785", b"B0,5"))
    assert (again["corrected"], again["unchanged"]) == (1, 5999)
