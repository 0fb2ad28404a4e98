import numpy as np
import pytest
from pytest import approx

from app.core.models.paths import flattened, patched
from app.core.models.zero_curve import ZeroCurve
from demo import simulate
from demo.simulate import CALLABLE, CIR, DUFFEE, MAKE_WHOLE, factor
from tests.support.api import DATE, code_of, codes
from tests.support.issuers import (
    CALLED,
    CALLS,
    SEED,
    STRAIGHT,
    WHOLE,
    assert_same_curve,
    load_issuer,
    true_last,
)
from tests.support.markets import (
    BANK_RATES,
    load_bonds,
    load_cir_history,
    load_h15,
    load_zero_rates,
)

ONE = {"coupon": 0.05, "maturity": "2035-09-20"}


def assert_identified(model, truth, paths):
    found = flattened(model["parameters"])
    errors = model["fit"]["standard_errors"]
    true = flattened(truth)
    for path in paths:
        assert abs(found[path] - true[path]) < 4 * errors[path], path
    assert found["noise"] == approx(2e-4, rel=0.15)


def speed(one):
    return one["kappa"] + one["eta"]


def test_three_stages_recover_a_simulated_issuer(api):
    dates = load_issuer(api, (DUFFEE, STRAIGHT), (CALLABLE, CALLED), (MAKE_WHOLE, WHOLE))
    credit = api.calibrate(
        kind="duffee", name="credit", rates="rates", quotes="q", bonds={"callable": False}
    )
    assert_identified(credit, DUFFEE, ["betas.0", "betas.1", "factor.kappa"])
    assert speed(credit["parameters"]["factor"]) == approx(0.3, abs=0.03)
    assert_same_curve(api, credit, true_last(DUFFEE, dates), "spread")
    assert credit["fit"]["dropped_dates"] == [str(dates[5])]
    assert credit["fit"]["rmse_bp"] < 2 < credit["fit"]["forecast_rmse_bp"]

    api.calibrate(
        kind="duffee",
        name="true",
        rates="rates",
        quotes="q",
        bonds={"issuer": "S"},
        parameters=DUFFEE,
        noise=2e-4,
    )
    request = {
        "kind": "callable_intensity",
        "credit": "true",
        "quotes": "q",
        "bonds": {"issuer": "C"},
    }
    call = api.calibrate(**request, fixed={"credit_loading": 0})
    assert call["parameters"]["level_loading"] == approx(0.02, rel=0.05)
    assert_same_curve(api, call, true_last(CALLABLE, dates), "call_spread", coupon=0.06)
    assert call["fit"]["bic"] < api.calibrate(**request, fixed={"level_loading": 0})["fit"]["bic"]
    whole = api.calibrate(
        kind="make_whole_intensity", credit="true", quotes="q", bonds={"issuer": "M"}
    )
    assert whole["parameters"]["credit_loading"] == approx(0.005, rel=0.25)
    assert_same_curve(
        api, whole, true_last(MAKE_WHOLE, dates), "call_spread", make_whole_spread=0.003
    )


@pytest.mark.parametrize(
    ("truth", "bonds", "exposure"),
    [(CALLABLE, CALLED, {"coupon": 0.06}), (MAKE_WHOLE, WHOLE, {"make_whole_spread": 0.003})],
)
def test_a_joint_fit_recovers_both_spreads(api, truth, bonds, exposure):
    dates = load_issuer(api, (DUFFEE, STRAIGHT[1:]), (truth, bonds), years=8)
    model = api.calibrate(kind=truth["kind"], rates="rates", quotes="q")
    assert_identified(
        model,
        truth,
        [
            "credit.betas.0",
            "credit.betas.1",
            "level_loading" if "coupon" in exposure else "credit_loading",
        ],
    )
    assert_same_curve(api, model, true_last(truth, dates), "spread")
    assert_same_curve(api, model, true_last(truth, dates), "call_spread", **exposure)


