"""Every warning code is raised by its cause, not without it, and is in the manual."""

import re

import numpy as np
import pytest

from demo.run import DATE as DEMO_DATE
from demo.simulate import CALLABLE, CIR, DUFFEE, MAKE_WHOLE, month_ends
from tests.support.api import CURVE, DATE, codes
from tests.support.bonds import floating, from_today, load_fixings, schedule
from tests.support.markets import load_demo, load_zero_rates
from tests.support.models import HULL_WHITE, MODELS, hazard
from tests.support.resources import ROOT

BOND = {"coupon": 0.05, "maturity": "2035-09-20"}
OPEN = {"calls": schedule(("2020-01-15", 100)), "call_notice_days": 30}
LATER = {"calls": schedule(("2030-01-15", 102))}
WHOLE = {"make_whole": {"spread": 0.002}}
SVENSSON = MODELS["svensson"]
RISK = {"measures": ["effective_duration"]}

# By code: the terms and the request that raise it, and the change that does not.
PRICES = {
    "when_issued": ({"dated_date": from_today(9)}, {}, {"settlement": from_today(9)}),
    "provision_ignored": ({"puts": LATER["calls"]}, {}, {"hull_white": HULL_WHITE}),
    "risk_to_worst": (LATER, RISK, {"hull_white": HULL_WHITE}),
    "call_imminent": (
        OPEN | {"call_notice_days": 0, "coupon": 0.07},
        {},
        {"model": hazard("face", 0.1)},
    ),
    "make_whole_to_maturity": (LATER | WHOLE, {"measures": ["make_whole_price"]}, RISK),
    "risk_ignores_recovery": (
        {},
        RISK | {"model": hazard("face", 0.2)},
        {"model": hazard("face", 0.01)},
    ),
    "recovery_ignored": ({}, {"model": hazard("face", 0.01), "recovery": 0.3}, {"recovery": 0.4}),
    "negative_spread": ({}, {"model": DUFFEE | {"shift": 0}}, {"model": DUFFEE}),
    "negative_call_cost": (WHOLE, {"model": MAKE_WHOLE | {"shift": -0.02}}, {"model": MAKE_WHOLE}),
    "series_error": (OPEN, {"model": CALLABLE | {"method": "kimmel"}}, {"model": CALLABLE}),
    "call_protection_ignored": (LATER, {"model": CALLABLE}, {"model": DUFFEE}),
    "coupon_averaged": (
        OPEN | {"coupon_steps": schedule(("2026-03-20", 0.06), value="coupon")},
        {"model": CALLABLE},
        {"date": "2026-04-01"},
    ),
    "floor_option_ignored": (floating(start="2030-09-20", floor=0), {}, {"hull_white": HULL_WHITE}),
    "cap_option_ignored": (floating(start="2030-09-20", cap=0.1), {}, {"hull_white": HULL_WHITE}),
    "beyond_curve": ({}, {"model": SVENSSON | {"max_years": 10}}, {"model": SVENSSON}),
    "index_from_curve": (floating(start="2030-09-20", index="none"), {}, RISK),
    "stale_fixing": (floating(start="2030-09-20"), {"date": "2024-09-02"}, {"date": DATE}),
    "reset_approximated": (
        floating(start="2025-09-20", tenor="5Y") | LATER,
        {"hull_white": HULL_WHITE},
        {"hull_white": None},
    ),
    "flows_cut": (
        {"maturity": None, "perpetual": True, "dated_date": "2020-01-15"},
        {"measures": ["cash_flows"]},
        RISK,
    ),
}


@pytest.mark.parametrize("code", PRICES)
def test_a_price_warns(api, code):
    terms, request, cure = PRICES[code]
    request = {"model": CURVE} | request
    load_fixings(api, days=3)
    assert code in codes(api.price(BOND | terms, **request))
    assert code not in codes(api.price(BOND | terms, **request | cure))


