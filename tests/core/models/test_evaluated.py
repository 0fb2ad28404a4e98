"""Evaluated prices, as a user fits, re-marks and prices them."""

import numpy as np
import pytest
from pytest import approx

from app.core.instruments.bonds.terms import Bond
from tests.support import bonds
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import hidden_marks, load_marks
from tests.support.models import EVALUATED, HULL_WHITE
from tests.support.spreads import FIT, simulated

BP = 1e-4
BAND = ["model_price_low", "model_price", "model_price_high", "quote_age_days"]
GROUPED = FIT | {"group_by": "issuer", "parameters_by": ["marks.{issuer}"]}
INDEX = FIT | {"kind": "spread_index", "name": "market"}


def test_a_bond_has_its_own_spread_and_a_stranger_the_curve_s(api):
    bond = {"coupon": 0.05, "maturity": "2029-03-14"}
    measures = [*BAND, "z_spread", "default_probability"]
    own, stranger = api.prices(
        [{"bond": bond | {"id": name}} for name in "AZ"],
        model=EVALUATED,
        measures=measures,
        recovery=0.4,
    )
    assert (own["z_spread"], stranger["z_spread"]) == approx((0.02, 0.009))
    assert (own["quote_age_days"], stranger["quote_age_days"]) == (14, None)
    assert (codes(own), codes(stranger)) == ([], ["never_quoted"])
    assert own["default_probability"] == approx(1 - np.exp(-0.02 * 5 / 0.6))
    for result, edges in ((own, (0.0205, 0.0195)), (stranger, (0.011, 0.007))):
        prices = [api.price(bond, {"z_spread": s}, benchmark=CURVE)["clean_price"] for s in edges]
        assert [result["model_price_low"], result["model_price_high"]] == approx(prices)
    refused = api.refused(
        "/v1/prices", {"date": DATE, "items": [], "model": CURVE, "measures": BAND}
    )
    assert code_of(refused) == "no_marks"


@pytest.mark.parametrize("fitted_with", [{}, {"hull_white": HULL_WHITE}])
def test_every_kind_of_bond_is_marked_at_its_quote_under_any_exercise(api, fitted_with):
    bonds.load_fixings(api)
    terms = [*bonds.book("marks"), *bonds.other_kinds("marks")]
    terms = [bond | {"id": f"B{n}", "call_notice_days": 30} for n, bond in enumerate(terms)]
    api.post("/v1/bonds", terms)
    items, spread = [{"bond": bond["id"]} for bond in terms], EVALUATED | fitted_with
    quotes = [result["model_price"] for result in api.prices(items, model=spread)]
    rows = [
        {"date": DATE, "id": b["id"], "clean_price": p} for b, p in zip(terms, quotes, strict=True)
    ]
    api.post("/v1/quotes/q", rows)
    api.calibrate(**FIT | {"rates": CURVE, "fixed": {"noise": 1e-6}}, **fitted_with)
    for asked in ({}, {"hull_white": HULL_WHITE | {"sigma": 0.02}}):
        results = api.prices(items, model="marks", **asked)
        assert [r["model_price"] for r in results] == approx(quotes, abs=1e-3)
        assert all(
            r["model_price_low"] <= r["model_price"] <= r["model_price_high"] for r in results
        )


def test_a_mark_uses_nothing_after_its_date(api):
    market = simulated(0)
    market.load(api)
    whole = api.calibrate(**FIT)
    for date in (0, 20, 45):
        cut = api.calibrate(**FIT | {"name": "cut"}, end=str(market.dates[date]))
        marks = [market.marks(api, date, BAND, model=model["id"]) for model in (whole, cut)]
        assert marks[0] == marks[1]


