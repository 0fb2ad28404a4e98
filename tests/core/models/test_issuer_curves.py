"""A curve for each issuer: priors, chosen knots, and grouped fits."""

import csv
import datetime as dt

import numpy as np
import pytest
from pytest import approx

from app.services.calibration import fan_out, fitting
from app.services.calibration.kind import CALIBRATIONS
from demo import simulate
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import FUND_FIT, load_fund
from tests.support.resources import real_data

TODAY = dt.date.fromisoformat(DATE)
KNOTS = [2, 5, 10, 20]
SHAPE = np.array([0.008, 0.012, 0.02, 0.024, 0.03])
RULE = {"kind": "hazard", "rates": CURVE, "recovery": 0.4, "recovery_of": "face"}
FIT = RULE | {"quotes": "q"}


def curve(intensities, **more):
    return RULE | {"knots": KNOTS, "intensities": list(intensities)} | more


def issuer(api, name, intensities, years, noise=0.0, **labels):
    bonds = [
        simulate.bond(name, 0.04 + 0.001 * n, f"{2024 + year}-02-15", **labels)
        for n, year in enumerate(years)
    ]
    api.store_bonds(bonds)
    model, random = simulate.model_of(curve(intensities)), np.random.default_rng(len(years))
    api.post(
        "/v1/quotes/q", simulate.quote_file(simulate.quotes(model, TODAY, bonds, noise, random))
    )


def store(api, name, parameters):
    return api.post("/v1/models", {"name": name, "as_of": DATE, "parameters": parameters})


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize("level", [0.3, 4, 30])
def test_one_bond_gives_the_priors_shape_at_its_own_level(api, level, loss):
    issuer(api, "A", level * SHAPE, [4])
    model = api.calibrate(**FIT, prior=curve(SHAPE), loss=loss)
    assert model["parameters"]["intensities"] == approx(level * SHAPE, rel=2e-3)
    assert (model["parameters"]["knots"], codes(model["fit"])) == (KNOTS, ["exact_fit"])


def test_many_bonds_give_their_own_shape(api):
    inverted = [0.06, 0.04, 0.03, 0.02, 0.015]
    issuer(api, "A", inverted, range(1, 31))
    model = api.calibrate(**FIT, prior=curve(SHAPE))
    assert model["parameters"]["intensities"] == approx(inverted, rel=0.01)
    assert model["fit"]["shrinkage"] < 0.05
    held = api.calibrate(**FIT, prior=curve(SHAPE), shrinkage=1e4)["parameters"]["intensities"]
    assert held / SHAPE == approx(held[0] / SHAPE[0], rel=1e-3)


def test_noise_makes_no_kink_and_the_reported_error_is_that_of_leaving_bonds_out(api):
    issuer(api, "A", 2 * SHAPE, [4, 5, 6, 10, 11, 21], 15e-4)
    lean = FIT | {"prior": curve(SHAPE), "shrinkage": 0.3}
    model, free = api.calibrate(**lean), api.calibrate(**FIT, knots=KNOTS)
    ratios = [np.ptp(one["parameters"]["intensities"] / SHAPE) for one in (model, free)]
    assert ratios[0] < ratios[1] / 3

    ids, misses = [residual["id"] for residual in model["fit"]["residuals"]], []
    for bond in ids:
        without = api.calibrate(**lean, bonds={"ids": [other for other in ids if other != bond]})
        quoted, marked = (api.price(bond, model=without["id"], **q) for q in ({"quotes": "q"}, {}))
        misses.append(1e4 * (quoted["z_spread"] - marked["z_spread"]))
    assert model["fit"]["leave_one_out_rmse_bp"] == approx(
        np.sqrt(np.mean(np.square(misses))), rel=0.05
    )


def test_a_robust_fit_on_a_prior_ignores_a_mistyped_price(api):
    issuer(api, "A", SHAPE, [3, 4, 7, 9, 15], 2e-4)
    clean = api.calibrate(**FIT, prior=curve(SHAPE), loss="robust")
    wrong = {"date": DATE, "id": clean["fit"]["residuals"][0]["id"], "clean_price": 49.776}
    api.post("/v1/quotes/q", [wrong])
    dirty = api.calibrate(**FIT, prior=curve(SHAPE), loss="robust")
    assert dirty["parameters"]["intensities"] == approx(
        clean["parameters"]["intensities"], rel=0.05
    )


