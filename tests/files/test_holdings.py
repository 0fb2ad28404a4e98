"""A fund's file: terms from several sources, the tie-out, and what its figures imply."""

import random

import pytest
from pytest import approx

from tests.support.api import CURVE, code_of, codes
from tests.support.bonds import before_maturity, schedule
from tests.support.funds import DATES, invented_fund, tie_of
from tests.support.resources import ROOT, real_data

PLAIN = {"id": "A", "coupon": 0.03875, "maturity": "2035-03-15"}
CALLED = PLAIN | {"calls": schedule(("2026-03-15", 101.9375), ("2028-03-15", 100))}
BOOK = {"positions": "f", "quotes": "f", **DATES}


def load(api, *holdings, rates=None, dates=DATES, **options):
    return api.post("/v1/holdings/f", invented_fund(api, holdings, rates, dates), **options)


def standings(reply):
    return [reply["tie_out"][name]["count"] for name in ("tied", "implied", "doubtful")]


def test_known_calls_and_coupons_are_recovered(api):
    draw, holdings = random.Random(1), []
    for number in range(60):
        coupon, months = draw.randrange(24, 70) / 800, draw.choice([3, 6, 12, 24, 36])
        bond = {
            "id": f"B{number}",
            "coupon": coupon,
            "maturity": f"{draw.randrange(2027, 2050)}-0{draw.randrange(1, 10)}-15",
        }
        price = 100 + (50 * coupon if months > 12 else 0)
        holdings.append(
            (
                bond | {"calls": schedule((before_maturity(bond, months), price))},
                draw.uniform(112, 125),
            )
        )
    reply = load(api, *holdings)
    assert standings(reply)[2] == 0
    stored = {bond["id"]: bond for bond in api.get("/v1/bonds")["items"]}
    assert [stored[bond["id"]]["coupon"] for bond, _ in holdings] == approx(
        [bond["coupon"] for bond, _ in holdings]
    )
    same = [
        stored[bond["id"]].get("calls", [{}])[0].get("date") == bond["calls"][0]["date"]
        for bond, _ in holdings
    ]
    assert sum(same) >= 50
    assert list(api.post("/v1/prices", BOOK)["totals"]["warnings"]) == ["terms_implied"]
    again = load(api, *holdings)
    assert [again[part]["unchanged"] for part in ("bonds", "quotes", "positions")] == [60] * 3


def test_a_later_file_adds_to_what_is_known(api):
    assert standings(load(api, (CALLED | {"coupon": 0.04}, 95))) == [1, 0, 0]
    for price, day, years in (
        (104, 3, ["2028"]),
        (125, 4, ["2026", "2028"]),
        (95, 5, ["2026", "2028"]),
    ):
        dates = {"date": f"2022-01-0{day}", "settlement": f"2022-01-0{day + 1}"}
        assert standings(load(api, (CALLED | {"coupon": 0.04}, price), dates=dates)) == [0, 1, 0]
        assert [call["date"][:4] for call in api.get("/v1/bonds/A")["calls"]] == years


@pytest.mark.database
def test_a_file_keeps_what_was_stated(api, backend):
    stated = CALLED | {"issuer": "Alder", "rating": "BB", "seniority": "senior"}
    api.post("/v1/bonds", [stated])
    file = invented_fund(api, [(CALLED, 110)]).replace(",-,", ",2.1,", 1)
    assert standings(api.post("/v1/bonds", file)) == [1, 0, 0]
    stored = api.get("/v1/bonds/A")
    assert stated.items() <= stored.items()
    assert (stored["sources"], stored.get("calls_unknown")) == ({"sector": "holdings"}, None)
    assert api.post("/v1/bonds", stored)["unchanged"] == 1


def test_what_an_old_load_left_is_replaced_only_if_asked(api):
    api.post("/v1/bonds", [PLAIN | {"coupon": 0.0388, "issuer": "ALDER CORP 144A", "rating": "BB"}])
    for overwrite, expected in (
        (False, [0.0388, "ALDER CORP 144A"]),
        (True, [0.03875, "ALDER CORP"]),
    ):
        load(api, (CALLED, 110), overwrite=overwrite)
        stored = api.get("/v1/bonds/A")
        assert [stored["coupon"], stored["issuer"], stored["rating"], len(stored["calls"])] == [
            *expected,
            "BB",
            1,
        ]