def test_a_joint_fit_without_a_straight_bond_recovers_the_total_spread(api):
    dates = load_issuer(api, (CALLABLE, CALLED), years=8)
    model = api.calibrate(
        kind="callable_intensity", rates="rates", quotes="q", fixed={"credit_loading": 0}
    )
    assert_identified(model, CALLABLE, ["level_loading"])
    assert "weakly_identified" in codes(model["fit"])
    found, true = (
        api.curves(m, [2, 5, 8], coupon=0.06) for m in (model["id"], true_last(CALLABLE, dates))
    )
    assert np.add(found["spread"], found["call_spread"]) == approx(
        np.add(true["spread"], true["call_spread"]), abs=4e-4
    )


def test_holdouts_and_remarks(api):
    load_issuer(api, (DUFFEE, STRAIGHT), years=8)
    request = {"kind": "duffee", "name": "m", "rates": "rates", "quotes": "q"}
    early = api.calibrate(**request, end="2021-12-31", bonds={"ids": [b.id for b in STRAIGHT[::2]]})
    held = api.calibrate(**request, holdout={"after": "2021-12-31", "ids": [STRAIGHT[1].id]})
    assert held["fit"]["log_likelihood"] == approx(early["fit"]["log_likelihood"], abs=0.05)
    assert held["fit"]["holdout"]["rmse_bp"] < 5 < held["fit"]["holdout"]["forecast_rmse_bp"]

    marked = api.calibrate(**request, parameters=early["id"])
    assert (marked["as_of"], marked["parameters"]["betas"]) == (
        "2023-12-31",
        early["parameters"]["betas"],
    )
    history = api.get(f"/v1/models/{marked['id']}/history")
    fitted = dict(zip(history["dates"], history["fitted"][STRAIGHT[2].id], strict=True))
    quoted = [date for date, price in fitted.items() if price is not None]
    for date in (quoted[20], quoted[-1]):
        price = api.price(STRAIGHT[2].id, date=date, model="m")["model_price"]
        assert fitted[date] == approx(price, abs=1e-9)
    assert code_of(api.refused("/v1/calibrations", request | {"rates": CIR})) == "inline_parent"
    assert code_of(api.refused("/v1/calibrations", request | {"rates": "m"})) == "wrong_kind"


@pytest.mark.parametrize(("beta", "sigma"), [(0.2, 0.05), (-0.3, 0.05), (-0.5, 0.2)])
def test_default_probability_matches_the_riccati_equations(api, beta, sigma):
    rates = {"kind": "cir", "factors": [factor(0.2, 0.03, sigma, -0.05, 0.03)]}
    model = DUFFEE | {"rates": rates, "betas": [beta], "shift": 0.03}
    intensity = {
        "kind": "affine",
        "delta0": 0.05,
        "delta": [beta / 0.6, 1 / 0.6],
        "kappa": [[0.15, 0], [0, 0.3]],
        "theta": [0.04, 0.0056 / 0.3],
        "sigma": [[sigma, 0], [0, 0.05]],
        "alpha": [0, 0],
        "beta": [[1, 0], [0, 1]],
        "state": [0.03, 0.012],
    }
    survival = api.curves(intensity, [1, 5, 8])["discount"]
    assert api.curves(model, [1, 5, 8], recovery=0.4)["default_probability"] == approx(
        1 - np.array(survival), abs=1e-9
    )


def test_a_default_probability_that_does_not_exist_fails_for_that_bond_alone(api):
    model = DUFFEE | {
        "rates": {"kind": "cir", "factors": [factor(0.05, 0.03, 0.2, 0, 0.03)]},
        "betas": [-0.9],
        "shift": 0.05,
    }
    items = [{"bond": ONE | {"maturity": maturity}} for maturity in ("2025-03-15", "2064-03-15")]
    near, far = api.prices(
        items, model=model, recovery=0.4, measures=["model_price", "default_probability"]
    )
    assert 0 < near["default_probability"] < 1
    assert far["model_price"] > 0
    assert code_of(far["errors"]["default_probability"]) == "model_explodes"


