"""The console in headless Chromium. OBLIGOR_TEST_SCREENSHOTS names a folder for the pictures."""

import csv
import json
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from demo.simulate import MARKET
from tests.support.resources import need

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        names = (
            "chromium",
            "chromium-browser",
            "google-chrome",
            playwright.chromium.executable_path,
        )
        program = next(filter(None, map(shutil.which, names)), None)
        need("browser", program, "no Chromium: run `playwright install chromium`")
        browser = playwright.chromium.launch(executable_path=program)
        expect.set_options(timeout=60_000)
        yield browser.new_page(viewport={"width": 1440, "height": 900})
        browser.close()


def test_from_a_file_to_a_downloaded_book(page, deployment, tmp_path):
    key = "k" * 24
    url = str(deployment.serve(first_key=key).api().http.base_url)
    faults = []
    requests = []
    pictures = Path(os.environ.get("OBLIGOR_TEST_SCREENSHOTS") or tmp_path)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def visit(name):
        page.get_by_role("link", name=name, exact=True).first.click()

    page.goto(f"{url}/#data")
    expect(page.get_by_role("alert")).to_contain_text("API key")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    page.set_input_files(
        "[name=file]",
        {"name": "bad.csv", "mimeType": "text/csv", "buffer": b"date,1Y\n2024-02-30,4\n"},
    )
    page.fill("[name=name]", "par")
    page.select_option("[name=basis]", "par")
    press("Upload")
    expect(page.get_by_role("alert")).to_contain_text("not a date")
    for what, name, added in (
        ("yields", "par", "1,440"),
        ("bonds", None, "43"),
        ("quotes", "market", "1,044"),
    ):
        page.set_input_files("[name=file]", MARKET / f"{what}.csv")
        page.select_option("[name=what]", what)
        if name:
            page.fill("[name=name]", name)
        press("Upload")
        expect(page.locator("dd").first).to_have_text(added)
    page.screenshot(path=pictures / "data.png")

    visit("Calibrate")
    hazard = {
        "kind": "hazard",
        "name": MARKUP,
        "rates": "rates",
        "quotes": "market",
        "bonds": {"issuer": "BOLT"},
        "recovery": 0.4,
    }
    duffee = {
        "kind": "duffee",
        "name": "ACME",
        "rates": "rates",
        "quotes": "market",
        "bonds": {"issuer": "ACME", "callable": False},
    }
    for count, request in enumerate((None, hazard, duffee), 1):
        if request:
            page.fill("[name=request]", json.dumps(request))
        press("Calibrate")
        expect(page.get_by_role("link", name="Open model")).to_have_count(count)
    page.screenshot(path=pictures / "calibrate.png")

    visit("Models")
    expect(page.locator(".js-plotly-plot")).to_have_count(6)
    expect(page.get_by_role("row", name="factor.kappa")).to_be_visible()
    page.screenshot(path=pictures / "models.png")
    visit(MARKUP)
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.get_by_role("row", name="BOLT-4-2026")).to_be_visible()
    assert page.locator("main img").count() == 0

    visit("Price")
    for name, choice in (("issuer", "ACME"), ("quotes", "market"), ("model", "ACME")):
        page.select_option(f"[name={name}]", choice)
    page.fill("[name=sigma]", "100")
    with page.expect_download() as download:
        press("Download CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert len(rows) == 7
    expect(page.get_by_role("row", name=rows[0]["id"])).to_contain_text(
        f"{1e4 * float(rows[0]['oas']):.1f}"
    )
    page.screenshot(path=pictures / "price.png")
    page.select_option("[name=what]", "one bond")
    page.fill("[name=clean_price]", "96.5")
    press("Price")
    expect(page.get_by_role("cell", name="96.500")).to_be_visible()
    assert faults == []
    assert [
        address for address in requests if not address.removeprefix("blob:").startswith(url)
    ] == []
