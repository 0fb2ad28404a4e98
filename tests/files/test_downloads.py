"""A guess never becomes data: imitations of real downloads, and the rules behind them."""

import csv
import io
import re

import polars as pl
import pytest
from pytest import approx

from app.formats.uploads.bonds.names import (
    terms_in_issuer,
    terms_in_name,
    terms_in_sector,
    terms_in_title,
)
from app.formats.uploads.tenor_headers import tenor_label
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.resources import ROOT, reference

FOLDER = ROOT / "tests" / "reference" / "files"


def sample(name):
    return (FOLDER / name).read_text("utf-8-sig")


@pytest.mark.parametrize("case", reference("downloads"))
def test_a_download_is_read_rightly(api, case):
    route, expected = case["route"].replace("{name}", "h"), case["expected"]
    response = api.http.post(route, content=(FOLDER / case["file"]).read_bytes())
    reply = response.json()
    if "refused" in expected:
        assert response.status_code == 422
        assert all(re.search(words, reply["detail"]) for words in expected["refused"]), reply
        return
    assert reply.get("added") == expected["count"], reply
    assert expected.get("history", {}).items() <= reply.items()
    assert set(expected.get("warns", ())) <= set(codes(reply))
    reasons = {one["row"]: one["reason"] for one in reply["left_out"]}
    reasons |= {one["row"]: one["detail"] for one in reply["skipped_rows"]}
    held = api.get(route.partition("?")[0])["items"]
    for one in expected.get("left_out", ()):
        assert re.search(one["says"], reasons[one["row"]]), reasons
        assert "id" not in one or one["id"] not in [bond["id"] for bond in held]
    for wanted in expected["stored"]:
        assert any(wanted.items() <= one.items() for one in held), (wanted, held)
    for wanted in expected.get("priced", ()):
        found = api.price(wanted["id"], {"clean_price": 100}, date=wanted["date"])
        assert found["settlement"] == wanted["settlement"]
        assert found["accrued"] == approx(wanted["accrued"], abs=1e-6)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        *[(header, "10Y") for header in ("UST10Y", "USGG10YR Index", "yield_10y", "10-Year CMT")],
        ("2 years 6 months", "30M"),
        ("HQMCB99Y6M", "1194M"),
        *[
            (header, None)
            for header in (
                *("T10Y3M", "T5YIE", "DTB4WK", "DFII10", "BAMLC7A0C1015Y", "10Y-2Y", "5Y5Y"),
                *("1-3 Year", "Real 10Y", "10Y breakeven", "4 WEEKS BANK DISCOUNT", "Fwd 1Y"),
            )
        ],
    ],
)
def test_a_header_is_a_tenor_only_if_that_is_all_that_it_says(header, label):
    assert tenor_label(header, None) == label


@pytest.mark.parametrize(
    "name",
    [
        *("CPI PROPERTY GROUP SA", "VAR ENERGI ASA 144A", "ABS 7.45 08/01/29", "POOL CORP"),
        *(
            "BLACKSTONE MORTGAGE TRUST INC",
            "DUKE ENERGY 1ST MORTGAGE",
            "UK CONV GILT",
            "FNMA 6 1/4",
        ),
    ],
)
def test_a_plain_bond_is_not_left_out_for_its_name(name):
    assert terms_in_name(name) + terms_in_issuer(name) + terms_in_sector("Covered") == []
    assert terms_in_title("Example Inflation Hedged Corporate Bond ETF") == []


def test_a_real_curve_is_refused_in_any_layout(api):
    for content in (
        "Daily Par Real Yield Curve Rates\n\nDate,5 Yr\n2024-03-15,1.9\n",
        "Date,5 YR,7 YR,10 YR,20 YR,30 YR\n03/15/2024,1.9,1.9,2,2.1,2.2\n",
    ):
        assert "real" in api.refused("/v1/yields/h", content, basis="par")["detail"]


