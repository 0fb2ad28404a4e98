"""A workbook reads as the same sheet saved as CSV, and both as the same terms in JSON."""

import csv
import datetime as dt
import io
import zipfile

import openpyxl
import pytest

from tests.support import bonds
from tests.support.api import CURVE, code_of
from tests.support.models import HULL_WHITE

HEADER = ["id", "issuer", "coupon", "maturity", "call_date", "call_price", "make_whole_spread"]
ROW = ["A", "ACME", 5, dt.date(2031, 3, 14), dt.date(2027, 3, 14), 102, 0.3]
MEANT = {
    "id": "A",
    "issuer": "ACME",
    "coupon": 0.05,
    "maturity": "2031-03-14",
    "calls": [{"date": "2027-03-14", "price": 102}],
    "make_whole": {"spread": 0.003},
}


def workbook(rows):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row, 1):
            value, style = cell if isinstance(cell, tuple) else (cell, None)
            written = book.active.cell(i, j, value)
            written.number_format = style or written.number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def rewritten(content, *replacements):
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    for old, new in replacements:
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as target:
        for name, part in parts.items():
            target.writestr(name, part)
    return saved.getvalue()


def row_with(**cells):
    return [cells.get(name, value) for name, value in zip(HEADER, ROW, strict=True)]


def as_csv(rows):
    csv.writer(output := io.StringIO()).writerows(rows)
    return output.getvalue()


@pytest.mark.parametrize(
    ("cells", "differs"),
    [
        ({"coupon": (0.05, "0.00%"), "make_whole_spread": (0.003, "0.00%")}, {}),
        ({"call_price": (1.02, "0.00%;[Red]\\-0.00%")}, {}),
        ({"coupon": (5, '0.00"%"'), "call_price": (102, "0.0\\%")}, {}),
        ({"make_whole_spread": (30, '0" bp"')}, {}),
        ({"call_price": (102, '_("$"* #,##0.00_)')}, {}),
        ({"coupon": (0.05125, "0%")}, {"coupon": 0.05125}),
        ({"id": (37833100, "000000000")}, {"id": "037833100"}),
        ({"maturity": (47921, "dd/mm/yyyy")}, {}),
    ],
)
def test_a_cell_is_read_as_its_format_shows_it(api, cells, differs):
    assert api.post("/v1/bonds", workbook([HEADER, row_with(**cells)]))["preview"] == [
        MEANT | differs
    ]


def test_percent_formats_in_yields_and_quotes(api):
    rows = [
        ["date", "1Y", "10Y"],
        [(dt.date(2024, 3, 1), "mmm-yy"), (0.003, "0.00%"), (0.6e-3, "0%")],
    ]
    found = api.post("/v1/yields/x", workbook(rows), basis="par")["preview"]
    assert found == api.post("/v1/yields/x", "date,1Y,10Y\nMar-24,0.30%,0.06%\n")["preview"]
    assert [(y["date"], y["yield"]) for y in found] == [("2024-03-31", 0.003), ("2024-03-31", 6e-4)]
    rows = [["date", (37833100, "000000000")], [dt.date(2024, 3, 1), (0.995, "0.0%")]]
    (quote,) = api.post("/v1/quotes/x", workbook(rows))["preview"]
    assert (quote["id"], quote["clean_price"]) == ("037833100", 99.5)


@pytest.mark.parametrize("save", [workbook, as_csv])
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#VALUE!"])
@pytest.mark.parametrize("columns", [["call_date", "call_price"], ["issuer"], ["id"], HEADER])
def test_an_error_cell_refuses_its_row(api, save, error, columns):
    content = save([HEADER, row_with(id="B"), row_with(**dict.fromkeys(columns, error))])
    (bad,) = api.refused("/v1/bonds", content)["rows"]
    assert bad == {"row": 3, "detail": f"{columns[0]} holds the spreadsheet error {error}"}


@pytest.mark.parametrize("save", [workbook, as_csv])
def test_an_error_cell_in_a_history(api, save):
    for route, header in (("quotes", ["date", "A"]), ("yields", ["date", "1Y"])):
        for row in (["#REF!", 9], ["2024-03-04", "#REF!"]):
            problem = api.refused(f"/v1/{route}/x", save([header, ["2024-03-01", 9], row]))
            assert "#REF!" in problem["rows"][0]["detail"]