@pytest.mark.database
def test_daily_re_marks_go_on_from_the_last_state_and_equal_one_pass(api, backend):
    market = simulated(1, 30, 4, issuers=5, market_sigma=0.3)
    market.quoted[22:26, :4] = np.nan
    market.quoted[:23, 4:8] = np.nan
    market.bonds[9] = Bond.of(market.bonds[9].stated() | {"maturity": str(market.dates[24])})
    market.load(api)
    dates, grouped = list(map(str, market.dates)), GROUPED | {"market": "market"}
    api.calibrate(**INDEX, date=dates[20])
    first = api.job(**grouped, date=dates[20])
    assert [code_of(child["error"]) for child in first["children"] if child["error"]] == ["no_data"]
    api.calibrate(**INDEX, parameters="market")
    api.job(**grouped | {"name": "once"}, bonds={"issuer": ["I0", "I2", "I3"]})
    for date in [*dates[21:], dates[-1]]:
        api.calibrate(**INDEX, parameters="market", date=date)
        job = api.job(**grouped, date=date)
    assert job["summary"]["statuses"] == {"succeeded": 5}
    last = api.get("/v1/models/marks.I0")
    assert last["fit"]["continued_from"] == dates[-2]
    assert api.get(f"/v1/models/{last['id']}/history")["dates"] == dates[-1:]
    for issuer in ("I0", "I2", "I3"):
        daily, once = (
            api.get(f"/v1/models/{name}.{issuer}")["parameters"] for name in ("marks", "once")
        )
        assert daily["marks"]["ids"] == once["marks"]["ids"]
        for part in ("curve", "spreads", "bands"):
            assert daily["marks"][part] == approx(once["marks"][part], abs=1e-12)
    assert api.post("/v1/models", {"as_of": dates[-1], "parameters": last["parameters"]})["id"]

    quiet = [market.marks(api, date, [*BAND, "z_spread"], model="marks.I0")[0] for date in (22, 25)]
    assert quiet[1]["quote_age_days"] == quiet[0]["quote_age_days"] + 21
    widths = [mark["model_price_high"] - mark["model_price_low"] for mark in quiet]
    assert widths[1] > widths[0]
    assert quiet[1]["z_spread"] != approx(quiet[0]["z_spread"], abs=1e-6)


def test_a_corrected_quote_is_taken_by_marking_again(api):
    market = simulated(2, 12, share=1)
    market.load(api)
    api.calibrate(**FIT, end=str(market.dates[-2]))
    api.calibrate(**FIT, parameters="marks")
    right, market.quoted[-1, 0] = market.marked(api, -1), market.quoted[-1, 0] + 0.05
    market.load_quotes(api)
    fit = api.calibrate(**FIT, parameters="marks")["fit"]
    assert codes(fit) == ["beyond_curve", "outliers"]
    assert [r["id"] for r in fit["residuals"] if r["outlier"]] == ["B0000"]
    market.quoted[-1, 0] -= 0.05
    market.load_quotes(api)
    api.calibrate(**FIT, parameters="marks")
    assert market.marked(api, -1) == approx(right, abs=1e-12)
    afresh = api.calibrate(**FIT, parameters="marks", start=str(market.dates[0]))["fit"]
    assert "continued_from" not in afresh


def test_a_market_factor_marks_the_issuers_with_no_quote(api):
    market = simulated(3, 40, 3, issuers=20, share=0.15, market_sigma=0.35, level=10e-4)
    market.load(api)
    api.calibrate(**INDEX)
    api.job(**FIT | {"name": "alone"}, group_by="issuer")
    api.job(**FIT, group_by="issuer", market="market")
    silent = np.isnan(market.quoted.reshape(40, 20, 3)).all(axis=2).repeat(3, axis=1)[20:]
    errors = {}
    for name in ("alone", "marks"):
        marked = [market.marked(api, date, model_by=[name + ".{issuer}"]) for date in range(20, 40)]
        errors[name] = np.sqrt(np.mean((marked - market.true[20:])[silent] ** 2))
    assert errors["marks"] < 0.85 * errors["alone"]