def test_a_layout_does_not_join_a_history_of_other_conventions(api):
    api.post("/v1/yields/h", sample("ecb-curve.csv"))
    assert (
        api.refused("/v1/yields/h", sample("bundesbank-curve.csv"), 409)["field"] == "compounding"
    )
    assert api.refused("/v1/yields/h", sample("boe-short-end.csv"), 409)["field"] == "currency"
    par = api.post("/v1/yields/par", sample("bundesbank-curve.csv").replace("ZST", "ZAR"))
    assert (par["basis"], par["compounding"]) == ("par", "annual")
    api.post("/v1/cds-quotes/c", sample("markit-composites.csv"), currency="EUR")
    refused = api.refused("/v1/cds-quotes/c", sample("markit-composites.csv"), 409, series="XR14")
    assert code_of(refused) == "history_differs"


def test_only_the_bonds_section_of_a_balanced_fund_is_read(api):
    shares = "Equity,as of 09/30/2025\n,SEDOL,HOLDINGS,TICKER\n" + ",B000001,A Co,A\n" * 100
    cash = "\nShort-term reserves,as of 09/30/2025\n,SEDOL,HOLDINGS,FACE\n,B000002,Repo,5\n"
    reply = api.post("/v1/positions/p", shares + sample("vanguard-holdings.csv") + cash)
    assert (reply["added"], reply["end"], reply["left_out_count"]) == (5, "2025-09-30", 3)


def test_a_funds_lots_add_up(api):
    content = sample("fund-no-id.csv")
    lot = next(line for line in content.splitlines(True) if "BIRCH" in line)
    api.post("/v1/positions/p", content.replace(lot, lot + lot))
    assert [one["notional"] for one in api.get("/v1/positions/p")["items"]] == [4e6, 4e6]


def test_csv_for_excel_keeps_ids_as_text_and_reads_back(api):
    ids = ["037833100", "12345E107", "MAR25", "Société-1", "=1+1"]
    items = [
        {"bond": {"id": name, "coupon": 0.05, "maturity": "2030-01-15"}, "clean_price": 99}
        for name in ids
    ]
    request = {"date": DATE, "items": items, "measures": ["settlement", "clean_price"]}
    plain, excel = (api.send("/v1/prices", request, format=f).content for f in ("csv", "excel_csv"))
    assert plain.startswith(
        b"id,settlement,clean_price,exercise,warnings\r\n037833100,2024-03-18,99.0,"
    )
    assert excel.startswith(b"\xef\xbb\xbfid,")
    rows = list(csv.reader(io.StringIO(excel.decode("utf-8-sig"))))[1:]
    assert [row[0] for row in rows] == ['="037833100"', '="12345E107"', '="MAR25"', ids[3], "'=1+1"]
    stored = api.post("/v1/quotes/q", excel, date=DATE)["preview"]
    assert [quote["id"] for quote in stored[:4]] == ids[:4]


def test_a_date_that_fails_is_a_gap_in_csv(api):
    bonds = [{"coupon": 0.05, "perpetual": True, "dated_date": "2020-05-10"}] * 2
    request = {"date": DATE, "items": [{"bond": bond} for bond in bonds], "model": CURVE}
    request["measures"] = ["worst_date", "average_life", "cash_flows"]
    rows = list(csv.DictReader(io.StringIO(api.send("/v1/prices", request, format="csv").text)))
    assert [(row["worst_date"], row["average_life"]) for row in rows] == [("", "")] * 2


def test_a_polars_frame_with_nested_strings_is_read(api):
    bonds = [
        {"id": name, "coupon": 0.05, "maturity": "2030-01-15", "aliases": [f"{name}2"]}
        | {"calls": [{"date": day, "price": 100.0}], "make_whole": {"spread": 0.002, "until": day}}
        for name, day in (("A", "2029-10-15"), ("B", "never"))
    ]
    frame = pl.DataFrame(bonds).with_columns(issuer=pl.lit("X").cast(pl.Categorical))
    content = frame.write_ipc_stream(None, compat_level=pl.CompatLevel.newest()).getvalue()
    priced = api.post(
        "/v1/prices",
        content,
        date=DATE,
        model='{"kind": "zero_curve", "tenors": [1], "zero_rates": [0.04]}',
    )
    assert [result.get("worst_date") for result in priced["results"]] == ["2029-10-15", None]
    assert api.post("/v1/bonds", content, skip_bad_rows=True)["added"] == 1


def test_a_column_of_remarks_does_not_hide_a_layout(api):
    reply = api.post("/v1/yields/h", "observation_date,SOFR,Remarks\n2025-02-13,4.33,late\n")
    assert (reply["layout"], reply["added"]) == ("fred_fixings", 1)
