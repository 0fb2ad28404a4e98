"""Removing values, retiring bonds and models, and the warnings that lead to it."""

import datetime as dt
import random

import pytest

from tests.support.api import CURVE, DATE, code_of, codes

pytestmark = pytest.mark.database

BOND = {"id": "A/1", "coupon": 0.05, "maturity": "2035-09-20", "issuer": "X"}
FIT = {"kind": "zero_curve", "name": "govt", "yields": "y"}
MODEL = {"name": "m", "as_of": DATE, "parameters": CURVE}


def test_a_mistyped_year_is_warned_of_and_undone(api):
    api.post("/v1/yields/y", f"date,1Y,5Y\n2024-03-14,4,4.5\n{DATE},4,4.4\n", basis="zero")
    right = api.calibrate(**FIT)
    typo = api.post("/v1/yields/y", "date,1Y,5Y,7Y\n2152-03-18,4,4.5,4.6\n")
    assert codes(typo) == ["future_date", "far_from_history"]
    wrong = api.calibrate(**FIT)
    assert api.get("/v1/models/govt")["id"] == wrong["id"]

    assert api.delete("/v1/yields/y", start="2100-01-01", dry_run=True)["removed"] == 3
    assert api.get("/v1/yields/y")["revision"] == 2
    left = api.delete("/v1/yields/y", start="2100-01-01")
    assert (left["revision"], left["rows"], left["end"], left["tenors"]) == (3, 2, DATE, [1, 5])
    assert api.delete("/v1/yields/y", start="2100-01-01")["revision"] == 3
    assert api.calibrate(**FIT | {"name": "next"})["as_of"] == DATE
    assert (
        api.calibrate(**FIT | {"name": "old", "revision": 2})["parameters"] == wrong["parameters"]
    )

    assert api.post(f"/v1/models/{wrong['id']}/retire")["retired_at"]
    assert api.get("/v1/models/govt")["id"] == right["id"]
    assert api.curves(wrong["id"], [1])["as_of"] == "2152-03-18"
    for retired, model in ((False, right), (True, wrong)):
        listed = api.get("/v1/models", name="govt", retired=retired)["items"]
        assert [one["id"] for one in listed] == [model["id"]]
    assert api.post(f"/v1/models/{wrong['id']}/restore") == wrong == api.get("/v1/models/govt")


@pytest.mark.parametrize(
    ("kind", "name", "value", "names"),
    [
        ("yields", "tenor", "yield", ["3M", "1Y", "5Y"]),
        ("quotes", "id", "clean_price", "ABC"),
        ("positions", "id", "notional", "ABC"),
    ],
)
def test_every_revision_keeps_what_it_held_through_uploads_and_removals(
    api, kind, name, value, names
):
    draw, path, revisions = random.Random(1), f"/v1/{kind}/h", [{}]
    days = [f"2024-03-{day}" for day in range(11, 16)]
    for step in range(40):
        held = dict(revisions[-1])
        if step == 0 or draw.random() < 0.5:
            new = {
                (draw.choice(days), draw.choice(names)): draw.choice([0.01, 0.02]) for _ in "123"
            }
            rows = [{"date": day, name: one, value: number} for (day, one), number in new.items()]
            done = api.post(path, rows, **({"basis": "zero"} if kind == "yields" else {}))
            held |= new
        else:
            (start, end), some = (
                sorted(draw.choices(days, k=2)),
                draw.sample(names, draw.randint(0, 2)),
            )
            gone = {at for at in held if start <= at[0] <= end and at[1] in (some or names)}
            done = api.delete(path, start=start, end=end, **{name: some})
            held = {at: number for at, number in held.items() if at not in gone}
            assert done["removed"] == len(gone)
        revisions += [held] if held != revisions[-1] else []
        dates = sorted({day for day, _ in held})
        assert done["revision"] == len(revisions) - 1
        assert done["rows"] == len(dates if kind == "yields" else held)
        assert not dates or (done["start"], done["end"]) == (dates[0], dates[-1])
    for number, held in enumerate(revisions[1:], 1):
        rows = api.get(path, revision=number)["items"]
        assert {(row["date"], row[name]): row[value] for row in rows} == held