def test_a_bond_is_skipped_whole_if_a_row_of_its_schedule_is_broken(api):
    rows = [HEADER, ROW, row_with(call_date="#REF!"), row_with(id="B")]
    assert api.post("/v1/bonds", workbook(rows), skip_bad_rows=True)["versions"] == {"B": 1}


def test_a_formula_is_its_saved_value_and_is_refused_without_one(api):
    unsaved = workbook([HEADER, row_with(make_whole_spread="=Z1")])
    cell, calculated = b'"><f>Z1</f><v', (b' fullCalcOnLoad="1"', b"")

    def saved(kind, value, *more):
        return rewritten(unsaved, (cell, b'" t="%s"><f>Z1</f><v>%s</v><v' % (kind, value)), *more)

    for content in (unsaved, saved(b"n", b"0")):
        assert "formula with no saved value" in api.refused("/v1/bonds", content)["detail"]
    for content, meant in (
        (saved(b"n", b"0.3"), {"spread": 0.003}),
        (saved(b"n", b"0", calculated), {"spread": 0}),
        (saved(b"str", b""), None),
    ):
        assert api.post("/v1/bonds", content)["preview"][0].get("make_whole") == meant


def test_an_id_that_became_a_number_is_refused(api):
    problem = api.refused("/v1/bonds", workbook([HEADER, row_with(id=(3.7833e14, "0.00E+00"))]))
    assert "save ids as text" in problem["detail"]


def test_a_strict_workbook_and_one_that_understates_its_size(api):
    usual = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    strict = usual, b"http://purl.oclc.org/ooxml/spreadsheetml/main"
    content = rewritten(workbook([HEADER, ROW]), strict, (b'ref="A1:G2"', b'ref="A1"'))
    assert api.post("/v1/bonds", content)["preview"] == [MEANT]
    assert code_of(api.refused("/v1/bonds", b"PK\x03\x04 and no more")) == "bad_file"


def _cells(bond, percent):
    cells = {name: value for name, value in bond.items() if not isinstance(value, list | dict)}
    cells["coupon"] = percent(bond["coupon"])
    for name, entries in bond.items():
        if isinstance(entries, list):
            scale = 100 if name == "coupon_steps" else 1
            pairs = (entry.values() for entry in entries)
            cells[name] = "; ".join(f"{date}@{scale * value:.10g}" for date, value in pairs)
    if whole := bond.get("make_whole"):
        cells |= {
            "make_whole_spread": percent(whole["spread"]),
            "make_whole_until": whole.get("until"),
        }
    return cells


@pytest.mark.parametrize("seed", range(5))
def test_json_csv_xlsx_and_a_read_give_the_same_bond(api, seed):
    par_call = {"calls": bonds.schedule(("2029-03-14", 100)), "make_whole": {"spread": 0.003}}
    book = [*bonds.book(seed), {"coupon": 0.07, "maturity": "2031-03-14"} | par_call]
    book = [bond | {"id": f"B{i}"} for i, bond in enumerate(book)]
    request = {"model": CURVE, "hull_white": HULL_WHITE, "measures": ["make_whole_price", "dv01"]}
    inline = api.prices([{"bond": bond} for bond in book], **request)
    for save, percent in ((as_csv, lambda r: f"{100 * r:.10g}"), (workbook, lambda r: (r, "0.0%"))):
        rows = [_cells(bond, percent) for bond in book]
        names = list(dict.fromkeys(name for row in rows for name in row))
        stored = api.post(
            "/v1/bonds", save([names, *([row.get(n) for n in names] for row in rows)])
        )
        assert set(stored["versions"].values()) == {1}
    page = api.get("/v1/bonds")
    for body in (book, page, page["items"], api.get("/v1/bonds/B8")):
        assert set(api.post("/v1/bonds", body)["versions"].values()) == {1}
    assert api.prices([{"bond": bond} for bond in page["items"]], **request) == inline
    by_id = api.prices([{"bond": bond["id"]} for bond in book], **request)
    assert by_id == [result | {"bond_version": 1} for result in inline]
