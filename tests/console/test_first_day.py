"""From an empty service to a marked book, in the browser alone."""

import json

from playwright.sync_api import expect

from demo.simulate import MARKET
from tests.support.console import figure, open_view

KEY = "k" * 24
MARKUP = "<img src=x onerror=alert(1)>"
ODD_ID = "<b>a/b?c#d"


def test_from_files_to_a_marked_book(page, deployment):
    api = deployment.serve(first_key=KEY).api()
    api.http.headers["Authorization"] = f"Bearer {KEY}"
    url = str(api.http.base_url)

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def choose(name, text):
        file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        page.set_input_files("[name=file]", file)

    def confirm(added):
        expect(page.get_by_role("heading", name="nothing is stored yet")).to_be_visible()
        expect(page.locator("dd").first).to_have_text(added)
        press("Confirm")
        expect(page.get_by_role("heading", name="are stored")).to_be_visible()

    def fit(form):
        open_view(page, url, f"fits?form={form}")
        press("Submit")
        expect(page.locator("h2 .tag")).to_have_text("succeeded")

    page.goto(f"{url}/#book")
    expect(page.get_by_role("alert")).to_contain_text("API key")
    page.get_by_label("API key").fill(KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Nothing to price yet")).to_be_visible()

    open_view(page, url, "data")
    page.select_option("[name=what]", "yields")
    page.select_option("[name=basis]", "par")
    choose("par.csv", "date,1Y\n2024-02-30,4\n")
    expect(page.get_by_role("alert")).to_contain_text("not a date")
    expect(page.get_by_role("button", name="Confirm")).to_be_disabled()
    choose("par.csv", (MARKET / "yields.csv").read_text())
    expect(page.locator("dd").first).to_have_text("1,440")
    assert api.get("/v1/yields")["items"] == []
    confirm("1,440")
    choose("bonds.csv", (MARKET / "bonds.csv").read_text())
    confirm("43")
    choose("odd.csv", f"id,issuer,rating,coupon,maturity\n{ODD_ID},{MARKUP},{MARKUP},5,2031-06-15")
    confirm("1")
    choose("quotes.csv", (MARKET / "quotes.csv").read_text() + f"2025-12-31,{ODD_ID},97\n")
    confirm("1,045")
    choose(
        "positions.csv", f"date,id,notional\n2025-12-31,ACME-6-2040,2e6\n2025-12-31,{ODD_ID},1e6"
    )
    confirm("2")

    # The defaults price the book at every stage: on quotes alone, on a curve, and on its issuers.
    for form in (None, "curve", "issuers"):
        if form:
            fit(form)
        open_view(page, url, "book")
        expect(figure(page, "Without a mark")).to_have_text("0")
        assert figure(page, "Z-spread").count() == bool(form)
    expect(page.get_by_label("Models, in order")).to_have_value("corp.{issuer}")

    # With no quote and no credit curve, a bond is not marked as if it could not default.
    api.post("/v1/bonds", [{"id": "new", "issuer": "N", "coupon": 0.05, "maturity": "2040-01-15"}])
    api.post("/v1/positions/positions", [{"date": "2025-12-31", "id": "new", "notional": 1e6}])
    open_view(page, url, "book")
    expect(figure(page, "Without a mark")).to_have_text("1")
    open_view(page, url, "bond/new?clean_price=90")
    expect(page.get_by_text("model_by found no model for it")).to_be_visible()
    assert float(page.input_value("[name=z_spread]")) > 50

    open_view(page, url, "book?group=rating")
    expect(page.get_by_role("button", name=MARKUP)).to_be_visible()
    page.get_by_label("Group by").select_option("")
    page.get_by_role("link", name=f"{MARKUP} 5 2031-06-15").click()
    expect(page.get_by_role("heading", name=ODD_ID)).to_be_visible()
    page.locator("main").get_by_role("link", name="Issuer", exact=True).click()
    expect(page.get_by_role("heading", name=MARKUP, exact=True)).to_be_visible()
    page.get_by_role("link", name=f"corp.{MARKUP}").click()
    expect(page.get_by_role("row", name="intensities.0")).to_be_visible()
    for view in ("book", "book?tab=scenarios", "bond", "issuer", "fits"):
        open_view(page, url, view)
        assert MARKUP in page.inner_text("main")
        assert page.locator("main img, main [onerror]").count() == 0

    # Any other request goes as JSON. A close on evaluated prices gives a bond its band.
    marks = {"kind": "evaluated", "name": "marks", "rates": "days", "quotes": "quotes"}
    api.calibrate(kind="zero_curve", name="days", yields="par", start="2023-01-01")
    close = {
        "name": "close",
        "date": "2025-12-31",
        "calibrations": [marks | {"bonds": {"issuer": "ACME", "callable": False}}],
        "prices": {"bonds": {"issuer": "ACME"}, "quotes": "quotes", "model": "marks"},
    }
    open_view(page, url, "fits?form=close")
    page.fill("[name=request]", json.dumps(close | {"date": "soon"}))
    press("Submit")
    expect(page.get_by_role("alert")).to_contain_text("date")
    page.fill("[name=request]", json.dumps(close))
    press("Submit")
    expect(page.locator(".count")).to_contain_text("7 bonds")
    open_view(page, url, "bond/ACME-6-2040")
    expect(page.get_by_text("90% band")).to_be_visible()
