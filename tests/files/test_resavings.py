"""Each ordinary way of saving a file stores what the clean file stores."""

import datetime as dt
import io
import re

import openpyxl
import pytest

from tests.support.markets import load_fama_bliss
from tests.support.resources import real_data

CLEAN = {
    "yields": (
        "date,3M,2Y,10Y\n2024-03-01,5.42,4.54,4.19\n2024-03-14,5.48,,4.29\n"
        "2024-03-15,5.48,4.72,-0.31\n"
    ),
    "quotes": (
        "date,id,bid,ask\n2024-03-01,Café-1,99.5,99.75\n2024-03-14,Café-1,101.515625,101.75\n"
        "2024-03-14,B2,1012.5,1013.25\n"
    ),
    "bonds": (
        "id,issuer,coupon,maturity,call_date,call_price\n"
        "A1,Société,5.125,2031-03-14,2027-03-14,101.5\nB2,Müller,4.1,2029-11-01,,\n"
    ),
}
ISO = r"(\d{4})-(\d\d)-(\d\d)"


def dates(form):
    return lambda text: re.sub(ISO, lambda found: form(dt.date.fromisoformat(found[0])), text)


def workbook(text, title=()):
    book = openpyxl.Workbook()
    for row in (*title, *(line.split(",") for line in text.splitlines())):
        book.active.append(
            [
                dt.date.fromisoformat(c)
                if re.fullmatch(ISO, c)
                else float(c)
                if re.fullmatch(r"-?[\d.]+", c)
                else c or None
                for c in row
            ]
        )
    book.create_sheet("Empty")
    book.save(output := io.BytesIO())
    return output.getvalue()


RESAVINGS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16 tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old mac lines": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "declared separator": lambda t: "sep=|\n" + t.replace(",", "|"),
    "spaces": lambda t: re.sub(r"(?<=,)(?=[,\n])", "N/A", t).replace(",", "   "),
    "quoted and padded": lambda t: re.sub(r"[^,\n]+", r' "\g<0> "', t),
    "gaps spelled out": lambda t: re.sub(r"(?<=,)(?=[,\n])", "ND", t),
    "title and footer": lambda t: (
        "Desk export, as of 15 March\n\n" + t + "\n,,\nSource: a made-up desk\n"
    ),
    "upper-case header": lambda t: re.sub(r"\A.*", lambda h: h[0].upper().replace("_", " "), t),
    "trailing separators": lambda t: t.replace("\n", ",,\n"),
    "repeated row": lambda t: t + t.splitlines()[1] + "\n",
    "US dates": dates(lambda d: f"{d.month}/{d.day}/{d.year}"),
    "UK dates": dates(lambda d: f"{d:%d/%m/%y}"),
    "dotted dates": dates(lambda d: f"{d:%d.%m.%Y}"),
    "named months": dates(lambda d: f"{d:%d-%b-%y}"),
    "long dates": dates(lambda d: f'"{d:%B} {d.day}, {d.year}"'),
    "compact dates": dates(lambda d: f"{d:%Y%m%d}"),
    "timestamps": dates(lambda d: f"{d}T00:00:00"),
    "serial dates": dates(lambda d: str((d - dt.date(1899, 12, 30)).days)),
    "xlsx": workbook,
    "xlsx with a title": lambda t: workbook(t, (["Desk export"], [])),
}
LONG_YIELDS = "Date,Tenor,Rate\n" + "".join(
    f"{line[:10]},{tenor},{rate}\n"
    for line in CLEAN["yields"].splitlines()[1:]
    for tenor, rate in zip(("3 months", "24M", "10 Yr"), line.split(",")[1:], strict=True)
)
SPECIAL = [
    ("yields", LONG_YIELDS, {}),
    ("yields", re.sub(r"\.\d+", r"\g<0>%", CLEAN["yields"]), {}),
    ("yields", re.sub(r"(-?)(\d)\.(\d+)", r"\g<1>0.0\2\3", CLEAN["yields"]), {"unit": "decimal"}),
    ("yields", CLEAN["yields"].replace("3M,2Y,10Y", "3,24,120"), {"tenor_unit": "months"}),
    ("yields", CLEAN["yields"].replace("date,3M,2Y,10Y", "observation_date,DGS3MO,DGS2,DGS10"), {}),
    ("yields", CLEAN["yields"].replace("date,3M", "Tag,kurz"), {"columns": "Tag:date,kurz:3M"}),
    (
        "quotes",
        CLEAN["quotes"].replace("99.5,99.75", "99-16,99'24").replace("101.515625", "101-16+"),
        {},
    ),
    (
        "quotes",
        CLEAN["quotes"]
        .replace("101.515625", "101-164")
        .replace("1012.5,1013.25", '"1,012.5","1,013.25"'),
        {},
    ),
    ("quotes", CLEAN["quotes"].replace("date,id,bid,ask", "Trade Date,CUSIP,Bid Price,Offer"), {}),
    ("bonds", CLEAN["bonds"].replace("5.125", "5 1/8").replace("4.1", "4.1 %"), {}),
    (
        "bonds",
        CLEAN["bonds"]
        .replace("call_date,call_price", "calls")
        .replace("2027-03-14,101.5", "2027-03-14@101.5")
        .replace(",,", ","),
        {},
    ),
]