def test_the_report_s_errors_are_those_of_leaving_quotes_out(api):
    market = simulated(4, 4, 4, share=1)
    market.load(api)
    last = {"parameters": api.calibrate(**FIT, end=str(market.dates[-2]))["id"]}
    fit, misses = api.calibrate(**FIT, **last)["fit"], []
    own = market.quoted[-1] - market.marked(api, -1)
    for bond in range(4):
        api.delete("/v1/quotes/q", start=str(market.dates[-1]), id=market.bonds[bond].id)
        api.calibrate(**FIT, **last)
        misses.append(market.quoted[-1, bond] - market.marked(api, -1)[bond])
        market.load_quotes(api)
    changes = market.quoted[-1] - market.quoted[-2]
    expected = [own, misses, changes, changes - (changes.sum() - changes) / 3]
    names = ["rmse_bp", "leave_one_out_rmse_bp", "baseline_rmse_bp", "moved_baseline_rmse_bp"]
    assert [fit[name] for name in names] == approx(
        np.sqrt(np.mean(np.square(expected), axis=1)) / BP
    )


def test_a_holdout_is_reported_apart(api):
    market = simulated(5, 30, share=1)
    market.load(api)
    fit = api.calibrate(**FIT, holdout={"ids": ["B0003"]})["fit"]
    misses = [market.quoted[date, 3] - market.marked(api, date)[3] for date in range(30)]
    assert fit["holdout"]["rmse_bp"] == approx(np.sqrt(np.mean(np.square(misses))) / BP)
    assert fit["dropped_bonds"] == ["B0003"]
    after = str(market.dates[19])
    split, early = api.calibrate(**FIT, holdout={"after": after}), api.calibrate(**FIT, end=after)
    assert split["parameters"]["noise"] == early["parameters"]["noise"]
    assert split["fit"]["holdout"]["observations"] == 80


def test_what_cannot_be_marked_is_refused(api):
    market = simulated(6, 5)
    market.load(api)
    dates = list(map(str, market.dates))
    api.calibrate(kind="zero_curve", name="old", yields="flat", date=dates[1])
    api.calibrate(**FIT, end=dates[3])
    api.calibrate(**INDEX, end=dates[3])
    for change, code in (
        ({"rates": "old", "date": dates[4]}, "no_data"),
        ({"market": "market"}, "stale_model"),
        ({"market": "govt"}, "wrong_kind"),
        ({"parameters": "marks", "hull_white": HULL_WHITE}, "exercise_changed"),
        ({"parameters": "marks", "fixed": {"noise": 0.001}}, "unused_field"),
        ({"fixed": {"beta": 1}}, "bad_fixed"),
        ({"bonds": {"min_years": 50}}, "no_data"),
        ({"holdout": {"after": "2000-01-01"}}, "no_data"),
    ):
        assert code_of(api.refused("/v1/calibrations", FIT | change)) == code, change
    assert "dates_dropped" in codes(api.calibrate(**FIT | {"rates": "old"})["fit"])


def test_three_banks_hidden_quotes(api):
    """The moved last spread misses by 8.7, 8.8 and 9.5 bp, and a short filter by these limits."""
    load_marks(api)
    api.job(**GROUPED | {"quotes": "marks"}, end="2021-12-31")
    api.job(**GROUPED | {"quotes": "marks"})
    found = hidden_marks(api, BAND, model_by=["marks.{issuer}"])
    for issuer, limit in {"SMFG": 8.1, "TD": 7.3, "KDB": 9.2}.items():
        seen = [(q, mark) for _, q, mark in found[issuer] if mark["quote_age_days"] is not None]
        misses = [quote["z_spread"] - mark["z_spread"] for quote, mark in seen]
        inside = [
            m["model_price_low"] <= q["clean_price"] <= m["model_price_high"] for q, m in seen
        ]
        assert np.sqrt(np.mean(np.square(misses))) < limit * BP
        assert 0.85 < np.mean(inside) < 0.95


def test_an_index_of_two_issuers_stands_still_and_says_so(api):
    market = simulated(7, 6, 3, issuers=2, share=1)
    market.load(api)
    index = api.calibrate(**INDEX)
    assert codes(index["fit"]) == ["beyond_curve", "thin_market"]
    assert index["parameters"]["spread"] == approx(index["parameters"]["base_spread"])
