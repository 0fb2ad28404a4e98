"""Headless Chromium, and a simulated desk of full size for it to show."""

import json
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

import obligor
from demo import desk
from demo.run import CLOSE
from tests.support.processes import until
from tests.support.resources import need

_GO = """(address) => {
  history.pushState(null, "", `#${address}`);
  dispatchEvent(new HashChangeEvent("hashchange"));
}"""
_IS_DRAWN = """() => {
  const main = document.querySelector("main");
  const all = (selector, part) => [...main.querySelectorAll(selector)].every((one) => one.querySelector(part));
  return main.ariaBusy === "false" && !main.textContent.includes("Working…")
    && all(".grid", ".tabulator-row, .tabulator-placeholder") && all(".chart", ".main-svg");
}"""  # noqa: E501


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        names = ("chromium", "chromium-browser", "google-chrome", own)
        program = next(filter(None, map(shutil.which, names)), None)
        need("browser", program, "no Chromium: run `playwright install chromium`")
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


def new_page(browser):
    return browser.new_page(viewport={"width": 1440, "height": 900})


def open_view(page, url, address, afresh=False):
    """Go to an address, and wait for its grids and charts."""
    if afresh or not page.url.startswith(url):
        page.goto("about:blank")
        page.goto(f"{url}/#{address}")
    else:
        page.evaluate(_GO, address)
    until(lambda: page.evaluate(_IS_DRAWN))


def figure(page, name):
    return page.locator("dl div", has_text=name).locator("dd")


def close_the_desk(url, folder):
    """The demo's desk, and its last close on quicker fits."""
    request = json.loads(CLOSE.read_text())
    del request["calibrations"][-1]["loss"], request["calibrations"][-1]["prior_by"]
    with obligor.Client(url) as client:
        desk.load(client, folder)
        return client.run(**request)