def test_the_decomposition_matches_direct_sums_and_provisions_are_named(api):
    terms = [
        {},
        {"calls": CALLS},
        {"make_whole": {"spread": 0.002}},
        {"puts": [{"date": "2030-01-15", "price": 100}]},
    ]
    results = api.prices(
        [{"bond": ONE | term} for term in terms],
        model=CALLABLE,
        measures=["model_price", "decomposition"],
    )
    flows = api.price(ONE, measures=["cash_flows", "settlement", "accrued"], model=CIR)
    dates = [flows["settlement"], *(flow["date"] for flow in flows["cash_flows"])]
    times = (np.array(dates, "datetime64[D]") - np.datetime64(DATE)).astype(int) / 365
    curves = api.curves(CALLABLE, times, coupon=ONE["coupon"])

    def clean(rates):
        factors = np.exp(-rates * times)
        amounts = [flow["amount"] for flow in flows["cash_flows"]]
        return amounts @ factors[1:] / factors[0] - flows["accrued"]

    risky = np.array(curves["zero_rate"])
    safe, straight = clean(risky - curves["spread"]), clean(risky)
    called = clean(risky + curves["call_spread"])
    for result, price in zip(results, (straight, called, straight, straight), strict=True):
        assert result["model_price"] == approx(price, abs=1e-9)
        assert result["decomposition"] == approx(
            {"default_free": safe, "default_cost": safe - straight, "call_cost": straight - price},
            abs=1e-9,
        )
    assert results[0]["model_price"] == api.price(ONE, model=DUFFEE)["model_price"]
    assert [r["decomposition"]["call_cost"] > 0 for r in results] == [False, True, False, False]
    assert [r["exercise"] for r in results] == ["none", "intensity", "intensity", "intensity"]
    assert [codes(r) for r in results] == [[], [], ["provision_ignored"], ["provision_ignored"]]
    assert codes(api.price(ONE | {"coupon": 0.001, "calls": CALLS}, model=CALLABLE)) == [
        "negative_call_cost"
    ]
    assert codes(api.price(ONE, model=DUFFEE | {"shift": 0})) == ["negative_spread"]
    assert (
        codes(api.price(ONE | {"calls": CALLS}, model=CALLABLE | {"method": "kimmel"}))[-1]
        == "series_error"
    )


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"model": CALLABLE, "hull_white": {"kappa": 0.03, "sigma": 0.01}}, "call_counted_twice"),
        (
            {
                "model": MAKE_WHOLE
                | {"credit": DUFFEE | {"factor": factor(0.1, 0.01, 0.3, 0, 0.01)}}
            },
            "feller_violated",
        ),
        ({"model": DUFFEE | {"betas": [0]}}, "wrong_shape"),
        ({"model": DUFFEE, "measures": ["default_probability"]}, "no_recovery"),
    ],
)
def test_refusals(api, changes, code):
    assert (
        code_of(api.refused("/v1/prices", {"date": DATE, "items": [{"bond": ONE}]} | changes))
        == code
    )


def test_the_banks(api):
    load_h15(api)
    load_bonds(api, "banks", "banks")
    api.calibrate(**BANK_RATES)
    table = {
        "JPM": ({"bonds": {"issuer": "JPM", "callable": False}}, 10.8, 18.9),
        "BAC": ({"bonds": {"issuer": "BAC", "callable": False}}, 23.8, 29.6),
        "one": ({"bonds": {"ids": ["59018YTM3"]}, "end": "2014-06-30"}, 0.1, 29.6),
    }
    for name, (request, filtered, ahead) in table.items():
        fit = api.calibrate(kind="duffee", name=name, rates="ust", quotes="banks", **request)["fit"]
        assert fit["rmse_bp"] < filtered + 1
        assert fit["forecast_rmse_bp"] < ahead + 1
        assert ("weakly_identified" if name == "one" else "at_bound") in codes(fit)
    call = api.calibrate(
        kind="callable_intensity",
        credit="JPM",
        quotes="banks",
        bonds={"issuer": "JPM", "callable": True},
    )["fit"]
    assert call["rmse_bp"] < 16.57
    whole = api.calibrate(
        kind="make_whole_intensity", credit="BAC", quotes="banks", bonds={"ids": ["06051GGA1"]}
    )["fit"]
    assert whole["forecast_rmse_bp"] < whole["baseline_rmse_bp"]
    other = api.price("06051GEN5", date="2023-06-30", model="JPM")
    assert codes(other) == ["other_issuer", "beyond_curve"]


