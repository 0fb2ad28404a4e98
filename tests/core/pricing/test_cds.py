import csv
import datetime as dt
import io
import random

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx
from scipy.integrate import quad

from app.core.models.zero_curve import ZeroCurve
from tests.support import bonds, cds
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.cds import FLAT_FORWARDS
from tests.support.markets import load_fund
from tests.support.models import HULL_WHITE, MODELS, hazard
from tests.support.resources import real_data
from tests.support.tables import arrow_bytes, read_reply, table_of

SPREADS = {"6M": 0.004, "1Y": 0.005, "3Y": 0.009, "5Y": 0.013, "10Y": 0.017}
FIT = {"kind": "hazard", "name": "cds", "cds": "c", "rates": FLAT_FORWARDS, "recovery": 0.4}
FIVE = {"tenor": "5Y", "coupon": 0.01}


def priced(api, items, model=FLAT_FORWARDS, **request):
    return api.post("/v1/cds", {"date": DATE, "model": model, "items": items, **request})["results"]


def store(api, issuer, spreads, date=DATE):
    rows = [{"date": date, "issuer": issuer, "tenor": t, "spread": s} for t, s in spreads.items()]
    return api.post("/v1/cds-quotes/c", rows)


def fitted(api, spreads=SPREADS, **request):
    store(api, "A", spreads)
    return api.calibrate(**FIT | request, issuer="A")


def test_upfronts_are_quantlib_s_on_random_dates_and_around_rolls(api):
    draw = random.Random(0)
    days = [dt.date(2016, 1, 1) + dt.timedelta(draw.randrange(3600)) for _ in range(25)]
    days += [
        dt.date(y, m, d)
        for y, m in ((2024, 3), (2024, 6), (2020, 9), (2025, 12))
        for d in range(17, 24)
    ]
    for day in (day for day in days if day.weekday() < 5):
        items = [
            {
                "tenor": tenor,
                "coupon": draw.choice([0.01, 0.05]),
                "recovery": draw.choice([0.25, 0.4]),
            }
            | {"spread": draw.choice([0.002, 0.02, 0.2]) * draw.uniform(0.5, 1.5)}
            for tenor in ("6M", "1Y", "5Y", "10Y")
        ]
        curve = cds.discount_curve(day)
        for item, ours in zip(items, priced(api, items, date=str(day)), strict=True):
            maturity = ql.cdsMaturity(
                cds.ql_date(day), ql.Period(item["tenor"]), ql.DateGeneration.CDS2015
            )
            assert cds.ql_date(ours["maturity"]) == maturity
            spreads = item["spread"], item["spread"] + 1e-4
            upfront, raised = cds.upfronts(
                curve, maturity, item["coupon"], item["recovery"], *spreads
            )
            # QuantLib lets a default accrue until the payment, a day past a Saturday's maturity.
            slack = 1e-4 if maturity.weekday() == ql.Saturday else 1e-6
            assert ours["upfront"] == approx(upfront, abs=slack), (day, item)
            assert ours["cs01"] == approx(raised - upfront, abs=slack / 10)


def test_the_standard_dates(api):
    for date, maturity, days, settlement in (
        ("2024-03-19", "2028-12-20", 0, "2024-03-22"),
        ("2024-03-20", "2029-06-20", 1, "2024-03-25"),
        (
            "2020-09-18",
            "2025-06-20",
            89,
            "2020-09-23",
        ),  # the 20ths of June and September are weekends
        ("2014-07-01", "2019-09-20", 12, "2014-07-04"),  # the roll was quarterly
    ):
        (found,) = priced(api, [FIVE | {"spread": 0.01}], date=date)
        assert (found["maturity"], found["settlement"]) == (maturity, settlement)
        assert (found["accrued"], found["upfront"]) == approx((days / 360, 0), abs=1e-12)


def test_the_legs_on_a_smooth_curve_are_the_integrals(api):
    model, rates = hazard("face", 0.02, 0.3, 0.05), ZeroCurve(**CURVE)
    (found,) = priced(api, [{"maturity": "2033-01-31", "coupon": 0}], model)

    def density(time):
        lived = 0.02 * min(time, 3) + 0.3 * np.clip(time - 3, 0, 5) + 0.05 * max(time - 8, 0)
        intensity = 0.02 if time < 3 else 0.3 if time < 8 else 0.05
        return intensity * np.exp(rates.log_discount(np.array([time]))[0] - lived)

    years = (dt.date(2033, 1, 31) - dt.date.fromisoformat(DATE)).days / 365
    paid = quad(density, 0, years, points=[0.5, 2, 3, 5, 8])[0] * np.exp(0.052 * 5 / 365)
    assert found["upfront"] == approx(60 * paid, abs=2e-6)
    assert found["jump_to_default"] == approx(60 - found["upfront"])


