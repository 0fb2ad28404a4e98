import datetime as dt

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from demo import simulate
from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.markets import TREASURY_FIT, load_bonds, load_zero_rates

TODAY = dt.date.fromisoformat(DATE)
TRUE = {
    "kind": "hazard",
    "rates": CURVE,
    "recovery": 0.4,
    "knots": [2, 7],
    "intensities": [0.01, 0.025, 0.04],
}
FIT = {"kind": "hazard", "rates": CURVE, "quotes": "q", "recovery": 0.4}
BONDS = [simulate.bond("A", 0.03 + 0.005 * (i % 5), f"{2025 + i}-02-15") for i in range(12)]


def load(api, truth, noise=0.0, dates=(TODAY,), bonds=BONDS, seed=0):
    random = np.random.default_rng(seed)
    api.store_bonds(bonds)
    rows = [
        row
        for date in dates
        for row in simulate.quotes(simulate.model_of(truth), date, bonds, noise, random)
    ]
    api.post("/v1/quotes/q", simulate.quote_file(rows))


@pytest.mark.parametrize(
    ("recovery", "percent"),
    [
        (0.0, [0.2497, 0.9950, 2.0781, 3.3428, 4.6390]),
        (0.4, [0.4161, 1.6584, 3.4635, 5.5714, 7.7316]),
    ],
)
@pytest.mark.parametrize("basis", ["zero", "spread"])
def test_zhous_tables(api, recovery, percent, basis):
    risky = np.array([[0.0525, 0.055, 0.057, 0.0585, 0.0595]]) - 0.05 * (basis == "spread")
    load_zero_rates(api, "risky", [TODAY], range(1, 6), risky, basis)
    flat = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.05]}
    model = api.calibrate(kind="hazard", rates=flat, yields="risky", date=DATE, recovery=recovery)
    assert [
        round(100 * p, 4) for p in api.curves(model["id"], range(1, 6))["default_probability"]
    ] == percent


@pytest.mark.parametrize("recovery_of", ["treasury", "market", "face"])
@pytest.mark.parametrize("intensities", [[0.01, 0.025, 0.04], [1.5, 0.3, 0.1]])
def test_intensities_are_recovered(api, recovery_of, intensities):
    calls = [{"date": "2026-05-15", "price": 100}]
    load(
        api,
        TRUE | {"recovery_of": recovery_of, "intensities": intensities},
        bonds=[*BONDS, simulate.bond("A", 0.12, "2034-05-15", calls=calls)],
    )
    model = api.calibrate(**FIT, recovery_of=recovery_of, knots=[2, 7])
    assert model["parameters"]["intensities"] == approx(intensities, rel=0.02)
    assert model["fit"]["rmse_bp"] < 0.05


def test_recovery_of_face_matches_quadrature():
    model = simulate.model_of(TRUE | {"recovery_of": "face"})

    def density(t):
        return (
            0.4
            * np.exp(model.log_discount(np.array([t]))[0])
            * TRUE["intensities"][np.searchsorted([2, 7], t)]
        )

    assert model.face_recovered(np.array([11.3]))[0] == approx(
        quad(density, 0, 11.3, points=[0.5, 2, 5, 7, 10])[0], abs=1e-8
    )


def test_a_window_is_pooled_and_prices_only_its_last_date(api):
    load(api, TRUE, 5e-4, [TODAY - dt.timedelta(days) for days in range(10)])
    one, pooled = (
        api.calibrate(**FIT, knots=[2, 7], **when)
        for when in ({"date": DATE}, {"start": "2024-03-01"})
    )
    assert pooled["fit"]["observations"] == 120
    assert (
        pooled["fit"]["standard_errors"]["intensities.1"]
        < one["fit"]["standard_errors"]["intensities.1"] / 2
    )
    assert (
        code_of(
            api.refused("/v1/curves", {"model": pooled["id"], "tenors": [1], "date": "2024-03-12"})
        )
        == "no_state"
    )


def test_a_knot_that_no_bond_informs_is_reported(api):
    load(api, TRUE)
    model = api.calibrate(**FIT, knots=[2, 7, 20])
    assert codes(model["fit"]) == ["uninformed_knot"]
    assert model["parameters"]["intensities"][3] == model["parameters"]["intensities"][2]


def test_intensity_is_identified_at_a_fixed_recovery_and_not_jointly(api):
    """The claim of Oğuz (2008), after Frühwirth and Sögner."""
    truth, held, joint = TRUE | {"knots": [], "intensities": [0.01], "recovery": 0.5}, [], []
    for seed in range(12):
        load(api, truth, 3e-4, seed=seed)
        held.append(api.calibrate(**FIT | {"recovery": 0.5})["parameters"]["intensities"][0])
        model = api.calibrate(**FIT | {"recovery": "fit"})
        joint.append(model["parameters"]["intensities"][0])
        assert "weakly_identified" in codes(model["fit"])
        assert np.ptp(list(model["fit"]["rmse_bp_by_recovery"].values())) < 3
    assert held == approx([0.01] * 12, rel=0.06)
    assert np.std(joint) > 20 * np.std(held)


@pytest.mark.parametrize("recovery_of", ["treasury", "market", "face"])
def test_the_default_measures(api, recovery_of):
    bond, model = {"coupon": 0.05, "maturity": "2030-03-14"}, TRUE | {"recovery_of": recovery_of}
    names = ["dirty_price", "default_probability", "expected_loss", "jump_to_default"]
    result = api.price(bond, model=model, measures=names)
    safe = api.price(bond, model=CURVE)["dirty_price"]
    claim = {"treasury": safe, "market": result["dirty_price"], "face": 100}[recovery_of]
    expected = [
        result["dirty_price"],
        -np.expm1(-0.02 - 0.1),
        safe - result["dirty_price"],
        result["dirty_price"] - 0.4 * claim,
    ]
    assert [result[name] for name in names] == approx(expected)
    assert codes(api.price(bond, model=model, recovery=0.2)) == ["recovery_ignored"]


def test_the_us_issuers(api):
    load_bonds(api, "us-2023-04-14", "us")
    api.calibrate(**TREASURY_FIT)
    request = {
        "kind": "hazard",
        "rates": "govt",
        "quotes": "us",
        "recovery": 0.4,
        "group_by": "issuer",
        "bonds": {"convention": "us_corporate", "min_years": 0.5},
    }
    api.job(**request, name="corp", knots=[2, 5, 10, 20])
    api.job(**request, name="flat")
    for issuer, about in (("IBM", 9), ("ORCL", 7), ("DIS", 24)):
        assert about - 2 < api.get(f"/v1/models/corp.{issuer}")["fit"]["rmse_bp"] <= about
        assert api.get(f"/v1/models/flat.{issuer}")["fit"]["rmse_bp"] == approx(50, abs=7)


def test_the_euro_ratings(api):
    load_bonds(api, "euro-2005-11-15", "euro")
    api.calibrate(kind="nelson_siegel", name="aaa", quotes="euro", bonds={"rating": "AAA"})
    api.job(kind="hazard", name="euro", rates="aaa", quotes="euro", recovery=0.5, group_by="rating")
    expected = {
        "AA-": 0.0018,
        "A+": 0.0034,
        "A": 0.0047,
        "A-": 0.0053,
        "BBB+": 0.01,
        "BBB-": 0.0159,
    }
    found = {rating: api.get(f"/v1/models/euro.{rating}") for rating in expected}
    assert {rating: m["parameters"]["intensities"][0] for rating, m in found.items()} == approx(
        expected, abs=1.5e-4
    )
    assert found["A"]["currency"] == "EUR"