def test_a_priors_zero_binds_no_issuer_and_other_knots_keep_its_shape(api):
    issuer(api, "A", [0.1] * 5, [1, 2, 4, 6, 8, 12, 25])
    assert api.calibrate(**FIT, prior=curve([0, *SHAPE[1:]]))["fit"]["rmse_bp"] < 2
    model = api.calibrate(**FIT, prior=curve(SHAPE), knots=[7])["parameters"]
    ratios = model["intensities"] / SHAPE[[0, 1, 2, 2, 3, 4]]
    assert (model["knots"], ratios) == ([2, 5, 7, 10, 20], approx(ratios[[0, 0, 0, 5, 5, 5]]))


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"shrinkage": 1.0}, "shrinkage"),
        ({"prior": "rates"}, "prior"),
        ({"prior": "market", "recovery": "fit"}, "recovery"),
        ({"prior": "market", "fixed": {"intensities.0": 0.1}}, "fixed"),
    ],
)
def test_what_a_prior_cannot_do_is_refused(api, fields, field):
    issuer(api, "A", SHAPE, [4])
    store(api, "rates", CURVE)
    store(api, "market", curve(SHAPE))
    assert api.refused("/v1/calibrations", FIT | fields)["field"] == field


@pytest.mark.database
def test_each_group_leans_on_its_own_ratings_curve(api):
    shapes = {"rating.BB": SHAPE[::-1], "market": SHAPE}
    stored = {name: store(api, name, curve(shape))["id"] for name, shape in shapes.items()}
    issuer(api, "A", 2 * SHAPE, [4], rating="A")
    issuer(api, "B", 2 * SHAPE[::-1], [6], rating="BB")
    request = FIT | {"name": "corp", "group_by": "issuer", "prior_by": ["rating.{rating}"]}
    assert [c["error"] and code_of(c["error"]) for c in api.job(**request)["children"]] == [
        "no_model",
        None,
    ]
    api.job(**request, prior="market")
    for name, prior in {"corp.A": "market", "corp.B": "rating.BB"}.items():
        model = api.get(f"/v1/models/{name}")
        assert model["parameters"]["intensities"] == approx(2 * shapes[prior], rel=2e-3)
        assert model["inputs"]["models"][model["request"]["prior"]] == stored[prior]


def test_knots_are_chosen_so_that_every_piece_is_informed(api):
    issuer(api, "A", SHAPE, [3, 4, 8, 25])
    model = api.calibrate(**FIT, knots="auto")
    assert (model["parameters"]["knots"], codes(model["fit"])) == ([5, 10], [])
    warnings = api.calibrate(**FIT, knots=KNOTS)["fit"]["warnings"]
    assert [warning["message"][:33] for warning in warnings] == [
        "nothing matures between 10 and 20"
    ]


def high_yield_book(api, seed, count):
    """Simulated names from BB to defaulted, some priced below their recovery, most with calls."""
    random, bonds, quotes = np.random.default_rng(seed), [], []
    for name in range(count):
        level = random.choice([100, 92, 75, 55, 38, 22, 6, 0.5, 125])
        for number in range(random.integers(1, 9)):
            maturity = TODAY + dt.timedelta(
                int(random.choice([20, 400, 2500, 9000]) * random.uniform(1, 2))
            )
            bond = {"id": f"H{name}-{number}", "issuer": f"H{name}", "maturity": str(maturity)}
            bond["coupon"] = round(random.uniform(0, 0.13), 4)
            if random.random() < 0.6 and (maturity - TODAY).days < 5000:
                bond["calls"] = [{"date": str(TODAY + (maturity - TODAY) / 3), "price": 103}]
            bonds.append(bond)
            quotes.append(
                {"date": DATE, "id": bond["id"], "clean_price": level * random.uniform(0.85, 1.1)}
            )
    api.post("/v1/bonds", bonds)
    api.post("/v1/quotes/q", quotes)


@pytest.mark.parametrize("loss", ["squared", "robust"])
@pytest.mark.parametrize(
    "shape", [{"knots": KNOTS}, {"prior": curve(SHAPE)}], ids=["free", "prior"]
)
@pytest.mark.parametrize("recovery_of", ["face", "market", "treasury"])
def test_no_group_fails_for_being_wide_or_inverted(api, recovery_of, shape, loss):
    high_yield_book(api, 1, 25)
    request = FIT | shape | {"recovery_of": recovery_of, "loss": loss}
    summary = api.job(**request, name="hy", group_by="issuer")["summary"]
    assert summary["statuses"] == {"succeeded": 25}, summary["worst_first"][0]
    book = {"date": DATE, "bonds": {}, "quotes": "q", "model_by": ["hy.{issuer}"]}
    results = api.post("/v1/prices", book)["results"]
    assert all(result["model_price"] is not None for result in results)


