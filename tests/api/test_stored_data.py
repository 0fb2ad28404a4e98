"""Versions, revisions, names and pins, on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import load_demo

pytestmark = pytest.mark.database

BOND = {"id": "T 5 1/2", "issuer": "A", "coupon": 0.055, "maturity": "2034-01-15"}


def flat(rate):
    return {"kind": "zero_curve", "tenors": [1], "zero_rates": [rate]}


def store(api, name, as_of, parameters):
    return api.post("/v1/models", {"name": name, "as_of": as_of, "parameters": parameters})["id"]


def test_a_price_can_be_reproduced_after_everything_has_changed(api):
    api.post("/v1/bonds", [BOND])
    api.post("/v1/quotes/q", [{"date": DATE, "id": BOND["id"], "bid": 99, "ask": 100}])
    store(api, "curve", DATE, CURVE)
    request = {"date": DATE, "model": "curve", "quotes": "q", "items": [{"bond": BOND["id"]}]}
    first = api.post("/v1/prices", request)
    assert (
        first["results"][0]["clean_price"],
        first["results"][0]["bond_version"],
        first["revision"],
    ) == (99.5, 1, 1)

    assert api.post("/v1/bonds", [BOND])["versions"] == {BOND["id"]: 1}
    assert api.post("/v1/bonds", [BOND | {"coupon": 0.06}])["versions"] == {BOND["id"]: 2}
    assert (
        api.post("/v1/quotes/q", [{"date": DATE, "id": BOND["id"], "clean_price": 98}])["corrected"]
        == 1
    )
    store(api, "curve", DATE, flat(0.03))
    assert api.post("/v1/prices", request)["results"][0]["clean_price"] == 98
    pins = {
        "model": first["model"],
        "revision": 1,
        "items": [{"bond": BOND["id"], "bond_version": 1}],
    }
    assert api.post("/v1/prices", request | pins)["results"] == first["results"]
    assert api.get(f"/v1/bonds/{BOND['id']}", version=1)["coupon"] == 0.055


def test_a_name_means_the_latest_state_and_then_the_newest(api):
    store(api, "curve", "2024-03-14", flat(0.01))
    corrected = store(api, "curve", "2024-03-14", flat(0.02))
    backfill = store(api, "curve", "2024-03-01", flat(0.03))
    store(api, "curve", "2024-04-01", flat(0.04))
    for date, model, as_of in (
        (DATE, corrected, "2024-03-14"),
        ("2024-03-05", backfill, "2024-03-01"),
    ):
        reply = api.post("/v1/prices", {"date": date, "model": "curve", "items": []})
        assert (reply["model"], reply["as_of"]) == (model, as_of)
    late = {"date": "2024-03-25", "model": "curve", "items": []}
    assert "re-mark" in api.refused("/v1/prices", late)["detail"]
    assert api.post("/v1/prices", late | {"max_age_days": 11})["model"] == corrected
    assert "'curv'" in api.refused("/v1/prices", late | {"model": "curv"}, 404)["detail"]


def test_a_stored_model_holds_its_parent_and_is_valid_inline(api):
    store(api, "curve", DATE, CURVE | {"currency": "EUR"})
    store(
        api,
        "risky",
        DATE,
        {"kind": "hazard", "rates": "curve", "recovery": 0.4, "intensities": [0.02]},
    )
    store(api, "curve", DATE, flat(0.1))
    model, euro = api.get("/v1/models/risky"), BOND | {"convention": "eur"}
    assert (model["currency"], model["parameters"]["rates"]["zero_rates"]) == (
        "EUR",
        CURVE["zero_rates"],
    )
    assert api.price(euro, model=model["parameters"]) == api.price(euro, model="risky")
    assert code_of(api.price(BOND, model="risky")["error"]) == "currency_mismatch"
    assert (
        code_of(
            api.refused(
                "/v1/prices", {"date": DATE, "model": "risky", "benchmark": "curve", "items": []}
            )
        )
        == "currency_mismatch"
    )
    assert (
        code_of(api.refused("/v1/prices", {"date": DATE, "benchmark": "risky", "items": []}))
        == "wrong_kind"
    )


def test_a_job_reads_what_was_there_when_it_was_submitted(api):
    api.post("/v1/yields/y", f"date,1Y\n{DATE},4\n", basis="zero")
    job = api.post("/v1/calibrations", {"kind": "zero_curve", "name": "curve", "yields": "y"})
    api.post("/v1/yields/y", f"date,1Y\n{DATE},5\n2024-03-18,6\n")
    model = api.get(f"/v1/models/{api.wait(job['id'])['model']}")
    assert (
        model["parameters"]["zero_rates"],
        model["inputs"]["revisions"],
        model["calibration"],
    ) == ([0.04], {"yields": 1}, job["id"])
    assert (
        code_of(api.refused("/v1/yields/y", f"date,1Y\n{DATE},4\n", 409, basis="par"))
        == "history_differs"
    )
    assert [row["yield"] for row in api.get("/v1/yields/y", revision=1)["items"]] == [0.04]


def test_submission_is_idempotent_and_cancel_is_final(api):
    api.post("/v1/yields/y", f"date,1Y\n{DATE},4\n", basis="zero")

    def submit(name="curve", key="k"):
        return api.http.post(
            "/v1/calibrations",
            json={"kind": "zero_curve", "name": name, "yields": "y"},
            headers={"Idempotency-Key": key},
        )

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(submit, ["curve"] * 6))
    ((status, location),) = {(reply.status_code, reply.headers["location"]) for reply in replies}
    assert (status, submit("other").status_code) == (202, 409)
    assert submit(key="").status_code == 422
    assert api.post(f"{location}/cancel")["status"] == "cancelled"
    assert api.wait(replies[0].json()["id"])["status"] == "cancelled"
    assert api.get("/v1/models")["items"] == []


def test_uploads_at_once_each_get_a_revision(api):
    def upload(day):
        api.post("/v1/bonds", [BOND | {"coupon": day / 100}])
        return api.post("/v1/yields/y", f"date,1Y\n2024-03-{day:02},4\n", basis="zero")["revision"]

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(upload, range(1, 9))) == list(range(1, 9))
    assert (api.get("/v1/yields/y")["rows"], api.get(f"/v1/bonds/{BOND['id']}")["version"]) == (
        8,
        8,
    )


def test_one_groups_failure_leaves_the_others_standing(api):
    load_demo(api)
    api.post(
        "/v1/bonds",
        [
            BOND | {"id": "unrated", "issuer": "BOLT"},
            BOND | {"id": "alone", "issuer": "BOLT", "rating": "C"},
        ],
    )
    api.post(
        "/v1/quotes/market",
        [{"date": "2025-12-31", "id": name, "clean_price": 80} for name in ("unrated", "alone")],
    )
    job = api.job(
        kind="nelson_siegel",
        name="by",
        quotes="market",
        bonds={"issuer": ["BOLT", "CRUX"]},
        group_by=["issuer", "rating"],
    )
    outcomes = {
        child["name"]: child["error"] and code_of(child["error"]) for child in job["children"]
    }
    assert outcomes == {
        "by.BOLT.A": None,
        "by.BOLT.C": "too_few_observations",
        "by.BOLT.?": "missing_label",
        "by.CRUX.BB": None,
    }
    assert (job["status"], api.get("/v1/models/by.CRUX.BB")["fit"]["observations"]) == (
        "succeeded",
        12,
    )
    assert codes(api.get("/v1/models/by.BOLT.A")["fit"]).count("exact_fit") == 0
    assert len(api.get("/v1/calibrations", parent=job["id"])["items"]) == 4


@pytest.mark.parametrize(
    ("path", "count"),
    [("/v1/bonds", 43), ("/v1/yields/par", 1440), ("/v1/quotes/market", 1044), ("/v1/models", 21)],
)
def test_lists_page_by_cursor(api, path, count):
    load_demo(api)
    for place in range(21):
        store(api, f"m{place}", DATE, CURVE)
    page = api.get(path, limit=20)
    items = page["items"]
    while page["next_cursor"]:
        page = api.get(path, limit=20, cursor=page["next_cursor"])
        items += page["items"]
    assert len({str(item) for item in items}) == len(items) == count


@pytest.mark.database
def test_a_large_book_sees_every_change_to_its_bonds(api):
    def store(numbers, coupon):
        bonds = [{"id": f"B{n}", "coupon": coupon, "maturity": "2030-03-15"} for n in numbers]
        api.post("/v1/bonds", bonds)

    def seen(numbers):
        items = [{"bond": f"B{n}", "clean_price": 100} for n in numbers]
        results = api.prices(items, include=["coupon"], measures=["accrued"])
        return [(r["id"], r.get("coupon"), r.get("bond_version")) for r in results]

    store(range(600), 0.05)
    assert seen(range(300)) == [(f"B{n}", 0.05, 1) for n in range(300)]
    assert seen(range(600, 200, -1)) == [("B600", None, None)] + [
        (f"B{n}", 0.05, 1) for n in range(599, 200, -1)
    ]
    store([250, 600], 0.06)
    assert [one for one in seen(range(601)) if one[1] != 0.05] == [
        ("B250", 0.06, 2),
        ("B600", 0.06, 1),
    ]


@pytest.mark.database
def test_bonds_are_found_as_a_trader_names_them(api):
    terms = {
        "US1": (0.032, "2027-05-11"),
        "US2": (0.0325, "2027-09-12"),
        "US3": (0.03125, "2032-05-11"),
        "US4": (0.03, "2027-06-20"),
    }
    bonds = [
        {"id": i, "issuer": "AAPL", "coupon": c, "maturity": m, "aliases": [f"cusip{i}"]}
        for i, (c, m) in terms.items()
    ]
    api.post(
        "/v1/bonds",
        [*bonds, {"id": "X_1", "issuer": "Fund 27", "coupon": 0.05, "maturity": "2030-01-01"}],
    )
    for text, expected in {
        "AAPL 3.2 27": ["US1", "US2"],
        "aapl 3.20 2027": ["US1"],
        "AAPL 3 27": ["US4"],
        "aap 3 1/8 05/11/32": ["US3"],
        "AAPL 9/27": ["US2"],
        "CUSIPUS4": ["US4"],
        "us": ["US1", "US2", "US3", "US4"],
        "fund 27": ["X_1"],
        "%": [],
        "AAPL frn": [],
    }.items():
        assert [bond["id"] for bond in api.get("/v1/bonds", search=text)["items"]] == expected, text
    page = api.get("/v1/bonds", search="aapl 27", limit=2)
    assert [
        bond["id"]
        for bond in api.get("/v1/bonds", search="aapl 27", cursor=page["next_cursor"])["items"]
    ] == ["US4"]