def test_a_long_first_coupon_is_found(api):
    long = {
        "id": "A",
        "coupon": 0.05,
        "maturity": "2035-03-15",
        "dated_date": "2021-09-03",
        "first_coupon": "2022-03-15",
    }
    load(api, (long, 97))
    assert api.post("/v1/prices", BOOK)["results"][0]["accrued"] == approx(5 * 118 / 360)


def test_a_foreign_bond_gets_its_own_price_from_either_route(api):
    euro = {
        "coupon": 0.04,
        "currency": "EUR",
        "convention": "eur",
        "frequency": 2,
        "day_count": "30/360",
    }
    holdings = [
        (euro | {"id": f"E{n}", "maturity": f"203{n}-03-15", "yield_convention": "annual"}, 91 + n)
        for n in range(8)
    ]
    file = invented_fund(api, [*holdings, (PLAIN, 95)], {"EUR": 0.8793})
    assert api.post("/v1/holdings/f", file)["tie_out"]["doubtful"]["count"] == 0
    api.post("/v1/quotes/alone", file)
    quotes = api.get("/v1/quotes/f")["items"]
    assert [quote["clean_price"] for quote in quotes] == approx([95, *range(91, 99)], abs=0.02)
    assert api.get("/v1/quotes/alone")["items"] == quotes


def test_a_floater_is_doubtful_and_has_a_floater_s_risk_until_it_is_stated(api):
    terms = {"index": "i", "tenor": "3M", "margin": 0.007}
    floater = {"id": "F", "maturity": "2026-02-10", "floating": terms}
    api.post(
        "/v1/yields/i",
        [{"date": day, "tenor": "3M", "yield": 0.002} for day in ("2021-11-10", "2021-12-31")],
        basis="fixing",
    )
    reply = load(api, (floater, 100.2), (PLAIN, 95))
    assert standings(reply)[2] == 1
    assert [bond["id"] for bond in api.get("/v1/bonds", terms="doubtful")["items"]] == ["F"]
    measures = ["modified_duration", "effective_duration", "cs01", "dirty_price"]
    request = BOOK | {"benchmark": CURVE, "measures": measures}
    guessed = api.post("/v1/prices", request)["results"][0]
    assert "terms_doubtful" in codes(guessed)
    assert (
        max(guessed["modified_duration"], abs(guessed["effective_duration"]))
        < 0.3
        < 100 * guessed["cs01"] / 10
    )
    fit = api.calibrate(kind="hazard", rates=CURVE, quotes="f", recovery=0.4)["fit"]
    assert fit["bonds_left_out"] == {"doubtful": 1}
    assert api.run(name="c", date=DATES["date"], prices=BOOK)["exceptions"] == {"terms_doubtful": 1}
    moved = api.post(
        "/v1/attribution",
        {
            "positions": "f",
            "quotes": "f",
            "benchmark": CURVE,
            "start": DATES["date"],
            "end": DATES["date"],
        },
    )
    assert moved["failed"] == 0

    api.post("/v1/bonds", [{"id": "F", "floating": terms}], merge=True)
    load(api, (floater, 100.2))
    true = api.post("/v1/prices", request)["results"][0]
    assert (codes(true), true["dirty_price"]) == ([], approx(guessed["dirty_price"], abs=0.05))


def test_a_bond_that_nothing_explains_keeps_its_value_and_is_named(api):
    sinker = PLAIN | {"sinking_fund": schedule(("2025-03-15", 60), value="amount")}
    reply = load(api, (sinker, 85), (PLAIN | {"id": "B", "coupon": 0.04}, 95))
    assert (standings(reply), reply["tie_out"]["worst"][0]["id"]) == ([1, 0, 1], "A")
    totals = api.post("/v1/prices", BOOK)["totals"]
    assert totals["warnings"]["terms_doubtful"] == {
        "items": 1,
        "market_value": approx(861_410, abs=1),
    }


@pytest.mark.database
def test_a_load_is_all_or_nothing(api, backend):
    file = invented_fund(api, [(PLAIN, 95), (PLAIN | {"id": "B"}, 96)])
    assert api.post("/v1/holdings/f", file, dry_run=True)["positions"]["added"] == 2
    api.refused("/v1/holdings/f", file.replace("1000000,B", "lots,B"))
    assert [api.get(f"/v1/{what}")["items"] for what in ("bonds", "quotes", "positions")] == [
        []
    ] * 3


