"""Exercise when the spread moves, and what exercise is likely to be."""

import datetime as dt

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from tests.support import bonds, g2
from tests.support.api import CURVE, DATE, code_of
from tests.support.bonds import from_today, schedule
from tests.support.g2 import BERMUDAN, FLAT, RATE
from tests.support.models import EVALUATED, HULL_WHITE, MODELS, SPREAD_FACTOR, VASICEK

BOTH = {"model": FLAT, "settlement": DATE, "hull_white": HULL_WHITE, "spread_factor": SPREAD_FACTOR}
AMERICAN = {
    "coupon": 0.065,
    "maturity": "2034-01-15",
    "calls": schedule(("2026-01-15", 102), ("2028-01-15", 100)),
}
WHOLE = {"coupon": 0.06, "maturity": "2031-07-15", "make_whole": {"spread": 0.004}}


def measured(api, terms, measure, oas=0.02, **request):
    items = [{"bond": bond, "oas": oas} for bond in terms]
    return [one[measure] for one in api.prices(items, measures=[measure], **BOTH | request)]


@pytest.mark.parametrize(
    ("kappa", "sigma", "rho"), [(0.2, 0.012, -0.4), (0.03, 0.01, 0.99), (1.0, 0.04, -0.95)]
)
def test_bermudan_calls_are_quantlib_s(api, kappa, sigma, rho):
    factor = {"kappa": kappa, "sigma": sigma, "rho": rho}
    (ours,) = measured(api, [BERMUDAN | {"coupon": 0.065}], "option_value", spread_factor=factor)
    assert ours == approx(g2.call_value(0.065, 0.02, HULL_WHITE, factor, (100, 51, 51)), abs=0.01)


@pytest.mark.parametrize("rho", [-1.0, -0.5, 0.0, 1.0])
def test_at_one_speed_the_two_factors_are_one(api, rho):
    """Only a make-whole or a floating coupon can tell the rate from the spread."""
    terms = [b | {"call_notice_days": 20} for b in bonds.book(rho, without=bonds.make_whole)]
    terms += [
        AMERICAN,
        AMERICAN | {"maturity": "2054-01-15", "calls": schedule(("2020-01-15", 100))},
    ]
    factor = {"kappa": 0.03, "sigma": 0.006, "rho": rho}
    single = HULL_WHITE | {
        "sigma": (0.01**2 + 0.006**2 + 2 * rho * 0.01 * 0.006) ** 0.5,
        "refinement": 4,
    }
    one = measured(api, terms, "clean_price", hull_white=single, spread_factor=None)
    assert measured(api, terms, "clean_price", spread_factor=factor) == approx(one, abs=0.01)


@pytest.mark.parametrize("name", ["zero_curve", "hazard face", "distressed"])
def test_no_spread_volatility_is_one_factor(api, name):
    bonds.load_fixings(api)
    calls = {"calls": schedule((from_today(500), 100))}
    items = [
        {"bond": b} for b in [*bonds.book(name), *(b | calls for b in bonds.other_kinds(name))]
    ]

    def prices(factor):
        found = api.prices(items, **BOTH | {"model": MODELS[name], "spread_factor": factor})
        return [one["model_price"] for one in found]

    assert prices(SPREAD_FACTOR | {"sigma": 0}) == approx(prices(None), abs=1e-12)
    assert prices(SPREAD_FACTOR | {"sigma": 1e-7}) == approx(prices(None), abs=2e-4)


def simulated_states(factor, years, count=400_000):
    """Exact risk-neutral draws of x, y and their integrals. The functions give their moments."""
    drift = np.zeros((4, 4))
    drift[[0, 1, 2, 3], [0, 1, 0, 1]] = -HULL_WHITE["kappa"], -factor["kappa"], 1, 1
    sigmas, noise = np.array([HULL_WHITE["sigma"], factor["sigma"]]), np.zeros((4, 4))
    noise[:2, :2] = np.outer(sigmas, sigmas) * [[1, factor["rho"]], [factor["rho"], 1]]

    def covariance(time):
        blocks = expm(np.block([[-drift, noise], [np.zeros((4, 4)), drift.T]]) * time)
        return blocks[4:, 4:].T @ blocks[:4, 4:]

    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance(years), count // 2)
    draws = np.vstack([draws, -draws])

    def discount(integrals, rate, time):
        """At `years`, of a unit at `time`, at the short rate that holds these `integrals`."""
        spreads = [integrals @ covariance(t) @ integrals for t in (time - years, time, years)]
        moved = draws * [1, 1, 0, 0] @ (integrals @ expm(drift * (time - years)))
        return np.exp(-rate * (time - years) - moved + (spreads[0] - spreads[1] + spreads[2]) / 2)

    return draws, covariance(years), discount