def assert_stores_the_same(api, kind, content, **options):
    path = "/v1/bonds" if kind == "bonds" else f"/v1/{kind}/x"
    basis = {"basis": "par"} if kind == "yields" else {}
    first = api.post(path, CLEAN[kind], **basis)
    again = api.post(path, content, **options)
    assert (again["added"], again["corrected"], again["unchanged"]) == (0, 0, first["added"])
    assert again.get("revision") == first.get("revision")


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaving(api, kind, resaving):
    assert_stores_the_same(api, kind, RESAVINGS[resaving](CLEAN[kind]))


@pytest.mark.parametrize(("kind", "content", "options"), SPECIAL)
def test_another_spelling(api, kind, content, options):
    assert_stores_the_same(api, kind, content, **options)


def test_the_clean_files_hold_what_they_say(api):
    api.post("/v1/yields/x", CLEAN["yields"], basis="par")
    assert api.get("/v1/yields/x", start="2024-03-15")["items"] == [
        {"date": "2024-03-15", "tenor": tenor, "yield": rate}
        for tenor, rate in (("3M", 0.0548), ("2Y", 0.0472), ("10Y", -0.0031))
    ]
    assert api.post("/v1/quotes/x", CLEAN["quotes"])["preview"][0] == {
        "date": "2024-03-01",
        "id": "Café-1",
        "clean_price": 99.625,
        "bid": 99.5,
        "ask": 99.75,
    }
    assert api.post("/v1/bonds", CLEAN["bonds"])["preview"][0] == {
        "id": "A1",
        "issuer": "Société",
        "coupon": 0.05125,
        "maturity": "2031-03-14",
        "calls": [{"date": "2027-03-14", "price": 101.5}],
    }


def test_wide_quotes_and_multipart(api):
    api.post("/v1/quotes/x", "date,id,price\n2024-03-01,A,99.5\n2024-03-01,B,98\n2024-03-04,B,97\n")
    wide = api.http.post(
        "/v1/quotes/x",
        files={"file": ("wide.csv", b"Date,A,B\n2024-03-01,99.5,98\n2024-03-04,,97\n")},
    ).json()
    assert (wide["unchanged"], wide["revision"]) == (3, 1)


def test_rows_make_a_call_schedule_and_a_make_whole_runs_to_the_par_call(api):
    rows = (
        "A,5,2031-03-14,2029-03-14,100,\nA,5,2031-03-14,2027-03-14,102,\n"
        "B,5,2031-03-14,2030-12-14,100,25bp\n"
    )
    api.post("/v1/bonds", "id,coupon,maturity,call_date,call_price,make_whole_spread\n" + rows)
    assert [call["price"] for call in api.get("/v1/bonds/A")["calls"]] == [100, 102]
    assert api.get("/v1/bonds/B")["make_whole"] == {"spread": 0.0025, "until": "2030-12-14"}


@pytest.mark.parametrize(
    ("name", "rows", "start", "tenors"),
    [
        ("h15-daily.csv", 15754, "1962-01-02", 11),
        ("h15-monthly-resaved.csv", 841, "1953-04-30", 11),
        ("treasury-gov-2023.csv", 194, "2023-01-03", 13),
        ("treasury-gov-2025.csv", 185, "2025-01-02", 14),
        ("fred-dgs10.csv", 4141, "2008-01-02", 1),
        ("gsw-monthly.csv", 705, "1961-06-30", 30),
    ],
)
def test_real_files_load_as_they_are(api, name, rows, start, tenors):
    stored = api.post(
        "/v1/yields/x",
        real_data(f"yields/{name}").read_bytes(),
        basis="zero" if "gsw" in name else "par",
    )
    assert (stored["rows"], stored["start"], len(stored["tenors"])) == (rows, start, tenors)


def test_the_fama_bliss_file_loads(api):
    stored = load_fama_bliss(api)
    assert (stored["rows"], stored["tenors"][-1]) == (372, 10)


def test_names_that_look_the_same_are_stored_the_same(api):
    header, row = "id,issuer,coupon,maturity\n", "{},{},5,2031-03-14\n".format
    content = header + row("A", "Société Générale") + row("B", "Socie\u0301té\u00a0Générale")
    api.post("/v1/bonds", content)
    assert len(api.get("/v1/bonds", issuer="Société Générale")["items"]) == 2
    assert api.refused("/v1/bonds", content.encode() + b"C,\xe9,5,2031-03-14\n")["row"] == 4
