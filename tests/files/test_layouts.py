"""Vendors' files load as they come, however they were saved again."""

import csv
import io
import json

import openpyxl
import pytest
from pytest import approx

from app.formats.layouts.known import LAYOUTS
from tests.support.api import CURVE, code_of, codes
from tests.support.resources import ROOT, real_data, reference

FOLDER = ROOT / "tests" / "reference" / "files"


def sample(name):
    return (FOLDER / name).read_text("utf-8-sig")


def upload(api, case, content):
    return api.http.post(case["route"].replace("{name}", "h"), content=content).json()


@pytest.mark.parametrize("case", reference("files"))
def test_a_file_is_read_rightly(api, case):
    expected, reply = case["expected"], upload(api, case, (FOLDER / case["file"]).read_bytes())
    (kind,) = expected.keys() & {"bonds", "quotes", "yields"}
    assert (reply.get("added"), reply.get("skipped")) == (expected[kind], 0), reply
    assert [one["row"] for one in reply["left_out"]] == expected["left_out"]
    assert reply.get("currency") == expected.get("currency", reply.get("currency"))
    held = api.get("/v1/bonds" if kind == "bonds" else f"/v1/{kind}/h")["items"]
    for wanted in expected["stored"]:
        assert any(wanted.items() <= one.items() for one in held), (wanted, held)
    if accrued := expected.get("accrued"):
        days = {
            "date": accrued.get("date") or accrued["settlement"],
            "settlement": accrued.get("settlement"),
        }
        found = api.price(accrued["id"], {"clean_price": 100}, **days)["accrued"]
        assert found == approx(accrued["value"], abs=1e-6)