TURNING = floating(start="2030-09-20", index="none") | {"calls": schedule(("2030-09-20", 100))}
STERLING = {"convention": "uk_corporate"}
# By code: the terms that raise it, and the change that does not.
TERMS = {
    "calls_unknown": ({"calls_unknown": True}, {"calls_unknown": False}),
    "last_period_inferred": ({"first_coupon": "2020-02-01"}, {"last_regular_coupon": "2035-08-01"}),
    "convention_assumed": ({"currency": "SEK"}, {"day_count": "30E/360", "calendar": "weekends"}),
    "unusual_day_count": (
        STERLING | floating(start="2030-09-20", index="none", day_count="ACT/360"),
        floating(start="2030-09-20", index="none"),
    ),
    "worst_to_call_only": (TURNING, floating(start="2030-09-20")),
}


@pytest.mark.parametrize("code", TERMS)
def test_doubtful_terms_warn(api, code):
    terms, cure = TERMS[code]
    load_fixings(api, days=3)
    assert code in codes(api.price(BOND | terms, {"clean_price": 104}))
    assert code not in codes(api.price(BOND | terms | cure, {"clean_price": 104}))


RATES = {"kind": "cir", "name": "rates", "yields": "par", "parameters": CIR, "noise": 3e-4}
ACME = {"quotes": "market", "bonds": {"issuer": "ACME", "callable": False}, "noise": 3e-4}
CREDIT = {"kind": "duffee", "name": "credit", "rates": "rates", "parameters": DUFFEE, **ACME}
ON_A_FIT = ("maturity_extrapolated", "other_issuer", "coupon_extrapolated", "averaged_state")


def test_a_price_warns_beyond_what_its_model_was_fitted_to(api):
    load_demo(api)
    called = {"bonds": {"ids": ["ACME-6.25-2031", "ACME-6.75-2035"]}, "parameters": CALLABLE}
    call = ACME | called | {"kind": "callable_intensity", "name": "call", "credit": "credit"}
    inside = BOND | OPEN | {"coupon": 0.065, "issuer": "ACME"}
    outside = inside | {"coupon": 0.09, "issuer": "BOLT", "maturity": "2060-01-15"}
    for sampling, bond, expected in (("monthly", inside, ()), ("monthly_mean", outside, ON_A_FIT)):
        for request in (RATES | {"sampling": sampling}, CREDIT, call):
            api.calibrate(**request)
        found = codes(api.price(bond, model="call", date=DEMO_DATE))
        assert set(found) & set(ON_A_FIT) == set(expected)


BOLT = {
    "kind": "hazard",
    "rates": "rates",
    "recovery": 0.4,
    "quotes": "market",
    "bonds": {"issuer": "BOLT"},
}
TOO_HIGH = CURVE | {"zero_rates": [0.2] * 5}
SPREADS = {"kind": "two_factor_vasicek", "yields": "par", "spreads": "spreads"}
VAR = {"kind": "gaussian_var", "yields": "par", "factor_tenors": ["3M"], "tenors": ["3M", "1Y"]}
FITS = {
    "at_bound": (BOLT | {"rates": TOO_HIGH}, BOLT),
    "negative_spread": (BOLT | {"rates": TOO_HIGH}, BOLT),
    "weakly_identified": (BOLT | {"recovery": "fit"}, BOLT),
    "exact_fit": (BOLT | {"bonds": {"ids": ["BOLT-4-2026"]}}, BOLT),
    "beyond_curve": (BOLT | {"rates": SVENSSON | {"max_years": 3}}, BOLT | {"rates": SVENSSON}),
    "uninformed_knot": (BOLT | {"knots": [40]}, BOLT | {"knots": [10]}),
    "outliers": (BOLT | {"quotes": "typo", "knots": [3, 10], "loss": "robust"}, BOLT),
    "provision_ignored": (CREDIT | {"bonds": {"issuer": "ACME"}}, CREDIT),
    "parent_changed": (CREDIT | {"parameters": DUFFEE | {"rates": CIR | {"shift": -0.99}}}, CREDIT),
    "long_proxy": (SPREADS | {"short_rate_tenor": 5}, SPREADS),
    "explosive": (VAR | {"yields": "soaring"}, VAR),
}


