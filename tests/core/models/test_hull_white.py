import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from app.core.models.hull_white import HullWhiteModel
from app.core.models.zero_curve import ZeroCurve
from tests.support.api import CURVE, DATE, code_of
from tests.support.cds import FLAT_FORWARDS, discount_curve
from tests.support.markets import load_h15, load_zero_rates
from tests.support.models import MODELS


@pytest.mark.parametrize(("kappa", "sigma"), [(0.05, 0.011), (1e-4, 0.02), (0.8, 0.005)])
def test_swaptions_and_bond_options_are_quantlib_s(api, kappa, sigma):
    curve = discount_curve(DATE)
    peer, today, year = (
        ql.HullWhite(curve, kappa, sigma),
        curve.referenceDate(),
        ql.Actual365Fixed(),
    )
    model = HullWhiteModel(
        kind="hull_white", kappa=kappa, sigma=sigma, rates=ZeroCurve(**FLAT_FORWARDS)
    )
    index = ql.IborIndex(
        "i",
        ql.Period("365D"),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        year,
        curve,
    )
    for expiry, tenor in ((1, 1), (5, 10), (10, 25)):
        dates = ql.Schedule([today + 365 * n for n in range(expiry, expiry + tenor + 1)])
        annuity = sum(curve.discount(date) for date in list(dates)[1:]) * 365 / 360
        rate = (curve.discount(dates[0]) - curve.discount(dates[-1])) / annuity
        fixed_leg = dates, rate, ql.Actual360()
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, *fixed_leg, dates, index, 0, year, False)
        option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
        option.setPricingEngine(ql.JamshidianSwaptionEngine(peer))
        (ours,) = model.swaption_volatilities(np.array([expiry * 1.0]), np.array([tenor * 1.0]))
        assert ours == approx(option.NPV() / annuity / (expiry / 2 / np.pi) ** 0.5, rel=1e-5)
    options = [{"type": "put", "expiry": 2, "maturity": 7, "strike": 82}]
    (price,) = api.post("/v1/options", {"model": model.model_dump(), "options": options})["price"]
    assert price == approx(100 * peer.discountBondOption(ql.Option.Put, 0.82, 2, 7), rel=1e-7)


def test_a_bond_s_forward_price_is_its_mean_under_the_forward_measure(api):
    request = {"model": MODELS["hull_white"], "horizons": [3], "tenors": [4]}
    found = api.post("/v1/forecasts", request | {"measure": "forward", "maturity": 3})
    near, far = api.curves(CURVE, [3, 7])["discount"]
    assert np.exp(-4 * found["mean"][0][0] + 8 * found["deviation"][0][0] ** 2) == approx(
        far / near
    )


@pytest.mark.database
def test_a_stored_grid_gives_its_parameters_and_each_swaption_s_error(api, backend):
    truth = HullWhiteModel(kind="hull_white", kappa=0.04, sigma=0.012, rates=ZeroCurve(**CURVE))
    tenors, rows = np.array([2.0, 10, 30]), ["Expiry,2Y,10Y,30Y"]
    for label, expiry in (("6M", 0.5), ("5Y", 5), ("10Y", 10)):
        volatilities = truth.swaption_volatilities(np.full(3, expiry), tenors) * 1e4
        rows.append(",".join([label, *(f"{value:.8f}" for value in volatilities)]))
    api.post("/v1/swaptions/usd", "\n".join(rows), date=DATE)
    api.post("/v1/swaptions/usd", [{"date": DATE, "expiry": 1, "tenor": "5Y", "volatility": 0.02}])
    request = {"kind": "hull_white", "name": "hw", "swaptions": "usd", "rates": CURVE}
    errors = api.calibrate(**request)["fit"]["rmse_bp_by"]
    assert (len(errors), max(errors, key=errors.get)) == (10, "1Yx5Y")
    assert api.delete("/v1/swaptions/usd", expiry="12M")["removed"] == 1
    for model in (api.calibrate(**request), api.calibrate(**request, revision=1, date=DATE)):
        assert (model["parameters"]["kappa"], model["parameters"]["sigma"]) == approx((0.04, 0.012))
    assert [r["expiry"] for r in api.get("/v1/swaptions/usd")["items"][::3]] == ["6M", "5Y", "10Y"]
    lognormal = "expiry,5Y\n1Y,24.5\n"
    assert api.refused("/v1/swaptions/usd", lognormal, date=DATE)["field"] == "unit"
    assert (
        code_of(api.refused("/v1/swaptions/usd", lognormal, date=DATE, unit="percent"))
        == "bad_rows"
    )
    one = {"swaptions": [{"expiry": 1, "tenor": 5, "volatility": 0.01}], "date": DATE}
    assert code_of(api.refused("/v1/calibrations", request | one)) == "too_few_observations"
    assert api.calibrate(**request | one, fixed={"kappa": 0.03})["fit"]["rmse_bp"] < 1e-6


def test_a_yield_history_gives_back_its_parameters(api):
    dates = [dt.date(2004, 1, 2) + dt.timedelta(7 * week) for week in range(1000)]
    state, tenors = (
        0.009 * (7 / 365) ** 0.5 * np.random.default_rng(0).normal(size=1000).cumsum(),
        np.array([0.25, 2, 10, 30]),
    )
    rates = 0.06 + np.outer(state, -np.expm1(-0.06 * tenors) / (0.06 * tenors))
    rates[:, 0] = 0.01
    load_zero_rates(api, "zero", dates, tenors, rates)
    model = api.calibrate(kind="hull_white", name="hw", yields="zero")
    assert model["parameters"]["kappa"] == approx(0.06, rel=1e-3)
    assert model["parameters"]["sigma"] == approx(0.009, rel=0.05)
    assert code_of(api.refused("/v1/curves", {"model": "hw", "tenors": [1]})) == "no_curve"


def test_ten_years_of_treasury_yields(api):
    load_h15(api)
    model = api.calibrate(kind="hull_white", yields="h15", start="2014-04-25", date="2024-04-25")
    assert 0.007 < model["parameters"]["sigma"] < 0.011


def test_bare_volatilities_in_percent_are_read_with_a_warning(api):
    stored = api.post("/v1/swaptions/vols", "expiry,5Y,10Y\n1Y,1.1,1.0\n", date=DATE)
    assert [warning["code"] for warning in stored["warnings"]] == ["unit_assumed"]
    assert stored["preview"][0]["volatility"] == approx(0.011)
