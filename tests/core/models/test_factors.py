"""What a rate model's factors are, series as factors, and the moments of yields."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa.stattools import acf

from app.core.models.paths import flattened, patched
from demo import simulate
from tests.support.api import code_of
from tests.support.firms import GIVEN, SIMONS_FIRMS, TWO_FACTORS, TWO_FACTORS_FROM_2_AND_10
from tests.support.markets import PAPER_CIR, SIMONS_FIT, load_fama_bliss, load_h15, load_zero_rates

TENORS = np.array([1 / 12, 0.5, 2, 5, 10])
TRUTH = {
    "kind": "gaussian_var",
    "periods_per_year": 12,
    "beta": 0,
    "alpha": [1, 0],
    "nu": [2e-5, 0.3],
    "phi": [[[0.95, 6e-5], [-10, 0.92]]],
    "sigma": [[2e-4, 0], [0.05, 0.3]],
    "gamma0": [-0.2, 0],
    "gamma": [[[80, 0.1], [0, 0]]],
    "state": [[0.004, 3]],
}
FIT = {
    "kind": "gaussian_var",
    "yields": "zero",
    "factor_tenors": ["1M"],
    "series": "macro",
    "factor_series": ["inflation"],
}


def simulated(periods):
    """States, and yields by `TENORS`."""
    model, random = simulate.model_of(TRUTH), np.random.default_rng(1)
    var, states = model.physical(), [np.ravel(model.state)]
    for shock in random.normal(size=(periods - 1, 2)):
        states.append(var.nu + var.phi @ states[-1] + var.sigma @ shock)
    return np.array(states), model.exponents(TENORS).as_yields(TENORS).at(np.array(states))


def load(api, scale=1.0):
    dates, (states, yields) = simulate.month_ends(1944, 80), simulated(960)
    noise = 1e-4 * np.random.default_rng(2).normal(size=yields.shape) * (TENORS > 0.1)
    load_zero_rates(api, "zero", dates, TENORS, yields + noise)
    rows = (
        f"{date:%Y-%m}-01,{scale * value:.8f},{n % 7}"
        for n, (date, value) in enumerate(zip(dates, states[:, 1], strict=True))
    )
    api.post("/v1/series/macro", "observation_date,inflation,noise\n" + "\n".join(rows))
    return states, yields + noise


def test_a_series_as_a_factor_is_recovered(api):
    states, yields = load(api)
    model = api.calibrate(**FIT, name="m")
    found, true, fit = flattened(model["parameters"]), flattened(TRUTH), model["fit"]
    for path in ("phi.0.0.0", "phi.0.0.1", "phi.0.1.1", "nu.1", "sigma.1.0", "sigma.1.1"):
        assert abs(found[path] - true[path]) < 3.5 * fit["standard_errors"][path], path
    last = patched(simulate.model_of(TRUTH), {"state": [states[-1].tolist()]})
    # The series' own dynamics price bonds as they are estimated, so their error is in the yields'.
    known = api.calibrate(
        **FIT,
        fixed={
            p: v for p, v in true.items() if p.startswith(("nu", "phi", "sigma.1", "sigma.0.0"))
        },
    )
    assert api.curves(known["id"], TENORS.tolist())["zero_rate"] == approx(
        last.yields(TENORS), abs=3e-5
    )
    assert known["fit"]["rmse_bp"] == approx(0.8**0.5, rel=0.05)
    assert (
        fit["rmse_bp"] < 2.5 < 10 < api.calibrate(**FIT | {"factor_series": None})["fit"]["rmse_bp"]
    )
    assert fit["series_correlations"][1]["inflation"] == approx(1)
    assert fit["series_correlations"][0]["inflation"] == approx(
        np.corrcoef(states.T)[0, 1], abs=1e-5
    )
    slope = yields[:, 4] - yields[:, 0]
    assert fit["factor_correlations"][1]["slope"] == approx(
        np.corrcoef(states[:, 1], slope)[0, 1], abs=1e-4
    )
    data = fit["yield_moments"]["2Y"]["data"]
    assert (data["mean"], data["deviation"]) == approx(
        (yields[:, 2].mean(), yields[:, 2].std()), abs=1e-6
    )
    assert data["autocorrelations"]["20"] == approx(acf(yields[:, 2], nlags=20)[20], abs=1e-4)

    again = api.calibrate(kind="gaussian_var", yields="zero", parameters="m", series="macro")
    assert again["fit"]["rmse_bp"] == approx(fit["rmse_bp"])
    load(api, scale=1e4)
    assert api.calibrate(**FIT)["fit"]["rmse_bp"] == approx(fit["rmse_bp"], rel=1e-3)
    for change, code in (
        ({"factor_series": ["x"]}, "unknown_series"),
        ({"series": None}, "invalid_request"),
    ):
        assert code_of(api.refused("/v1/calibrations", FIT | change)) == code


def test_the_model_s_moments_and_return_volatility_are_those_of_a_long_path(api):
    load(api)
    given = TRUTH | {"factor_tenors": ["1M"], "factor_series": ["inflation"]}
    moments = api.calibrate(kind="gaussian_var", yields="zero", parameters=given, series="macro")[
        "fit"
    ]["yield_moments"]["5Y"]["model"]
    states, yields = simulated(150_000)
    assert moments["mean"] == approx(yields[:, 3].mean(), abs=5e-4)
    assert moments["deviation"] == approx(yields[:, 3].std(), rel=0.03)
    assert moments["autocorrelations"]["10"] == approx(acf(yields[:, 3], nlags=10)[10], abs=0.02)
    logs = simulate.model_of(TRUTH).exponents(np.array([5, 5 - 1 / 12])).at(states)
    returns, known = (
        logs[1:, 1] - logs[:-1, 0],
        np.column_stack([np.ones(len(states) - 1), states[:-1]]),
    )
    surprises = returns - known @ np.linalg.lstsq(known, returns)[0]
    assert api.curves(TRUTH, [5])["return_volatility"] == approx(
        [surprises.std() * 12**0.5], rel=0.01
    )


@pytest.mark.database
def test_series_are_stored_as_written_and_taken_back(api):
    api.post("/v1/series/m", "date;GDP, real;rate\n31.01.2024;22.679,3;-0,02\n29.02.2024;.;0,1\n")
    api.post("/v1/series/m", "date,series,value\n2024-03-01,rate,7\n")
    assert [(row["series"], row["value"]) for row in api.get("/v1/series/m")["items"]] == [
        ("GDP, real", 22679.3),
        ("rate", -0.02),
        ("rate", 0.1),
        ("rate", 7),
    ]
    assert api.delete("/v1/series/m", series="rate")["removed"] == 3
    assert (
        api.get("/v1/series")["items"][0]["rows"],
        api.get("/v1/series/m", revision=2)["rows"],
    ) == (1, 4)


def test_cruz_s_level_and_slope(api):
    load_h15(api)
    level, second = api.calibrate(**PAPER_CIR)["fit"]["factor_correlations"]
    assert (level["10Y"], second["3M"], second["slope"]) == approx((0.98, -0.25, -0.77), abs=0.01)


def test_simon_s_spreads_hardly_depend_on_the_choice_of_factor(api):
    for years, firm in SIMONS_FIRMS.values():
        first, second = (
            api.curves(GIVEN | firm | {"rates": rates}, [years])["spread"][0]
            for rates in (TWO_FACTORS, TWO_FACTORS_FROM_2_AND_10)
        )
        assert second == approx(first, rel=0.03)


def test_simon_s_two_factors_are_all_but_one(api):
    load_fama_bliss(api)
    history = api.get(f"/v1/models/{api.calibrate(**SIMONS_FIT)['id']}/history")
    pairs = zip(history["dates"], history["filtered"]["factor.state"], strict=True)
    api.post("/v1/series/s", [{"date": date, "series": "first", "value": f} for date, f in pairs])
    other = api.calibrate(**SIMONS_FIT, proxy_tenors=[2, 10], series="s")
    assert other["fit"]["series_correlations"][0]["first"] == approx(0.98, abs=0.02)
