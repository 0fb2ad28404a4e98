import os
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.console import chromium, new_page


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, request):
    """It must raise nothing, and ask no other host. Its last picture is kept, if that is wanted."""
    page, faults, asked = new_page(browser), [], set()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda sent: asked.add(sent.url.removeprefix("blob:")))
    yield page
    if folder := os.environ.get("OBLIGOR_TEST_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{request.node.name}.png")
    page.close()
    assert faults == []
    assert [url for url in asked if not url.startswith("http://127.0.0.1:")] == []