def test_on_a_benchmark_the_models_stand_on_the_day_s_curve(api):
    """The quotes are made on a curve that the rate model misses by another amount each month."""
    dates, models = load_cir_history(api, 3, SEED, noise=1e-6)
    api.calibrate(kind="cir", name="rates", yields="zero", parameters=CIR, noise=1e-6)
    tenors, random = np.array([0.5, 2, 5, 10]), np.random.default_rng(SEED)
    zero_rates = [model.yields(tenors) + 0.003 * random.normal(size=4) for model in models]
    load_zero_rates(api, "day", dates, tenors, zero_rates)
    api.calibrate(kind="zero_curve", name="day", yields="day", start=str(dates[0]))
    api.store_bonds([*STRAIGHT, *CALLED])
    rows = []
    for date, truth in zip(dates, simulate.monthly_path(CALLABLE, len(dates), SEED), strict=True):
        curve = api.get("/v1/models/day", date=str(date))["parameters"]
        shifted = patched(truth, {"credit.benchmark": ZeroCurve(**curve)})
        rows += simulate.quotes(shifted, date, [*STRAIGHT, *CALLED], 1e-6, random)
    api.post("/v1/quotes/q", simulate.quote_file(rows))

    request = {"kind": "duffee", "rates": "rates", "quotes": "q", "bonds": {"issuer": "S"}}
    request |= {"noise": 1e-4, "parameters": DUFFEE}
    assert api.calibrate(**request)["fit"]["rmse_bp"] > 5
    assert (
        code_of(api.refused("/v1/calibrations", request | {"benchmark": "day"}))
        == "benchmark_mismatch"
    )
    request["parameters"] = DUFFEE | {"benchmark": curve}
    credit = api.calibrate(**request, benchmark="day", name="credit")
    called = {"quotes": "q", "bonds": {"issuer": "C"}, "noise": 1e-4, "kind": "callable_intensity"}
    called["parameters"] = CALLABLE | {"credit": request["parameters"]}
    staged = api.calibrate(**called, credit="credit")
    joint = api.calibrate(**called | {"bonds": {}}, rates="rates", benchmark="day")
    for model in (credit, staged, joint):
        assert model["fit"]["rmse_bp"] < 1
        date, history = str(dates[20]), api.get(f"/v1/models/{model['id']}/history")
        bond_id, fitted = next(iter(history["fitted"].items()))
        priced = api.price(bond_id, model=model["id"], date=date)
        assert priced["model_price"] == approx(fitted[20], abs=1e-9)
        over_the_day = api.price(bond_id, model=model["id"], benchmark="day", date=date)
        assert priced["z_spread"] == approx(over_the_day["z_spread"], abs=1e-12)


def test_monthly_means_of_quotes(api):
    """Two quotes a month, either side of the true price, have it as their mean."""
    dates = load_issuer(api, (DUFFEE, STRAIGHT), years=3)
    quoted = api.get("/v1/quotes/q")["items"]
    around = [
        row | {"date": row["date"][:8] + day, "clean_price": row["clean_price"] + move}
        for row in quoted
        for day, move in (("07", 1.5), ("21", -1.5))
    ]
    api.post("/v1/quotes/twice", around)
    request = {"kind": "duffee", "rates": "rates", "parameters": DUFFEE, "noise": 2e-4}
    means = api.calibrate(**request, quotes="twice", sampling="monthly_mean", end=str(dates[-1]))
    ends = api.calibrate(**request, quotes="q")
    assert (means["as_of"], means["fit"]["sampling"]) == (str(dates[-1]), "monthly_mean")
    assert means["fit"]["log_likelihood"] == approx(ends["fit"]["log_likelihood"])
    assert "averaged_state" in codes(means["fit"])
    api.calibrate(
        kind="cir", name="rates", yields="zero", parameters="rates", sampling="monthly_mean"
    )
    assert "averaged_state" not in codes(
        api.calibrate(**request, quotes="twice", sampling="monthly_mean")["fit"]
    )