@pytest.mark.parametrize(("option", "sign"), [("calls", 1), ("puts", -1)])
@pytest.mark.parametrize("sigma", [0.01, 0.0])
def test_one_exercise_date_by_simulation(api, option, sign, sigma):
    factor, oas, day = {"kappa": 0.15, "sigma": sigma, "rho": -0.6}, 0.015, "2029-01-15"
    bond = {
        "coupon": 0.06,
        "maturity": "2039-01-15",
        option: schedule((day, 100)),
        "call_style": "bermudan",
    }
    measures = ["cash_flows", "option_value", "call_probability", "expected_life"]
    request = BOTH | {"spread_factor": factor if sigma else None, "measures": measures}
    found = api.price(bond, {"oas": oas}, **request)

    def years(date):
        return (dt.date.fromisoformat(date) - dt.date.fromisoformat(DATE)).days / 365

    (draws, covariance, discount), risky = (
        simulated_states(factor, years(day)),
        np.array([0, 0, 1, 1]),
    )
    later = [flow for flow in found["cash_flows"] if flow["date"] > day]
    gains = sign * (
        sum(f["amount"] * discount(risky, RATE + oas, years(f["date"])) for f in later) - 100
    )
    deflator = np.exp(-(RATE + oas) * years(day) - draws @ risky - risky @ covariance @ risky / 2)
    used = (gains > 0).mean()
    assert found["option_value"] == approx(sign * (deflator * gains.clip(0)).mean(), abs=0.02)
    assert found["call_probability"] == approx(used * (option == "calls"), abs=0.003)
    life = years("2039-01-15") - used * (years("2039-01-15") - years(day))
    assert found["expected_life"] == approx(life, abs=0.03)


def test_the_likely_exercise_is_what_the_price_says(api):
    """A higher call price costs the issuer that much, times the discounted chance of a call."""
    still = {"model": FLAT | {"zero_rates": [-0.02]}, "hull_white": {"kappa": 0.5, "sigma": 0.002}}
    still["spread_factor"] = {"kappa": 0.3, "sigma": 0.003, "rho": -0.3}
    for style in ("american", "bermudan"):
        terms = [
            {"coupon": 0.001, "maturity": "2030-01-15", "call_style": style}
            | {"calls": schedule(*((f"{year}-01-15", price) for year in range(2025, 2030)))}
            for price in (100.39, 100.4, 100.41)
        ]
        low, _, high = measured(api, terms, "clean_price", **still)
        chance = measured(api, terms, "call_probability", **still)[1]
        assert 0.1 < chance < 0.9
        assert chance == approx((high - low) / 0.02, abs=0.04)


def test_a_callable_floater_is_called_on_its_spread_alone(api):
    bonds.load_fixings(api)
    floating = {"index": bonds.INDEX, "tenor": "1D", "margin": 0.02}
    call = {
        "maturity": "2032-03-15",
        "calls": schedule(("2027-03-15", 100)),
        "call_style": "bermudan",
    }
    factor = {"kappa": 0.2, "sigma": 0.01, "rho": 0.0}
    (floater,) = measured(
        api, [call | {"floating": floating}], "option_value", spread_factor=factor
    )
    fixed = call | {"coupon": 4 * np.expm1(RATE / 4) + 0.02 * 365.25 / 360, "frequency": 4}
    only_spread = {"hull_white": {"kappa": 0.2, "sigma": 0.01}, "spread_factor": None}
    assert floater == approx(measured(api, [fixed], "option_value", **only_spread)[0], abs=0.02)


def test_a_make_whole_is_called_only_if_the_spread_can_reach_its_own(api):
    values = [measured(api, [WHOLE], "option_value", oas)[0] for oas in (0.004, 0.01, 0.03, 0.1)]
    assert values == sorted(values, reverse=True)
    assert (values[1] > 0.1, values[3]) == (True, approx(0, abs=1e-12))


