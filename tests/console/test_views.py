"""Every view, on a simulated book of 2,464 bonds. `benchmarks/console.py` times them."""

import csv
from functools import partial

import pytest
from playwright.sync_api import expect

from tests.support.console import close_the_desk, figure, open_view
from tests.support.processes import Deployment
from tests.support.resources import empty_database

DATE, MISTYPED, WIDENED = "2025-12-31", "SIM00356", "MOVOX"
BOOK = {"date": DATE, "positions": "book", "quotes": "desk", "benchmark": "ust"}
BOOK |= {"model_by": ["issuer.{issuer}", "rating.{rating}"]}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    with empty_database("sqlite", folder) as url, Deployment(url, folder) as started:
        yield started


@pytest.fixture(scope="module")
def api(browser, deployment):
    return deployment.serve().api()


@pytest.fixture(scope="module")
def run(api, deployment):
    return close_the_desk(str(api.http.base_url), deployment.folder)


@pytest.fixture
def show(page, api, run):
    return partial(open_view, page, str(api.http.base_url))


def first_row(page):
    return page.locator(".tabulator-row").first


@pytest.mark.parametrize("address", ["book", "book?live=1"])
def test_the_book_is_whole_and_has_the_services_totals(page, show, api, run, address):
    show(address)
    totals = api.post("/v1/prices", BOOK | {"measures": ["dv01", "cs01"]})["totals"]
    value = f"{run['totals']['market_value']:,.0f}"
    expect(figure(page, "Market value")).to_have_text(value)
    expect(figure(page, "Without a mark")).to_have_text("0")
    expect(figure(page, "CS01")).to_have_text(f"{totals['cs01']:,.0f}")
    expect(page.locator(".count")).to_contain_text("2,464 bonds")
    expect(page.locator(".count")).to_contain_text(f"Value {value} · DV01 {totals['dv01']:,.0f}")
    expect(page.get_by_text("the largest 15 of 394")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert len(list(csv.DictReader(download.value.path().read_text().splitlines()))) == 2464


def test_the_grid_sorts_filters_and_groups_by_keyboard_and_keeps_that_in_its_address(
    page, show, run
):
    show("book")
    page.locator(".tabulator-col", has_text="Cheap bp").press("Enter")
    expect(first_row(page)).to_contain_text(MISTYPED)
    page.get_by_label("Filter").press_sequentially(WIDENED.lower())
    expect(first_row(page)).to_contain_text(WIDENED)
    before = page.inner_text(".count"), first_row(page).inner_text()
    assert " of 2,464 bonds" in before[0]
    show(page.url.partition("#")[2], afresh=True)
    assert (page.inner_text(".count"), first_row(page).inner_text()) == before

    second = page.locator(".tabulator-row").nth(1).get_by_role("link").first.inner_text()
    first_row(page).get_by_role("link").first.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=second)).to_be_visible()

    show("book?group=rating")
    worst = run["totals_by"]["rating"]["BB"]
    expected = f"BB · {worst['items']} · Notional {worst['notional']:,.0f}"
    expect(page.get_by_role("button", name=expected)).to_be_visible()


def test_exceptions_are_worked_through(page, show, run):
    count = sum(run["exceptions"].values())
    show("book?tab=exceptions")
    expect(first_row(page)).to_contain_text(MISTYPED)
    first_row(page).get_by_role("checkbox").press("Space")
    show("book?tab=exceptions")
    expect(page.get_by_text(f"{count - 1} still to see")).to_be_visible()


def test_scenarios_and_attribution_are_the_services(page, show, api):
    show("book?tab=scenarios&rates=25")
    asked = {"scenarios": [{"name": "up", "rate_shift": 0.0025}], "totals_by": ["rating"]}
    group = api.post("/v1/prices", BOOK | asked)["totals_by"]["rating"]["BBB"]
    expect(first_row(page)).to_contain_text(f"{group['scenarios']['up']:,.0f}")

    show("book?tab=attribution")
    span = {"start": "2025-12-30", "end": DATE} | {k: v for k, v in BOOK.items() if k != "date"}
    totals = api.post("/v1/attribution", span)["totals"]
    for part in ("carry", "rates", "spread", "total"):
        expect(figure(page, f"{part.title()}, USD")).to_have_text(f"{totals[part]:,.0f}")


def test_a_bond_is_found_by_name_and_any_quote_gives_the_others(page, show, api):
    bond = next(b for b in api.get("/v1/bonds", limit=500)["items"] if b.get("make_whole"))
    show("data")
    page.keyboard.press("/")
    page.keyboard.type(f"{bond['issuer']} {100 * bond['coupon']:g} {bond['maturity'][2:4]}\n")
    expect(page.get_by_role("heading", name=bond["id"])).to_be_visible()
    expect(page.locator("[name=clean_price]")).to_be_focused()

    market = {name: BOOK[name] for name in ("date", "benchmark", "model_by")}
    for name, typed, value in (
        ("clean_price", "96.5", 96.5),
        ("yield", "5.25", 0.0525),
        ("z_spread", "180", 0.018),
    ):
        page.fill(f"[name={name}]", typed)
        due = api.price(bond["id"], {name: value}, **market)
        shown = f"{100 * due['yield_to_worst']:.4f}"
        expect(page.locator("[name=yield_to_worst]")).to_have_value(shown)
        expect(page.get_by_role("row", name="Total")).to_contain_text(
            f"{1e4 * due['dirty_price']:,.2f}"
        )
    expect(page.get_by_role("row", name=bond["calls"][0]["date"]).first).to_be_visible()
    page.fill("[name=clean_price]", "cheap")
    expect(page.get_by_role("alert")).to_contain_text("Type a number")
    expect(page.locator("[name=yield]")).to_have_value("")


def test_every_issuer_is_listed_and_has_its_curve_and_its_cds(page, show):
    show("issuer")
    expect(page.locator(".count").first).to_have_text("394 issuers")
    expect(first_row(page.locator(".grid").last)).to_contain_text(MISTYPED)
    show(f"issuer/{WIDENED}")
    legend = page.locator(".legendtext").all_text_contents()
    assert {f"issuer.{WIDENED}", "quoted bonds", f"CDS par spreads, {DATE}"} <= set(legend)


def test_fits_come_worst_first_and_the_curve_is_still_offered(page, show, api):
    show("fits?form=issuers")
    expect(page.locator(".count")).to_have_text(f"{394 + 4 + 1} names")
    expect(page.locator("[name=rates]")).to_have_value("ust")
    worst = first_row(page).get_by_role("link").inner_text()
    assert api.get(f"/v1/models/{worst}")["fit"]["rmse_bp"] > 10


@pytest.mark.parametrize(
    ("address", "words"),
    [("calibrate", "Submit"), ("bond/none", "none"), ("what?tab=exceptions", "still to see")],
)
def test_old_and_wrong_addresses_lead_somewhere(page, show, address, words):
    show(address)
    expect(page.locator("main")).to_contain_text(words)
