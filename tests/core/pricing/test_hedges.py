import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.models import HULL_WHITE, hazard

CALLS = [{"date": "2027-06-15", "price": 100}]
HELD = [
    {
        "bond": {"issuer": "A", "coupon": 0.055, "maturity": "2031-06-15", "calls": CALLS},
        "clean_price": 98,
        "notional": 5e6,
    },
    {
        "bond": {"issuer": "B", "coupon": 0.04, "maturity": "2028-09-15"},
        "clean_price": 94,
        "notional": -2e6,
    },
]
TREASURIES = [
    {
        "bond": {
            "id": f"T{year}",
            "coupon": 0.04,
            "maturity": f"{year}-03-15",
            "convention": "us_treasury",
        }
    }
    for year in (2025, 2026, 2027, 2029, 2031, 2034)
]
CDS = {"tenor": "5Y", "coupon": 0.01, "spread": 0.02}
REQUEST = {"date": DATE, "model": CURVE, "hull_white": HULL_WHITE, "items": HELD}


def test_a_bond_is_its_own_hedge(api):
    own = [{k: v for k, v in item.items() if k != "notional"} for item in HELD]
    found = api.post("/v1/hedges", REQUEST | {"hedges": {"bonds": own + TREASURIES[3:4]}})
    assert [one["notional"] for one in found["bonds"]] == approx([-5e6, 2e6, 0], abs=0.01)
    assert found["residual_share"] < 1e-12
    twice = api.post("/v1/hedges", REQUEST | {"hedges": {"bonds": own * 2}})
    assert [one["notional"] for one in twice["bonds"]] == approx([-2.5e6, 1e6] * 2)
    assert "hedges_collinear" in codes(twice)


def test_the_hedged_book_stands_still_when_it_is_repriced(api):
    hedges = {"bonds": TREASURIES, "cds": [CDS | {"group": issuer} for issuer in "AB"]}
    found = api.post("/v1/hedges", REQUEST | {"hedges": hedges, "spread_by": "issuer"})
    assert found["residual_share"] < 0.01
    assert [one["notional"] > 0 for one in found["cds"]] == [True, False]
    assert found["bonds"][0]["cs01"] == {}
    bonds = HELD + [
        t | {"notional": h["notional"]} for t, h in zip(TREASURIES, found["bonds"], strict=True)
    ]

    def protection(curve, widening):
        items = [
            CDS | {"notional": one["notional"], "spread": 0.02 + move}
            for one, move in zip(found["cds"], (widening, 0), strict=True)
        ]
        return api.post("/v1/cds", {"date": DATE, "model": curve, "items": items})["totals"][
            "market_value"
        ]

    for rates, spread in (
        ([1e-4] * 5, 0),
        ([-1e-4, -5e-5, 5e-5, 1e-4, 1e-4], 0),
        ([0] * 5, 1e-4),
    ):
        shifts = {str(tenor): shift for tenor, shift in zip(CURVE["tenors"], rates, strict=True)}
        scenario = {
            "name": "s",
            "rate_shifts": shifts,
            "spread_shifts": [{"issuer": "A", "shift": spread}],
        }
        alone, hedged = (
            api.post("/v1/prices", REQUEST | {"items": items, "scenarios": [scenario]})["totals"][
                "scenarios"
            ]["s"]
            for items in (HELD, bonds)
        )
        moved = CURVE | {
            "zero_rates": [r + s for r, s in zip(CURVE["zero_rates"], rates, strict=True)]
        }
        hedged += protection(moved, spread) - protection(CURVE, 0)
        assert abs(hedged) < 0.02 * abs(alone)


@pytest.mark.parametrize("quote", [{"spread": 0.05}, {}])
def test_a_cds_s_key_rates_add_up_to_a_parallel_move(api, quote):
    def priced(shift, measure):
        rates = CURVE | {"zero_rates": [rate + shift for rate in CURVE["zero_rates"]]}
        request = {"date": DATE, "model": hazard("face", 0.08, rates=rates), "measures": [measure]}
        return api.post("/v1/cds", request | {"items": [{"tenor": 7, "coupon": 0.01} | quote]})[
            "results"
        ][0][measure]

    parallel = (priced(-1e-4, "upfront") - priced(1e-4, "upfront")) / 2
    assert sum(priced(0, "key_rate_dv01").values()) == approx(parallel, rel=1e-5)


def test_no_hedge_is_given_of_a_part(api):
    request = REQUEST | {"hedges": {"bonds": TREASURIES}}
    for change, code, words in (
        ({"items": [*HELD, {"bond": "absent", "notional": 1}]}, "unknown_bond", "absent"),
        (
            {"hedges": {"bonds": [{"bond": {"coupon": 0.01, "maturity": "2020-01-01"}}]}},
            "matured",
            "hedges.bonds.0",
        ),
        ({"hedges": {"cds": [{"tenor": 5, "coupon": 0.01}]}}, "no_quote", "hedges.cds.0"),
        ({"hedges": {}}, "invalid_request", "give some"),
        ({"hedges": {"bonds": HELD}}, "invalid_request", "no notional"),
        ({"items": TREASURIES}, "invalid_request", "needs a notional"),
        ({"hedges": {"cds": [CDS]}, "spread_by": "issuer"}, "invalid_request", "group"),
    ):
        problem = api.refused("/v1/hedges", request | change)
        assert (code_of(problem), words in problem["detail"]) == (code, True), problem