@pytest.mark.parametrize("code", FITS)
def test_a_fit_warns(api, code):
    load_demo(api)
    api.calibrate(**RATES)
    dates, waves = month_ends(2021, 5), [0.01 + 0.001 * (n % 7) + 1e-4 * (n % 3) for n in range(60)]
    load_zero_rates(api, "spreads", dates, [1], np.array(waves)[:, None], basis="spread")
    soaring = np.array([[0.005 * 1.05**n + w / 50, 0.007 * 1.05**n] for n, w in enumerate(waves)])
    load_zero_rates(api, "soaring", dates, [0.25, 1], soaring)
    quotes = api.get("/v1/quotes/market", start=DEMO_DATE)["items"]
    api.post(
        "/v1/quotes/typo",
        [q | {"clean_price": 49} if "BOLT-4.75" in q["id"] else q for q in quotes],
    )
    raising, quiet = FITS[code]
    assert code in codes(api.calibrate(**raising)["fit"])
    assert code not in codes(api.calibrate(**quiet)["fit"])


QUOTE = "date,id,price\n2024-03-01,Café,99\n"
UPLOADS = {
    "encoding_guessed": QUOTE.encode("cp1252"),
    "columns_ignored": "date,id,price,desk\n2024-03-01,Café,99,7\n",
    "unknown_bonds": QUOTE.replace("Café", "other"),
}


@pytest.mark.parametrize("code", UPLOADS)
def test_an_upload_warns(api, code):
    api.post("/v1/bonds", [BOND | {"id": "Café"}])
    assert codes(api.post("/v1/quotes/x", UPLOADS[code])) == [code]
    assert codes(api.post("/v1/quotes/x", QUOTE)) == []


def test_a_single_figure_has_its_warnings_in_a_header(api):
    api.post(
        "/v1/bonds", [BOND | {"id": "plain"}, BOND | LATER | {"id": "both", "puts": LATER["calls"]}]
    )
    api.post("/v1/models", {"name": "m", "as_of": DATE, "parameters": CURVE})
    for bond, expected in (("plain", ""), ("both", "provision_ignored risk_to_worst")):
        response = api.http.get(
            "/v1/prices/cs01", params={"bond": bond, "date": DATE, "model": "m"}
        )
        assert (response.status_code, response.headers["Obligor-Warnings"]) == (200, expected)


def test_every_code_in_the_source_is_tested_and_documented():
    source = "".join(path.read_text() for path in (ROOT / "app").rglob("*.py"))
    raised = set(re.findall(r'Notice\(\s*code="(\w+)"', source))
    raised |= set(
        re.findall(
            r'(?:_where|Flagged|Doubt|held\.warn)\([^"]*?(?:\["\w+"][^"]*?)*, "(\w+)",', source
        )
    )
    beside_their_features = {
        "positions_kept",
        "not_independent",
        "rates_held",
        "terms_implied",
        "terms_doubtful",
        "terms_unchecked",
        "figures_differ",
        "call_assumed",
        "trade_moved",
        "crossed_quote",
        "held_twice",
        "history_changed",
        "no_model",
        "not_quoted",
        "scenario_unmatched",
        "mixed_seniority",
        "bonds_left_out",
        "future_date",
        "far_from_history",
        "retired_bonds",
        "quotes_unvalued",
        "check_digit",
        "convention_inferred",
        "coupon_rounded",
        "long_tenor",
        "date_order_assumed",
        "alias_conflict",
        "dated_date_inferred",
        "accrued_differs",
        "never_quoted",
        "no_benchmark",
        "unit_assumed",
        "thin_market",
        "history_gaps",
        "spreads_held",
        "price_warnings",
        "seniority_assumed",
        "negative_hazard",
        "hedges_collinear",
        "dates_dropped",
        "defaulted",
        "unrated_peers",
        "unexplained_trade",
        "marked_at_trade",
    }
    assert raised == {*PRICES, *TERMS, *ON_A_FIT, *FITS, *UPLOADS, *beside_their_features}
    manual = "".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    assert [code for code in raised if f"`{code}`" not in manual] == []
