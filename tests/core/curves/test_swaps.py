import datetime as dt
import random

import numpy as np
import pytest
from pytest import approx

from tests.support.api import CURVE, DATE, code_of, codes
from tests.support.cds import swap_curve
from tests.support.models import hazard
from tests.support.resources import real_data

RATES = {"1W": 0.053, "1M": 0.0531, "3M": 0.0527, "9M": 0.051, "1Y": 0.05, "18M": 0.048}
RATES |= {"2Y": 0.046, "5Y": 0.041, "10Y": 0.039, "30Y": 0.036}


def store(api, dates, rates=RATES, **query):
    rows = [{"date": str(d), "tenor": t, "yield": r} for d in dates for t, r in rates.items()]
    api.post("/v1/yields/swaps", rows, basis="swap", **query)


@pytest.mark.parametrize("currency", ["USD", "GBP", "EUR"])
def test_the_curve_is_quantlib_s(api, currency):
    draw = random.Random(currency)
    days = {dt.date(2023, 1, 1) + dt.timedelta(draw.randrange(900)) for _ in range(25)}
    days = {day for day in days if day.weekday() < 5}
    days |= {dt.date(2024, *day) for day in ((2, 27), (2, 29), (4, 26), (4, 30), (8, 28), (1, 29))}
    store(api, days, currency=currency)
    fit = api.calibrate(
        kind="zero_curve",
        name="swaps",
        yields="swaps",
        start="2023-01-01",
        interpolation="log_linear",
    )
    assert fit["fit"]["rmse_bp"] < 1e-8
    times = [0.05, 0.3, 0.9, 1.4, 4, 12, 29]
    for day in days:
        theirs = swap_curve(day, currency, RATES)
        ours = api.curves("swaps", times, date=str(day))["discount"]
        assert ours == approx([theirs.discount(t) for t in times], abs=1e-9), day


@pytest.mark.parametrize("interpolation", ["linear", "monotone_cubic"])
def test_a_bond_s_i_spread_is_over_the_quoted_rate(api, interpolation):
    store(api, [DATE], {"1D": 0.053} | RATES)
    api.calibrate(kind="zero_curve", name="swaps", yields="swaps", interpolation=interpolation)
    request = {"benchmark": "swaps", "measures": ["i_spread"]}
    for maturity, tenor in (("2029-03-19", "5Y"), ("2024-06-19", "3M"), ("2025-09-19", "18M")):
        found = api.price({"coupon": 0.05, "maturity": maturity}, {"yield": 0.06}, **request)
        assert found["i_spread"] == approx(0.06 - RATES[tenor], abs=1e-12)


def test_an_asset_swap_follows_the_outstanding_face(api):
    flat = CURVE | {"zero_rates": [0.0] * 5}
    bond = {
        "coupon": 0,
        "maturity": "2026-03-15",
        "sinking_fund": [{"date": "2024-09-15", "amount": 50}],
    }
    request = {"benchmark": flat, "settlement": DATE, "measures": ["asset_swap_spread"]}
    found = api.price(bond, {"clean_price": 97}, **request)["asset_swap_spread"]
    assert found == approx(3 / (50 * 184 / 360 + 50 * 730 / 360))
    over_own = api.price(bond, model=hazard("face", 0.01), measures=["asset_swap_spread"])
    assert codes(over_own) == ["no_benchmark"]


def test_what_is_no_swap_curve_is_refused(api):
    row = [{"date": DATE, "tenor": "1Y", "yield": 0.05}]
    for query in ({"currency": "JPY"}, {"compounding": "annual"}):
        assert api.refused("/v1/yields/s", row, basis="swap", **query)["field"] in query
    store(api, [DATE], RATES | {"1.5M": 0.05})
    for kind, code in (("svensson", "wrong_basis"), ("zero_curve", "bad_tenors")):
        assert code_of(api.refused("/v1/calibrations", {"kind": kind, "yields": "swaps"})) == code


def test_eighty_days_of_sofr_swaps_reprice(api):
    api.post(
        "/v1/yields/sofr", real_data("credit-2024-04-25/sofr-swaps.csv").read_bytes(), basis="swap"
    )
    model = api.calibrate(kind="zero_curve", yields="sofr", start="2024-01-01")
    errors = api.get(f"/v1/models/{model['id']}/history")["error_bp"]
    assert np.abs(list(errors.values())).max() < 1e-8
    assert model["fit"]["observations"] == 640