def test_one_issuer_has_one_name(api):
    names = [
        "BIRCH HOLDINGS CORP 144A",
        "BIRCH HOLDINGS CORPORATION MTN",
        "BIRCH HOLDINGS CORP/THE",
        "BIRCH HOLDINGS CORPORAT",
        "BIRCH BANK",
    ]
    load(api, *((PLAIN | {"id": f"B{n}", "issuer": name}, 95) for n, name in enumerate(names)))
    assert [bond["issuer"] for bond in api.get("/v1/bonds")["items"]] == [
        "BIRCH HOLDINGS CORP"
    ] * 4 + ["BIRCH BANK"]


def test_any_file_with_figures_is_tied_out(api):
    row = "5,2030-03-15,2024-03-14,100"
    file = f"id,coupon,maturity,date,price,ytm\nA,{row},5\nB,{row},6"
    reply = api.post("/v1/bonds", file)
    assert reply["tie_out"]["worst"] == [
        {"id": "B", "measure": "yield", "theirs": 0.06, "ours": approx(0.05)}
    ]
    assert "figures_differ" in codes(reply)
    vanguard = (ROOT / "tests" / "reference" / "files" / "vanguard-holdings.csv").read_bytes()
    assert "terms_unchecked" in codes(api.post("/v1/holdings/v", vanguard))


@pytest.mark.database
def test_merged_labels_serve_wherever_a_rating_does(api, backend):
    load(api, (PLAIN, 95), (PLAIN | {"id": "B"}, 96), (PLAIN | {"id": "C"}, 97))
    api.post("/v1/bonds", "id,rating,labels.desk\nA,BB,HY\nB,A,hy", merge=True)
    api.post("/v1/bonds", [{"id": "A", "labels": {"pm": "Ann"}}], merge=True)
    assert {
        "labels": {"desk": "HY", "pm": "Ann"},
        "rating": "BB",
        "coupon": 0.03875,
    }.items() <= api.get("/v1/bonds/A").items()
    assert [bond["id"] for bond in api.get("/v1/bonds", labels="desk:HY")["items"]] == ["A"]
    fit = {"kind": "hazard", "name": "d", "rates": CURVE, "quotes": "f", "recovery": 0.4}
    job = api.job(**fit, group_by="desk", bonds={"labels": {"desk": ["HY", "hy"]}})
    assert [(child["name"], child["bonds"]) for child in job["children"]] == [
        ("d.HY", 1),
        ("d.hy", 1),
    ]
    shift = {"name": "s", "spread_shifts": [{"labels": {"desk": "HY"}, "shift": 0.01}]}
    request = BOOK | {
        "model_by": ["d.{desk}"],
        "model": CURVE,
        "scenarios": [shift],
        "include": ["desk"],
    }
    reply = api.post("/v1/prices", request | {"totals_by": ["labels.desk"]})
    assert list(reply["totals_by"]["labels.desk"]) == ["?", "HY", "hy"]
    found = [
        (r.get("desk"), r.get("model_name"), r["scenarios"]["s"]["change"] < -1)
        for r in reply["results"]
    ]
    assert found == [("HY", "d.HY", True), ("hy", "d.hy", False), (None, None, False)]
    assert api.refused("/v1/prices", BOOK | {"totals_by": ["dsk"]})["field"] == "totals_by"
    for wrong in ({"id": "Z", "rating": "B"}, {"id": "A", "calls": schedule(("2040-01-01", 100))}):
        assert code_of(api.refused("/v1/bonds", [wrong], merge=True)) == "bad_rows"


@pytest.mark.parametrize(
    ("fund", "least"), [("LQD", 0.95), ("HYG", 0.95), ("GHYG", 0.8), ("GOVT", 0.9999), ("FLOT", 0)]
)
def test_the_real_funds_tie_or_say_that_they_do_not(api, fund, least):
    content = real_data(f"funds-2021-12-31/{fund}.csv").read_bytes()
    api.post("/v1/holdings/f", content)
    tie = tie_of(api, "f", content)
    assert (tie.ties >= least, tie.silently_off <= 0.01) == (True, True), tie
    assert tie.durations[0] == approx(tie.durations[1], abs=0.2)