@pytest.mark.parametrize("bond", [AMERICAN, WHOLE, BERMUDAN | {"coupon": 0.065}])
def test_an_oas_is_smooth_in_the_price_and_across_coupon_and_call_dates(api, bond):
    request, prices = BOTH | {"measures": ["oas"]}, np.linspace(96, 98, 21)
    found = api.prices([{"bond": bond, "clean_price": p} for p in prices.tolist()], **request)
    assert np.abs(np.diff([one["oas"] for one in found], 3)).max() < 0.05e-4
    for year in (2026, 2028):
        days = [f"{year}-01-{day}" for day in range(10, 21)]
        spreads = [
            api.price(bond, {"clean_price": 93}, **request | {"date": d, "settlement": d})["oas"]
            for d in days
        ]
        assert np.abs(np.diff(spreads, 2)).max() < 0.3e-4


def test_a_proportion_is_of_each_bond_s_own_spread_and_vega_is_the_slope(api):
    for oas in (0.005, 0.04):
        absolute, share = (
            SPREAD_FACTOR | {"sigma": 0.3 * oas},
            {"kappa": 0.2, "rho": -0.3, "proportion": 0.3},
        )
        found = [
            measured(api, [AMERICAN, WHOLE], "clean_price", oas, spread_factor=f)
            for f in (absolute, share)
        ]
        assert found[0] == approx(found[1], abs=1e-9)
    (vega,) = measured(api, [AMERICAN], "vega")
    for name, field in (("rate", "hull_white"), ("spread", "spread_factor")):
        down, up = (
            measured(
                api,
                [AMERICAN],
                "clean_price",
                **{field: BOTH[field] | {"sigma": BOTH[field]["sigma"] + move}},
            )[0]
            for move in (-0.001, 0.001)
        )
        assert vega[name] == approx((up - down) / 20, rel=0.01)
    assert measured(api, [AMERICAN], "vega", spread_factor=None)[0].keys() == {"rate"}


def test_the_dynamics_can_come_from_stored_models(api):
    stored = {
        "hw": MODELS["hull_white"],
        "both": VASICEK | {"shift": 0.06},
        "marks": EVALUATED,
        "curve": CURVE,
    }
    for name, parameters in stored.items():
        api.post("/v1/models", {"name": name, "as_of": DATE, "parameters": parameters})
    request = BOTH | {"date": DATE, "items": [{"bond": AMERICAN, "oas": 0.02}]}
    for rate, spread, rate_is, spread_is in (
        ("hw", "both", HULL_WHITE, {"kappa": 0.9, "sigma": 0.008, "rho": -0.4}),
        (
            {"model": "both", "refinement": 2},
            {"model": "marks", "kappa": 0.2},
            {"kappa": 0.3, "sigma": 0.012, "refinement": 2},
            {"kappa": 0.2, "proportion": 0.15, "rho": 0},
        ),
    ):
        named = api.post("/v1/prices", request | {"hull_white": rate, "spread_factor": spread})
        inline = api.post(
            "/v1/prices", request | {"hull_white": rate_is, "spread_factor": spread_is}
        )
        assert (named["results"], named["spread_factor"]) == (inline["results"], spread_is)
        assert len(named["models"]) == 2
    for change, words in (
        ({"hull_white": None}, "spread_factor needs hull_white"),
        (
            {"spread_factor": SPREAD_FACTOR | {"rho": 1.2}},
            "spread_factor.rho: a correlation lies in [-1, 1]",
        ),
        ({"spread_factor": {"kappa": 0.1}}, "give sigma or proportion"),
        ({"hull_white": "curve"}, "must be hull_white"),
        ({"spread_factor": "hw"}, "must be evaluated"),
        ({"hull_white": "hw", "date": "2025-01-02", "settlement": None}, "re-mark"),
    ):
        assert words in api.refused("/v1/prices", request | change)["detail"]


def test_the_work_limit_counts_the_second_factor(api_with):
    small = api_with(max_work=200_000)
    request = BOTH | {"date": DATE, "items": [{"bond": AMERICAN, "oas": 0.02}] * 2}
    assert small.post("/v1/prices", request | {"spread_factor": None})["failed"] == 0
    assert code_of(small.refused("/v1/prices", request, 413)) == "limit_exceeded"
