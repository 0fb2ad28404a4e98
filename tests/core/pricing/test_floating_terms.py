"""Floaters' terms and fixings: how they are read, stored, pinned and refused."""

import pyarrow as pa
import pytest

from demo.simulate import CALLABLE
from tests.support.api import CURVE, DATE, code_of
from tests.support.bonds import (
    AT_RESET,
    INDEX,
    NOW,
    TURNING,
    floating,
    load_fixings,
)
from tests.support.tables import arrow_bytes


def test_what_a_floater_lacks_is_named(api):
    bond = {"maturity": "2029-05-10"} | floating(lookback_days=2)
    missing = api.price(bond, **NOW)["error"]
    assert (code_of(missing), missing["date"]) == ("no_fixing", "2024-02-08")
    rows = [{"date": f"2024-03-{day}", "tenor": "1D", "yield": 0.05} for day in (11, 13, 14)]
    api.post(f"/v1/yields/{INDEX}", rows, basis="fixing")
    overnight = {"maturity": "2029-03-11"} | floating(tenor="1D")
    assert "1D fixing for 2024-03-12" in api.price(overnight, **NOW)["error"]["detail"]
    assert (
        code_of(api.price(overnight | {"currency": "EUR"}, **NOW)["error"]) == "currency_mismatch"
    )
    api.post("/v1/yields/par", rows, basis="par")
    assert (
        code_of(api.price(TURNING | floating(index="par", start="2029-02-01"), **NOW)["error"])
        == "wrong_basis"
    )
    assert code_of(api.price(TURNING, {"yield": 0.05})["error"]) == "no_fixing"
    assert (
        code_of(
            api.price(TURNING, {"clean_price": 99}, measures=["cash_flows"])["errors"]["cash_flows"]
        )
        == "no_fixing"
    )
    assert code_of(api.price(TURNING | AT_RESET, model=CALLABLE)["error"]) == "cannot_value"


def test_a_reply_names_its_fixings_and_can_be_reproduced(api):
    request = {"date": DATE, "items": [{"bond": {"maturity": "2029-05-08"} | floating()}], **NOW}
    replies = []
    for rate in (0.05, 0.06):
        api.post(
            f"/v1/yields/{INDEX}",
            [{"date": "2024-02-08", "tenor": "3M", "yield": rate}],
            basis="fixing",
        )
        replies.append(api.post("/v1/prices", request))
    assert replies[0]["results"] != replies[1]["results"]
    assert (
        api.post("/v1/prices", request | {"fixings_revisions": replies[0]["fixings_revisions"]})
        == replies[0]
    )


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"coupon": 0.05} | floating(), "coupon"),
        ({"frequency": 2} | floating(), "frequency"),
        ({"day_count": "30/360"} | floating(), "day_count"),
        ({"coupon": 0.05} | floating(start="2031-01-15"), "floating.start"),
        (
            {"coupon": 0.05, "dated_date": "2024-01-15"} | floating(start="2023-01-15"),
            "floating.start",
        ),
        (floating(observation_shift=True), "floating.observation_shift"),
        (floating(tenor="5Y"), "floating.start"),
        (floating(tenor="13M") | {"dated_date": "2024-01-15"}, "floating.tenor"),
        (floating() | {"make_whole": {"spread": 0.002}}, "make_whole.until"),
        (floating() | {"coupon_steps": [{"date": "2027-01-15", "coupon": 0.06}]}, "coupon_steps"),
        ({"coupon": 0.05, "perpetual": True, "dated_date": "2020-01-15"}, "maturity"),
        ({"coupon": 0.05, "perpetual": True, "maturity": None}, "first_coupon"),
    ],
)
def test_inconsistent_terms_name_their_field(api, terms, field):
    bond = {"maturity": "2030-01-15"} | terms
    error = api.price(bond, **NOW)["error"]
    assert (code_of(error), error["field"]) == ("inconsistent_terms", field)
    assert error["detail"] in api.refused("/v1/bonds", [bond | {"id": "A"}])["detail"]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({}, "coupon"),
        (floating(start="2029-01-15"), "coupon"),
        (floating(margin=1.25), "floating.margin"),
        (floating(tenor="2D"), "floating.tenor"),
        ({"floating": {"index": "x", "tenor": "3M"}}, "floating.margin"),
    ],
)
def test_terms_that_break_the_schema_name_their_field(api, terms, field, count):
    items = [{"bond": {"maturity": "2030-01-15"} | terms, "clean_price": 99.123456}] * count
    assert (
        api.refused("/v1/prices", {"date": DATE, "items": items})["field"]
        == f"items.0.bond.{field}"
    )