def rewritten(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue().encode()


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(
            [
                float(cell)
                if cell.replace(".", "", 1).isdigit() and cell[0] != "9"
                else cell or None
                for cell in row
            ]
        )
    book.save(output := io.BytesIO())
    return output.getvalue()


RESAVINGS = {
    "tabs": lambda rows: rewritten(rows, delimiter="\t"),
    "a title": lambda rows: rewritten([["Desk export"], [], *rows]),
    "a workbook": as_workbook,
}


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize("case", [one for one in reference("files") if ".csv" in one.id])
def test_saved_again_it_stores_the_same(api, case, resaving):
    text = sample(case["file"])
    first = upload(api, case, text.encode())
    again = upload(api, case, RESAVINGS[resaving](list(csv.reader(io.StringIO(text)))))
    assert (again.get("added"), again.get("corrected"), again.get("unchanged")) == (
        0,
        0,
        first["added"],
    ), again


def test_every_layout_has_a_sample_and_is_in_the_manual(api):
    cases = json.loads((FOLDER.parent / "files.json").read_text())
    seen = {
        upload(
            api, case | {"route": case["route"].replace("{name}", f"h{n}")}, sample(case["file"])
        )["layout"]
        for n, case in enumerate(cases)
    }
    for n, case in enumerate(json.loads((FOLDER.parent / "downloads.json").read_text())):
        if "refused" not in case["expected"]:
            route = case["route"].replace("{name}", f"d{n}")
            seen.add(
                api.http.post(route, content=(FOLDER / case["file"]).read_bytes()).json()["layout"]
            )
    assert seen - {None} == {layout.name for layout in LAYOUTS} | {"ecb_exchange_rates"}
    assert [
        name
        for name in seen - {None}
        if f"`{name}`" not in (ROOT / "docs" / "files.md").read_text()
    ] == []


def test_the_real_gilt_files_give_the_published_figures(api):
    closes = real_data("gilts/close-2023-12-01.csv").read_bytes()
    published = {
        row["ISIN"]: row for row in csv.DictReader(closes.decode("utf-8-sig").splitlines())
    }
    assert api.post("/v1/quotes/q", closes)["added"] == 237
    for content, count in ((closes, 204), (real_data("gilts/dmo-terms.xml").read_bytes(), 62)):
        reply = api.post("/v1/bonds", content)
        assert (reply["rows"], reply["left_out_count"]) == (count, 33)
        for result in api.post("/v1/prices", {"date": "2023-12-01", "bonds": {}, "quotes": "q"})[
            "results"
        ]:
            row = published[result["id"]]
            if row["Type"] == "Conventional":
                assert result["accrued"] == approx(float(row["Accrued Interest"]), abs=1e-6), row
            if row["Yield"] != "N/A":
                assert 100 * result["yield"] == approx(float(row["Yield"]), abs=1e-4), row


def test_a_new_gilts_first_period_comes_from_its_accrued_interest(api):
    """53 days of a period of 184."""
    content = sample("gilt-closes.csv").replace('"1.069973"', f'"{1.5625 * 53 / 184:.6f}"')
    assert "dated_date_inferred" in codes(api.post("/v1/bonds", content))
    assert api.get("/v1/bonds/GB00ZZ000023")["dated_date"] == "2023-10-12"
    assert "accrued_differs" in codes(api.post("/v1/bonds", content.replace("0.264344", "0.2")))


def test_a_callable_without_dates_warns_in_every_price_and_fit(api):
    assert "calls_unknown" in codes(
        api.post("/v1/bonds", sample("terminal-export.csv"), columns="mty_typ:ignore")
    )
    api.post("/v1/quotes/q", sample("terminal-prices.csv"))
    assert "calls_unknown" in codes(api.price("US99B202AC56", quotes="q", date="2024-05-03"))
    assert [bond["id"] for bond in api.get("/v1/bonds", callable=True)["items"]] == ["US99B202AC56"]
    fit = api.calibrate(kind="hazard", rates=CURVE, quotes="q", recovery=0.4)["fit"]
    assert "calls_unknown" in codes(fit)


def test_a_vendors_file_can_be_priced_as_it_is(api):
    reply = api.post("/v1/prices", sample("gilt-closes.csv"), date="2023-12-01", measures="yield")
    yields = [one.get("yield") for one in reply["results"]]
    # The file states 4.618% for its invented 2045 gilt; QuantLib and a direct sum give 4.6275%.
    assert yields == approx([0.05272, 0.04167, 0.04334, 0.046275, None, 0.04097], abs=3e-5)


def test_the_rate_and_the_basis_must_be_the_files(api):
    refused = api.refused("/v1/yields/h", sample("nyfed-sofr.csv"))
    assert (refused["field"], "BGCR, EFFR, OBFR, SOFR" in refused["detail"]) == ("series", True)
    assert (
        api.refused("/v1/yields/h", "date,1Y\n2024-03-15,4\n", basis="zero", series="SOFR")["field"]
        == "series"
    )
    assert (
        code_of(api.refused("/v1/yields/h", sample("ecb-curve.csv"), basis="par")) == "wrong_basis"
    )
    forwards = sample("boe-short-end.csv").replace("zero rates", "instantaneous forward curve")
    assert code_of(api.refused("/v1/yields/h", forwards, basis="zero")) == "wrong_basis"
    assert (
        api.post("/v1/yields/h", sample("boe-short-end.csv"), tenor_unit="months")["tenors"][-1]
        == 2
    )


def test_the_days_quote_is_its_latest_trade_in_any_order(api):
    header, *rows = sample("trace-trades.csv").splitlines()
    original = rows[3].replace("Cancel", "T")
    api.post("/v1/quotes/q", "\n".join([header, *reversed(rows), original]))
    assert [quote["clean_price"] for quote in api.get("/v1/quotes/q")["items"]] == [99.31, 101.2]


def test_holdings_take_their_date_from_the_title(api):
    content = 'Fund Holdings as of,"Dec 17, 2025"\n\n' + sample("etf-holdings.csv")
    held = api.post("/v1/positions/p", content)
    assert (held["end"], held["added"], held["preview"][0]["notional"]) == ("2025-12-17", 5, 2.3e6)


def test_a_layouts_order_of_dates_is_a_last_resort(api):
    unclear = sample("trace-trades.csv").replace("3/14/", "3/4/").replace("3/18/", "3/6/")
    reply = api.post("/v1/quotes/us", unclear)
    assert (reply["end"], "date_order_assumed" in codes(reply)) == ("2019-03-04", True)
    assert api.post("/v1/quotes/uk", unclear.replace("3/6/", "13/4/"))["end"] == "2019-04-03"


def test_a_file_that_only_resembles_a_layout_is_read_as_any_other(api):
    content = "Years,1,2\n2024-03-15,4,5\n"
    reply = api.post("/v1/yields/y", content, basis="par", tenor_unit="years")
    assert (reply["layout"], reply["currency"]) == (None, "USD")
    assert api.refused("/v1/yields/y", content, tenor_unit="months")["field"] == "tenor_unit"