@pytest.mark.database
def test_a_parent_sums_up_its_children_and_lists_find_them(api):
    issuer(api, "A", SHAPE, [3, 4, 8], 1e-4, seniority="senior")
    issuer(api, "A", 2 * SHAPE, [9], seniority="sub")
    issuer(api, "B", SHAPE, [4, 5], 1e-4)
    issuer(api, "B", SHAPE, [6, 7, 8], calls=[{"date": "2027-02-15", "price": 100}])
    issuer(api, "C", SHAPE, [1])
    api.store_bonds([simulate.bond("B", 0.01, "2040-02-15")])
    selection = {"callable": False, "min_years": 2}
    job = api.job(**FIT, name="corp", group_by="issuer", bonds=selection)
    summary = job["summary"]
    assert [(c["name"], c["bonds"], codes(c)) for c in summary["worst_first"]] == [
        ("corp.C", None, []),
        ("corp.A", 4, ["mixed_seniority"]),
        ("corp.B", 2, ["bonds_left_out"]),
    ]
    assert (summary["statuses"], summary["bonds"]) == ({"succeeded": 2, "failed": 1}, 6)
    assert summary["bonds_left_out"] == {"callable": 3, "no_quote": 1}
    assert "keeps 2 of 6" in job["children"][1]["warnings"][0]["message"]

    alone = api.calibrate(**FIT, name="CORP_B", bonds=selection | {"issuer": "B"})
    assert alone["fit"] == api.get("/v1/models/corp.B")["fit"]
    listed = api.get("/v1/models", name_prefix="corp.", date=DATE, kind="hazard")["items"]
    assert [(m["name"], codes(m)) for m in listed] == [
        (child["name"], codes(child)) for child in job["children"][1::-1]
    ]
    assert api.get("/v1/models", name_prefix="corp_")["items"] == []
    assert api.get("/v1/models", end="2024-03-14")["items"] == []


@pytest.mark.database
def test_groups_fitted_together_each_end_once(api):
    for name in "ABCD":
        issuer(api, name, SHAPE, [4])
    context, queue = api.context, api.http.app.state.queue
    parent = api.post("/v1/calibrations", FIT | {"name": "corp", "group_by": "issuer"})["id"]
    (task,) = fan_out.spawn_children(context, queue, parent)
    assert fan_out.spawn_children(context, queue, parent) == []
    outcome = fitting.fit_task(context, task, print)
    api.post(f"/v1/calibrations/{parent}.2/cancel")

    def statuses():
        return [child["status"] for child in api.get(f"/v1/calibrations/{parent}")["children"]]

    for _ in range(2):
        CALIBRATIONS.store(context, queue, task, {"error": {"type": "the whole task died"}})
    assert statuses() == ["queued", "cancelled", "queued", "queued"]
    for _ in range(2):
        CALIBRATIONS.store(context, queue, task, outcome)
    assert statuses() == ["succeeded", "cancelled", "succeeded", "succeeded"]
    assert [model["name"] for model in api.get("/v1/models")["items"]] == [
        "corp.D",
        "corp.C",
        "corp.A",
    ]


def test_the_real_fund(api):
    load_fund(api)
    summary = api.job(**FUND_FIT, name="corp", group_by="issuer")["summary"]
    assert (summary["statuses"], summary["warnings"]["mixed_seniority"]) == ({"succeeded": 394}, 32)
    assert summary["rmse_bp"] <= 6.8
    book = {"date": FUND_FIT["date"], "positions": "fund", "model_by": ["corp.{issuer}"]}
    marked, quoted = (
        api.post("/v1/prices", book | more)["totals"] for more in ({}, {"quotes": "fund"})
    )
    assert (marked["items"], marked["failed"]) == (2464, 0)
    assert marked["market_value"] == approx(quoted["market_value"], rel=5e-4)


def test_a_real_issuers_other_bonds_marked_from_one(api):
    load_fund(api)
    by_issuer = {}
    with real_data("credit-2024-04-25/bonds.csv").open() as rows:
        for row in csv.DictReader(rows):
            by_issuer.setdefault(row["issuer"], []).append(row["id"])
    large = [sorted(ids) for ids in by_issuer.values() if len(ids) >= 6]
    hidden = [bond for ids in large for bond in ids[1:]]
    seen = sorted({bond for ids in by_issuer.values() for bond in ids} - set(hidden))
    api.calibrate(**FUND_FIT, name="market", bonds={"ids": seen})
    firsts = {"ids": [ids[0] for ids in large]}
    api.job(**FUND_FIT, name="one", prior="market", bonds=firsts, group_by="issuer")
    book = {"date": FUND_FIT["date"], "bonds": {"ids": hidden}, "model_by": ["one.{issuer}"]}
    marked, quoted = (
        np.array([r["z_spread"] for r in api.post("/v1/prices", book | more)["results"]])
        for more in ({}, {"quotes": "fund"})
    )
    assert (len(large), len(hidden)) == (150, 1698)
    assert 1e4 * np.sqrt(np.mean((marked - quoted) ** 2)) < 20
