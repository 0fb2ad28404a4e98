"""What is ambiguous or bad is refused with its cause, and nothing is stored."""

import io
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.errors import Problem
from app.formats.tables.options import FileOptions
from app.formats.uploads.bonds.terms import read_bonds
from app.formats.uploads.histories.quotes import read_quotes
from app.formats.uploads.histories.yields import read_yields
from app.settings import Settings
from tests.files.test_resavings import CLEAN, workbook
from tests.support.api import code_of

SETTINGS = Settings()
SAMPLES = [*(text.encode() for text in CLEAN.values()), workbook(CLEAN["yields"])]


@pytest.mark.parametrize(
    ("content", "option", "answer", "date", "rate"),
    [
        ("date,1Y\n03/04/2024,5\n", "date_order", "dmy", "2024-04-03", 0.05),
        ("date,1Y\n2024-03-04,0.05\n", "unit", "decimal", "2024-03-04", 0.05),
        ("date,12\n2024-03-04,5\n", "tenor_unit", "months", "2024-03-04", 0.05),
        ("date,1Y\n2024-03-04,5\n2024-03-04,6\n", "duplicates", "last", "2024-03-04", 0.06),
        ("date,1Y,Mood\n2024-03-04,5,7\n", "columns", "Mood:ignore", "2024-03-04", 0.05),
    ],
)
def test_the_refusal_names_the_option_that_settles_it(api, content, option, answer, date, rate):
    assert api.refused("/v1/yields/x", content, basis="zero")["field"] == option
    assert api.get("/v1/yields")["items"] == []
    api.post("/v1/yields/x", content, basis="zero", **{option: answer})
    assert api.get("/v1/yields/x")["items"] == [{"date": date, "tenor": "1Y", "yield": rate}]


@pytest.mark.database
def test_an_upload_is_all_or_nothing(api):
    content = (
        "date,1Y,2Y\n2024-02-30,5,5\n2024-03-04,5,5\n2024-03-05,five,5\n2024-03-06,5,5,5\n"
        "2024-03-07,500,5\n2024-03-08,5"
    )
    problem = api.refused("/v1/yields/x", content, basis="par")
    assert sorted(bad["row"] for bad in problem["rows"]) == [2, 4, 5, 6, 7]
    assert (
        api.post("/v1/yields/x", content, basis="par", skip_bad_rows=True, dry_run=True)["added"]
        == 2
    )
    assert api.get("/v1/yields")["items"] == []
    stored = api.post("/v1/yields/x", content, basis="par", skip_bad_rows=True)
    assert (stored["rows"], stored["skipped"]) == (1, 5)


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("coupon,maturity,coupon_type", "5,2030-01-15,FLOATING", "floating-rate"),
        ("coupon,maturity,type", "5,2030-01-15,Fixed-to-Float", "fixed-to-float"),
        ("coupon,maturity", "SOFR+1.2,2030-01-15", "floating-rate"),
        ("coupon,maturity", "5,Perpetual", "perpetual"),
        ("coupon,maturity,convertible", "5,2030-01-15,yes", "convertible"),
        ("coupon,maturity,name", "1.25,2030-01-15,Index-linked Gilt", "index-linked"),
        ("coupon,maturity,step_up", "5,2030-01-15,0.25", "step_up"),
        ("coupon,maturity,call_date", "5,2030-01-15,2027-01-15", "call_price"),
        ("coupon,maturity", "500,2030-01-15", "allow_high_rates"),
        ("coupon,maturity", "5,Jan-30", "no day"),
    ],
)
def test_a_bond_file_drops_no_term(api, header, cells, words):
    assert words in api.refused("/v1/bonds", f"id,{header}\nA,{cells}\n")["detail"]


def test_a_comma_in_a_file_of_points_is_not_a_thousands_mark(api):
    content = 'date,id,price\n2024-03-01,A,99.5\n2024-03-01,B,"101,250"\n'
    assert api.refused("/v1/quotes/x", content)["rows"][0]["row"] == 3


def test_workbooks_past_the_limit_and_with_two_tables(api, api_with):
    book = openpyxl.load_workbook(io.BytesIO(workbook(CLEAN["quotes"])))
    book.copy_worksheet(book.active)
    book.save(two := io.BytesIO())
    assert api.refused("/v1/quotes/x", two.getvalue())["field"] == "sheet"
    assert api.post("/v1/quotes/x", two.getvalue(), sheet="Sheet")["added"] == 3
    assert (
        api_with(max_workbook_mb=0.01).refused("/v1/quotes/x", two.getvalue(), 413)["limit"]
        == "OBLIGOR_MAX_WORKBOOK_MB"
    )
    book.active["XFD1048576"] = 1
    book.save(far := io.BytesIO())
    assert code_of(api.refused("/v1/quotes/x", far.getvalue(), 413)) == "limit_exceeded"


@st.composite
def damaged(draw):
    clean = draw(st.sampled_from(SAMPLES))
    pieces = st.binary(max_size=6) | st.sampled_from(
        [b",", b";", b'"', b"\n", b" ", b"-", b"/", b"%", b"e99", b"0", b"nan", "²٣".encode()]
    )
    for _ in range(draw(st.integers(1, 6))):
        start = draw(st.integers(0, len(clean)))
        clean = clean[:start] + draw(pieces) + clean[start + draw(st.integers(0, 8)) :]
    return clean


@settings(max_examples=1500)
@given(damaged() | st.binary(max_size=200), st.booleans())
def test_a_reader_gives_sound_data_or_a_problem(content, skip):
    options = FileOptions(skip_bad_rows=skip)
    with suppress(Problem):
        assert all(
            -0.5 < rate < 0.5
            for rate in read_yields(content, options, None, SETTINGS).records.values()
        )
    with suppress(Problem):
        assert all(
            0 < prices[0] <= 1e6
            for prices in read_quotes(content, options, SETTINGS).records.values()
        )
    with suppress(Problem):
        assert all(
            0 <= bond.coupon < 0.5
            for bond in read_bonds(content, options, SETTINGS).records.values()
        )
