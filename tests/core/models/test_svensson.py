import numpy as np
import pytest
from pytest import approx

from app.core.calibration.shared.market import Market, YieldHistory
from app.core.calibration.svensson.fit import SvenssonCalibration
from app.core.estimation.panel import Panel
from demo import simulate
from tests.support.api import CURVE, code_of, codes
from tests.support.markets import TREASURY_FIT, load_bonds, load_zero_rates
from tests.support.resources import real_data

TRUE = {"kind": "svensson", "betas": [0.045, -0.02, 0.03, -0.03], "taus": [1.2, 9.0]}
DATES = simulate.month_ends(2023, 1)
BONDS = [
    simulate.bond("G", 0.01 + 0.002 * i, f"{2024 + i}-08-15", convention="us_treasury")
    for i in range(30)
]


def load_prices(api, noise=0.0, wrong=0.0, truth=TRUE):
    rows = simulate.quotes(
        simulate.model_of(truth), DATES[-1], BONDS, noise, np.random.default_rng(1)
    )
    rows[7] = (*rows[7][:2], rows[7][2] + wrong)
    api.store_bonds(BONDS)
    api.post("/v1/quotes/q", simulate.quote_file(rows))


@pytest.mark.parametrize("seed", range(10))
def test_random_curves_are_found_again(api, seed):
    random = np.random.default_rng(seed)
    true = {
        "kind": "svensson",
        "betas": [0.04, *random.normal(0, 0.03, 3)],
        "taus": np.exp(random.uniform(-1, 3, 2)).tolist(),
    }
    load_zero_rates(
        api, "y", DATES[:1], simulate.TENORS, [simulate.model_of(true).yields(simulate.TENORS)]
    )
    assert api.calibrate(kind="svensson", yields="y")["fit"]["rmse_bp"] < 0.02


@pytest.mark.parametrize(("draw", "best_bp"), [(249, 0.6283), (740, 0.001)])
def test_a_narrow_valley_and_humps_that_almost_coincide(draw, best_bp):
    random, tenors = np.random.default_rng(0), np.array([1 / 12, *simulate.TENORS])
    for i in range(draw + 1):
        betas, taus = [0.04, *random.normal(0, 0.03, 3)], np.exp(random.uniform(-1, 3, 2))
        noise = random.normal(0, [0, 1e-4, 5e-4, 1e-3][i % 4], len(tenors))
    true = simulate.model_of({"kind": "svensson", "betas": betas, "taus": taus.tolist()})
    panel = Panel(np.array([DATES[0].toordinal()]), (true.yields(tenors) + noise)[None])
    market = Market({"yields": YieldHistory("y", "zero", 0, tenors, panel)})
    fitted = SvenssonCalibration(kind="svensson", yields="y").prepare(market)(lambda share: None)
    assert fitted.fit.rmse_bp < best_bp


@pytest.mark.parametrize("errors", ["yield", "price"])
def test_bond_prices_give_the_curve_back(api, errors):
    load_prices(api)
    found = api.calibrate(kind="svensson", quotes="q", errors=errors)["parameters"]
    assert found["betas"] + found["taus"] == approx(TRUE["betas"] + TRUE["taus"], rel=0.005)


def test_a_zero_curve_fits_bond_prices(api):
    load_prices(api, truth=CURVE)
    model = api.calibrate(kind="zero_curve", quotes="q", tenors=CURVE["tenors"])
    assert model["parameters"]["zero_rates"] == approx(CURVE["zero_rates"], abs=2e-6)
    assert api.calibrate(kind="zero_curve", quotes="q")["fit"]["rmse_bp"] < 1


def test_a_robust_loss_ignores_the_outlier_that_it_flags(api):
    load_prices(api, noise=1e-4, wrong=-5)
    true = api.curves(TRUE, [8])["zero_rate"][0]
    plain, robust = (
        api.calibrate(kind="svensson", quotes="q", loss=loss) for loss in ("squared", "robust")
    )
    assert (
        abs(api.curves(robust["id"], [8])["zero_rate"][0] - true)
        < 1e-4
        < abs(api.curves(plain["id"], [8])["zero_rate"][0] - true)
    )
    (outlier,) = (bond for bond in robust["fit"]["residuals"] if bond["outlier"])
    assert (outlier["id"], outlier["price_error"]) == (BONDS[7].id, approx(-5, abs=0.2))
    assert outlier["yield_error_bp"] > 50


def test_a_range_is_one_model_with_steady_states(api):
    rates = simulate.model_of(TRUE).yields(simulate.TENORS) + np.random.default_rng(2).normal(
        0, 2e-5, (12, 10)
    )
    load_zero_rates(api, "y", DATES, simulate.TENORS, rates + np.linspace(0, 0.01, 12)[:, None])
    api.calibrate(kind="svensson", name="curve", yields="y", start="2023-01-01")
    states = api.get("/v1/models/curve/history")["filtered"]
    assert states["taus.0"] == approx([1.2] * 12, rel=0.1)
    assert (
        api.get("/v1/models/curve", date="2023-04-02")["parameters"]["betas"][0]
        == states["betas.0"][2]
    )
    held = api.calibrate(kind="svensson", yields="y", start_from="curve", fixed={"taus": [2, 7]})
    assert held["parameters"]["taus"] == [2, 7]


def test_fewer_points_than_parameters_are_refused(api):
    load_zero_rates(api, "y", DATES[:1], [1, 2, 5, 10, 25], np.full((1, 5), 0.02))
    assert (
        code_of(api.refused("/v1/calibrations", {"kind": "svensson", "yields": "y"}))
        == "too_few_observations"
    )
    assert (
        "2023-01-31"
        in api.refused(
            "/v1/calibrations", {"kind": "svensson", "yields": "y", "date": "2023-02-02"}
        )["detail"]
    )


def test_the_treasuries(api):
    load_bonds(api, "us-2023-04-14", "us")
    fit = api.calibrate(**TREASURY_FIT)["fit"]
    assert (fit["observations"], fit["rmse_bp"]) == (319, approx(7.056, abs=0.001))
    assert "outliers" in codes(fit)
    # To first order, as price errors over durations, the same fit gives the best known 7.03 bp.
    results = api.prices(
        [{"bond": r["id"], "clean_price": r["clean_price"]} for r in fit["residuals"]],
        date="2023-04-14",
    )
    errors = [
        r["price_error"] / (p["dirty_price"] * p["macaulay_duration"])
        for r, p in zip(fit["residuals"], results, strict=True)
    ]
    assert 1e4 * np.sqrt(np.mean(np.square(errors))) == approx(7.03, abs=0.005)
    robust = api.calibrate(**TREASURY_FIT, loss="robust")["fit"]["residuals"]
    assert {r["id"] for r in robust if r["outlier"]} >= {
        "US912810SW99",
        "US912810SX72",
        "US91282CCB54",
    }


def test_curves_that_svensson_made_are_refitted(api):
    api.post("/v1/yields/gsw", real_data("yields/gsw-monthly.csv").read_bytes(), basis="zero")
    dates = sorted(
        {row["date"] for row in api.get("/v1/yields/gsw", start="1990-01-01", limit=1000)["items"]}
    )
    worst = max(
        api.calibrate(kind="svensson", yields="gsw", date=date)["fit"]["rmse_bp"]
        for date in dates[::4]
    )
    assert worst < 0.2