def test_prices_follow_a_removal_and_can_be_reproduced(api):
    api.post("/v1/bonds", [BOND])
    for price in (99, 49):
        api.post("/v1/quotes/q", [{"date": DATE, "id": "A/1", "clean_price": price}])
    for day, notional in (("2024-03-01", 1), (DATE, 2)):
        api.post("/v1/positions/p", [{"date": day, "id": "A/1", "notional": notional}])
    assert api.delete("/v1/quotes/q", id="A/1")["rows"] == 0
    assert code_of(api.price("A/1", quotes="q")["error"]) == "no_quote"
    assert api.price("A/1", quotes="q", revision=2)["clean_price"] == 49
    fit = {"kind": "nelson_siegel", "quotes": "q", "bonds": {}}
    assert "were removed" in api.refused("/v1/calibrations", fit)["detail"]
    api.delete("/v1/positions/p", start=DATE)
    book = {"date": DATE, "positions": "p", "model": CURVE}
    assert api.post("/v1/prices", book)["totals"]["notional"] == 1


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("yields/y", 422),
        ("yields/y?id=A", 422),
        ("yields/y?tenor=soon", 422),
        ("yields/y?start=2024-03-16&end=2024-03-15", 422),
        ("quotes/none?start=2024-03-15", 404),
    ],
)
def test_a_removal_must_be_clear(api, path, status):
    api.post("/v1/yields/y", f"date,1Y\n{DATE},4\n", basis="zero")
    assert api.http.delete(f"/v1/{path}").status_code == status
    assert api.get("/v1/yields/y")["revision"] == 1


def test_a_retired_bond_leaves_selections_and_stays_out(api):
    api.post("/v1/bonds", [BOND, BOND | {"id": "B"}])
    retired, book = api.post("/v1/bonds/A/1/retire"), {"date": DATE, "model": CURVE, "bonds": {}}
    assert api.post("/v1/bonds", retired)["unchanged"] == 1
    assert codes(api.post("/v1/bonds", [BOND | {"coupon": 0.06}])) == ["retired_bonds"]
    priced = api.post("/v1/prices", book)
    assert ([r["id"] for r in priced["results"]], priced["bonds_left_out"]) == (
        ["B"],
        {"retired": 1},
    )
    assert api.price("A/1", model=CURVE)["bond_version"] == 2
    for flag, bond in ((False, "B"), (True, "A/1")):
        assert [one["id"] for one in api.get("/v1/bonds", retired=flag)["items"]] == [bond]
    only = api.refused("/v1/prices", book | {"bonds": {"ids": ["A/1"]}}, 404)
    assert "retired" in only["detail"]

    api.post(
        "/v1/quotes/q", [{"date": DATE, "id": bond, "clean_price": 95} for bond in ("A/1", "B")]
    )
    fit = api.calibrate(kind="hazard", rates=CURVE, quotes="q", bonds={}, recovery=0.4)
    assert (fit["inputs"]["bonds"], fit["fit"]["bonds_left_out"]) == ({"B": 1}, {"retired": 1})
    assert api.post("/v1/bonds/A/1/restore")["retired_at"] is None
    assert len(api.post("/v1/prices", book)["results"]) == 2
    api.refused("/v1/bonds/none/retire", None, 404)


def test_a_retired_model_leaves_the_waterfall(api):
    own, _ = (api.post("/v1/models", MODEL | {"name": name}) for name in ("corp.X", "market"))
    api.refused("/v1/models/corp.X/retire", None)
    api.refused("/v1/models/mdl_none/retire", None, 404)
    api.post(f"/v1/models/{own['id']}/retire")
    assert api.price(BOND, model_by=["corp.{issuer}", "market"])["model_name"] == "market"
    assert (
        "is retired" in api.refused("/v1/curves", {"model": "corp.X", "tenors": [1]}, 404)["detail"]
    )


def test_an_idempotency_key_stores_one_model(api):
    def send(body):
        return api.http.post("/v1/models", json=body, headers={"Idempotency-Key": "k"})

    first, again = send(MODEL), send(dict(reversed(MODEL.items())))
    assert (again.status_code, again.json()) == (201, first.json())
    assert code_of(send(MODEL | {"name": "other"}).json()) == "idempotency_key_reused"
    assert len(api.get("/v1/models")["items"]) == 1


def daily(first, count, step=1):
    return [str(dt.date.fromisoformat(first) + dt.timedelta(n * step)) for n in range(count)]


@pytest.mark.parametrize(
    ("stored", "given", "warns"),
    [
        (daily("2024-03-01", 20), ["2024-04-30"], False),
        (daily("2024-03-01", 20), ["2025-03-21"], True),
        (daily("2024-03-01", 20), ["2014-03-21"], True),
        (daily("2024-03-01", 20), daily("2020-01-01", 1500), False),
        ([], [*daily("2024-03-01", 20), "2025-03-21"], True),
        (daily("2010-12-31", 12, 365), ["2022-12-31"], False),
        ([], daily("2010-12-31", 12, 365), False),
        (daily("2010-01-01", 400, 14), ["2015-03-21"], False),
    ],
)
def test_a_date_far_from_the_others_warns(api, stored, given, warns):
    for days in filter(None, (stored, given)):
        reply = api.post("/v1/quotes/q", [{"date": d, "id": "A", "clean_price": 99} for d in days])
    assert ("far_from_history" in codes(reply)) == warns