FLOATING = "floating_index,floating_tenor,floating_margin,floating_start"
FILE = f"""id,type,coupon,maturity,dated_date,{FLOATING}
A,FRN,,2029-05-10,,{INDEX},1D,1.2,
B,Fixed-to-Float,5,2030-02-01,,{INDEX},3M,1.2,2029-02-01
C,Perpetual,6,PERP,2020-05-10,,,,
"""


@pytest.mark.database
def test_they_are_the_same_stored_from_a_file_and_in_a_table(api):
    load_fixings(api)
    terms = [
        {"id": "A", "maturity": "2029-05-10"} | floating(tenor="1D"),
        {"id": "B"} | TURNING,
        {"id": "C", "coupon": 0.06, "perpetual": True, "dated_date": "2020-05-10"},
    ]
    api.post("/v1/bonds", FILE)
    assert api.post("/v1/bonds", terms)["unchanged"] == 3
    assert api.post("/v1/bonds", api.get("/v1/bonds"))["unchanged"] == 3
    api.post("/v1/models", {"name": "m", "as_of": DATE, "parameters": CURVE})
    request = {"date": DATE, "model": "m", "include": ["coupon", "maturity", "floating_margin"]}
    expected = api.prices([{"bond": bond} for bond in terms], **request)
    assert [(r.get("coupon"), r.get("maturity"), r["worst_date"]) for r in expected] == [
        (None, "2029-05-10", "2029-05-10"),
        (0.05, "2030-02-01", "2030-02-01"),
        (0.06, None, None),
    ]
    table = pa.Table.from_struct_array(pa.array(terms))
    for body in (FILE, arrow_bytes(table)):
        assert api.post("/v1/prices", body, **request)["results"] == expected
    assert api.prices([{"bond": bond} for bond in terms * 9], **request)[:3] == expected
    stored = api.post("/v1/prices", request | {"bonds": {}})["results"]
    assert stored == [result | {"bond_version": 1} for result in expected]
    assert ",NaT," not in api.send("/v1/prices", request | {"bonds": {}}, format="csv").text
    written = api.send("/v1/prices", request | {"bonds": {}}, format="arrow").content
    assert pa.ipc.open_stream(written).read_all()["worst_date"].null_count == 1
    assert (
        "needs the term floating"
        in api.refused("/v1/bonds", FILE.replace(",2029-02-01", ","))["detail"]
    )


def test_every_term_of_a_coupon_is_read_from_a_file_and_from_a_table(api):
    load_fixings(api)
    limits = {"gearing": 1.5, "cap": 0.09, "index_floor": 0.01}
    terms = {"id": "A", "maturity": "2029-05-11", "accrual_roll": "modified_following"}
    terms |= {"payment_delay_days": 2, "trades_flat": True}
    terms |= floating(tenor="1D", lockout_days=2, averaging="simple", **limits)
    file = (
        "id,maturity,accrual_roll,payment_delay_days,trades_flat,floating_index,floating_tenor,"
        "floating_margin,floating_lockout_days,floating_averaging,floating_gearing,floating_cap,"
        f"floating_index_floor\nA,2029-05-11,modified_following,2,yes,{INDEX},1D,1.2,2,simple,1.5,9,1"
    )
    api.post("/v1/bonds", file)
    assert api.post("/v1/bonds", [terms])["unchanged"] == 1
    api.post("/v1/models", {"name": "m", "as_of": DATE, "parameters": CURVE})
    expected = api.prices([{"bond": terms}], model="m")
    for body in (file, arrow_bytes(pa.Table.from_struct_array(pa.array([terms])))):
        assert api.post("/v1/prices", body, date=DATE, model="m")["results"] == expected