def test_spreads_and_upfronts_round_trip_at_any_level(api):
    spreads = [1e-6, 1e-4, 0.01, 0.3, 2, 9]
    items = [
        {"maturity": maturity, "coupon": coupon, "recovery": recovery, "spread": spread}
        for maturity in ("2024-03-16", "2024-03-21", "2029-06-20", "2054-01-01")
        for coupon, recovery in ((0, 0), (0.05, 0.4), (0.01, 0.9))
        for spread in spreads
    ]
    there = priced(api, items)
    back = [
        item | {"spread": None, "upfront": one["upfront"]}
        for item, one in zip(items, there, strict=True)
    ]
    assert [one["par_spread"] for one in priced(api, back)] == approx(
        spreads * 12, rel=1e-6, abs=1e-12
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_quote_needs_only_the_default_free_curve(api, name):
    quoted, bare = priced(api, [FIVE | {"spread": 0.03}, FIVE], MODELS[name])
    assert 7 < quoted["upfront"] < 9.5
    assert ("error" in bare) == (MODELS[name]["kind"] != "hazard")


def test_a_bad_item_fails_alone_in_every_format(api):
    good = FIVE | {"id": "G", "spread": 0.02, "notional": 1e7}
    bad = [
        ({"maturity": "2030-06-20"}, "invalid_request"),
        ({"tenor": None, "maturity": "2024-03-15"}, "matured"),
        ({"tenor": "5M"}, "invalid_request"),
        ({"tenor": "soon"}, "invalid_request"),
        ({"coupon": None}, "invalid_request"),
        ({"spread": -0.01}, "invalid_request"),
        ({"upfront": 3.0}, "invalid_request"),
        ({"spread": None, "upfront": 61.0}, "no_spread"),
        ({"spread": None, "upfront": -9.0}, "no_spread"),
        ({"spread": None}, "no_quote"),
        ({"model": "nothing"}, "unknown_model"),
    ]
    items = [*(good | change for change, _ in bad), good]
    api.post("/v1/models", {"name": "curve", "as_of": DATE, "parameters": FLAT_FORWARDS})
    reply = api.post("/v1/cds", {"date": DATE, "model": "curve", "items": items})
    last = reply["results"][-1]
    assert last["market_value"] == approx(1e5 * (last["upfront"] - last["accrued"]))
    assert (reply["totals"]["cs01"], reply["totals"]["failed"]) == (
        approx(1e5 * last["cs01"]),
        len(bad),
    )

    text = io.StringIO()
    writer = csv.DictWriter(text, table_of(items).column_names)
    writer.writeheader()
    writer.writerows(
        item | {n: f"{item[n] * 1e4:g}bp" for n in ("coupon", "spread") if item[n]}
        for item in items
    )
    query = {"date": DATE, "model": "curve"}
    replies = [
        reply,
        *(
            api.post("/v1/cds", body, **query)
            for body in (text.getvalue(), arrow_bytes(table_of(items)))
        ),
    ]
    for results in (one["results"] for one in replies):
        assert [code_of(result["error"]) for result in results[:-1]] == [code for _, code in bad]
        assert results[-1] == last
    table, summary = read_reply(api.send("/v1/cds", text.getvalue(), format="parquet", **query))
    assert (table["upfront"][-1].as_py(), summary["failed"]) == (last["upfront"], len(bad))
    rows = list(
        csv.DictReader(
            api.send("/v1/cds", text.getvalue(), format="csv", **query).text.splitlines()
        )
    )
    assert float(rows[-1]["upfront"]) == last["upfront"]


@pytest.mark.parametrize(
    "spreads",
    [
        SPREADS,
        {"1Y": 0.5, "3Y": 0.4, "5Y": 0.37, "10Y": 0.36},
        {"6M": 6.0, "1Y": 6.01},
    ],
)
def test_a_bootstrap_reprices_its_spreads(api, spreads):
    model = fitted(api, spreads)
    found = priced(api, [{"tenor": tenor, "coupon": 0.01} for tenor in spreads], "cds")
    assert [one["par_spread"] for one in found] == approx(list(spreads.values()), abs=1e-10)
    assert (model["fit"]["rmse_bp"] < 1e-6, model["issuer"]) == (True, "A")
    if spreads is SPREADS:
        theirs = cds.bootstrapped(cds.discount_curve(DATE), spreads)
        assert model["parameters"]["intensities"] == approx(theirs, rel=2e-3)


@pytest.mark.database
def test_a_name_with_no_curve_fails_alone_and_names_its_tenor(api, backend):
    store(api, "A", SPREADS)
    store(api, "B C", {"1Y": 0.1, "3Y": 0.02})
    store(api, "D", {"1Y": 0.3, "3Y": 2.0})
    job = api.job(**FIT, group_by="issuer")
    good, low, high = job["children"]
    assert (good["name"], good["status"]) == ("cds.A", "succeeded")
    assert [(code_of(c["error"]), c["error"]["tenor"]) for c in (low, high)] == [
        ("negative_intensity", "3Y"),
        ("no_curve", "3Y"),
    ]
    store(api, "B C", {"1Y": 0.1, "3Y": 0.08}, "2024-03-18")
    both = api.calibrate(**FIT, issuer="B C", start=DATE)["fit"]
    assert (both["dropped_dates"], codes(both)) == ([DATE], ["dates_dropped"])
    assert api.job(**FIT, issuer="B C", revision=3)["status"] == "failed"

    assert api.delete("/v1/cds-quotes/c", issuer="D", tenor="3")["removed"] == 1
    assert api.calibrate(**FIT, issuer="D", date=DATE)["parameters"]["cds_tenors"] == [1]
    page = api.get("/v1/cds-quotes/c", end=DATE)
    assert (page["rows"], api.post("/v1/cds-quotes/c", page["items"])["unchanged"]) == (10, 8)
    for change in (
        {"issuer": "Z"},
        {},
        {"issuer": "A", "recovery_of": "market"},
        {"issuer": "A", "knots": [1]},
    ):
        api.refused("/v1/calibrations", FIT | {"date": DATE} | change)


@pytest.mark.parametrize("exercise", [{}, {"hull_white": HULL_WHITE}])
def test_cs01_by_tenor_is_a_bump_of_that_quote(api, exercise):
    bonds.load_fixings(api)
    items = [{"bond": bond} for bond in [*bonds.book("cds"), *bonds.other_kinds("cds")]]
    swaps = [{"maturity": maturity, "coupon": 0.05} for maturity in ("2026-12-20", "2036-01-01")]

    def values(model):
        prices = [r["model_price"] for r in api.prices(items, model=model, **exercise)]
        return np.array([*prices, *(-r["upfront"] for r in priced(api, swaps, model))])

    model = fitted(api)["id"]
    results = api.prices(items, model=model, measures=["cs01_by_tenor", "cds_hedge"], **exercise)
    stated = [*results, *priced(api, swaps, model, measures=["cs01_by_tenor"])]
    for tenor in ("1Y", "5Y"):
        bumped = fitted(api, SPREADS | {tenor: SPREADS[tenor] + 1e-4})["id"]
        found = [one["cs01_by_tenor"][tenor] for one in stated]
        assert found == approx(values(model) - values(bumped), abs=2e-6)

    wider = fitted(api, {tenor: spread + 1e-4 for tenor, spread in SPREADS.items()})["id"]
    before, after = (priced(api, [FIVE], one)[0] for one in (model, wider))
    assert before["cs01"] == approx(after["upfront"] - before["upfront"], abs=1e-9)
    gains = [result["cds_hedge"] / 100 * before["cs01"] for result in results]
    assert gains == approx((values(model) - values(wider))[: len(items)], abs=2e-6)


@pytest.mark.parametrize("recovery_of", ["face", "market", "treasury"])
@pytest.mark.parametrize("exercise", [{}, {"hull_white": HULL_WHITE}])
def test_the_basis_is_the_gap_to_the_curve_that_gives_the_price(api, recovery_of, exercise):
    terms = [bond for bond in bonds.book("basis") if "puts" not in bond]
    model, cheap = hazard(recovery_of, 0.01, 0.03), hazard(recovery_of, 0.015, 0.045)
    quotes = api.prices([{"bond": bond} for bond in terms], model=cheap, **exercise)
    items = [
        {"bond": b, "clean_price": q["model_price"]} for b, q in zip(terms, quotes, strict=True)
    ]
    found = api.prices(items, model=model, measures=["cds_basis"], **exercise)
    swaps = [{"maturity": bond["maturity"], "coupon": 0.01} for bond in terms]
    own, implied = (
        np.array([r["par_spread"] for r in priced(api, swaps, m)]) for m in (model, cheap)
    )
    assert [result["cds_basis"] for result in found] == approx(own - implied, abs=1e-7)


def test_curves_with_different_tenors_share_a_reply(api):
    store(api, "A", SPREADS)
    store(api, "B", {"2Y": 0.01})
    api.job(**FIT, group_by="issuer")
    api.calibrate(**FIT | {"name": "other", "recovery": 0.2}, issuer="B")
    items = [FIVE | {"model": name, "notional": 100} for name in ("cds.A", "cds.B", "other")]
    request = {"date": DATE, "items": items, "measures": ["cs01_by_tenor", "cs01"]}
    table, summary = read_reply(api.send("/v1/cds", request, format="arrow"))
    assert table["cs01_by_tenor"][1].as_py()["5Y"] == 0
    assert sum(summary["totals"]["cs01_by_tenor"].values()) == approx(
        summary["totals"]["cs01"], rel=2e-3
    )


@pytest.mark.parametrize(
    ("text", "query"),
    [
        ("date,issuer,1Y,5Y\n2024-03-15,A,25,120\n", {}),
        ("Date;Ticker;Spread1y;Spread5y\n15.03.2024;A;0,25%;1,2%\n", {}),
        ("issuer,tenor,spread\nA,1Y,0.25\nA,60M,1.2\n", {"date": DATE}),
        (
            "date,name,tenor,spread_bp\n2024-03-15,A,1,25\n2024-03-15,A,5,120\n2024-03-15,A,7,n/a\n",
            {},
        ),
        ("date,issuer,1Y,5Y\n2024-03-15,A,0.0025,0.012\n", {"unit": "decimal"}),
    ],
)
def test_quote_files(api, text, query):
    found = [
        (r["date"], r["issuer"], r["tenor"], r["spread"])
        for r in api.post("/v1/cds-quotes/c", text, **query)["preview"]
    ]
    assert found == [(DATE, "A", "1Y", 0.0025), (DATE, "A", "5Y", 0.012)]


@pytest.mark.parametrize("cells", ["9,14", "0.0025,0.012"])
def test_a_doubtful_unit_is_refused(api, cells):
    refused = api.refused("/v1/cds-quotes/c", f"date,issuer,1Y,5Y\n2024-03-15,A,{cells}\n")
    assert refused["field"] == "unit"


def test_a_real_index_s_names_and_their_bonds(api):
    load_fund(api)
    folder, date = real_data("credit-2024-04-25"), "2024-04-25"
    api.post("/v1/yields/sofr", (folder / "sofr-swaps.csv").read_bytes(), basis="swap")
    api.calibrate(kind="zero_curve", name="sofr", yields="sofr", interpolation="log_linear")
    api.post("/v1/cds-quotes/c", (folder / "cds-bp.csv").read_bytes())
    job = api.job(**FIT | {"rates": "sofr"}, group_by="issuer")
    assert job["summary"]["statuses"] == {"succeeded": 125}
    quotes = api.get("/v1/cds-quotes/c")["items"]
    items = [
        FIVE | {"tenor": quote["tenor"], "model": f"cds.{quote['issuer']}"} for quote in quotes
    ]
    found = [one["par_spread"] for one in priced(api, items, None, date=date)]
    assert found == approx([quote["spread"] for quote in quotes], abs=1e-10)

    book = {"date": date, "positions": "fund", "quotes": "fund", "model_by": ["cds.{issuer}"]}
    book |= {"measures": ["cds_basis", "z_spread", "asset_swap_spread"], "include": ["maturity"]}
    results = [r for r in api.post("/v1/prices", book)["results"] if "model" in r]
    basis, z_spread, asset_swap = np.array([[r[m] for m in book["measures"]] for r in results]).T
    within = np.array([result["maturity"] < "2034-06-20" for result in results])
    assert len({result["model"] for result in results}) == 60
    assert -0.006 < np.median(basis[within]) < -0.002
    assert np.corrcoef(z_spread, asset_swap)[0, 1] > 0.9


def test_a_0m_contract_is_a_node_until_it_has_ended(api):
    for date in (DATE, "2024-04-15"):
        store(api, "A", {"0M": 0.003} | SPREADS, date)
    assert codes(api.calibrate(**FIT, issuer="A", date=DATE)["fit"]) == ["quotes_unvalued"]
    api.calibrate(**FIT, issuer="A", date="2024-04-15")
    (found,) = priced(api, [{"tenor": "0M", "coupon": 0.01}], "cds", date="2024-04-15")
    assert (found["maturity"], found["par_spread"]) == ("2024-06-20", approx(0.003))


def test_a_yen_contract_keeps_tokyo_s_holidays(api):
    """Wednesday 20 March 2024 was the vernal equinox."""
    items = [FIVE | {"spread": 0.01}]
    dollar, yen = (
        priced(api, items, FLAT_FORWARDS | {"currency": currency}, date="2024-04-15")[0]
        for currency in ("USD", "JPY")
    )
    assert [dollar["accrued"], yen["accrued"]] == approx([27 / 360, 26 / 360])
