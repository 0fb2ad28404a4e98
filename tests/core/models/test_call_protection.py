"""A make-whole and then a par call, and call protection, in the intensity models."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_banded
from scipy.special import ive

from app.core.models.intensity.reciprocal import Diffusion, log_scale, log_term
from app.core.models.intensity.switching import (
    Switch,
    ahead,
    log_0f1,
    log_switching,
    log_term_after,
)
from app.core.models.square_root import exponents
from demo import simulate
from demo.simulate import CALLABLE, DUFFEE, MAKE_WHOLE, bond
from tests.support.api import code_of, codes
from tests.support.bonds import schedule
from tests.support.issuers import STRAIGHT, WHOLE, assert_same_curve, load_issuer, true_last

BOTH = CALLABLE | {"call_protection": True, "make_whole": MAKE_WHOLE, "credit_loading": 0.002}
TERMS = {"coupon": 0.06, "maturity": "2034-03-15", "make_whole": {"spread": 0.003}}


def switched(y, before, date, after, time, state):
    c2 = Switch(*(np.array([value], float) for value in (before, date, after)))
    return log_switching(y, c2, np.array([time], float), np.array([state], float))[0]


def by_finite_differences(y, before, date, after, time, state, nodes=7500, steps=400):
    """Crank-Nicolson in log y."""
    logs = np.log(state) + np.linspace(-24, 6, nodes + 1)
    h, states, values = logs[1] - logs[0], np.exp(logs), np.ones(nodes + 1)
    curving = y.sigma**2 / (2 * states * h * h)
    drift = ((y.a - y.sigma**2 / 2) / states - y.b) / (2 * h)
    below, above = curving - drift, curving + drift
    above[0], below[-1] = 2 * curving[0], 2 * curving[-1]
    for c2, years in ((after, time - date), (before, date)):
        middle = -2 * curving - y.c1 * states - c2 / states
        for share, dt in [(1, years / steps / 4)] * 8 + [(0.5, years / steps)] * (steps - 2):
            moved = middle * values
            moved[:-1] += above[:-1] * values[1:]
            moved[1:] += below[1:] * values[:-1]
            bands = -share * dt * np.array([np.roll(above, 1), middle, np.roll(below, -1)])
            bands[1] += 1
            values = solve_banded((1, 1), bands, values + (1 - share) * dt * moved)
    return np.log(values[nodes * 4 // 5])


@pytest.mark.parametrize(
    ("y", "state"),
    [(Diffusion(0.0127, 0.069, 0.047, 0.33), 0.12), (Diffusion(0.006, -0.05, 0.09, 1.0), 0.015)],
)
@pytest.mark.parametrize(("before", "after"), [(0, 5e-4), (2e-4, 0), (1e-4, 1e-3)])
def test_a_switch_solves_the_pricing_equation(y, state, before, after):
    a, b = exponents(*y, np.array([9.0]))
    ours = a[0] - b[0] * state + switched(y, before, 3.5, after, 9, state)
    assert ours == approx(by_finite_differences(y, before, 3.5, after, 9, state), abs=1e-5)


def test_a_switch_to_the_same_term_is_the_closed_form_and_its_slope_is_right():
    random = np.random.default_rng(0)
    for _ in range(400):
        sigma, theta, date, later, c2 = 10 ** random.uniform(
            [-7, -2.5, -2.5, -2, -6], [-0.7, 0, 1.4, 1.3, -3]
        )
        a = max(random.uniform(0.05, 1) * theta, sigma**2 / 2)
        y, state = (
            Diffusion(a, random.uniform(-0.05, 1), sigma, random.uniform(0.1, 1.5)),
            theta * random.uniform(0.1, 2),
        )
        found, slope = log_term_after(y, ahead(y, c2, date, state), c2, date + later)
        exact, its_slope = log_term(y, c2, np.log(state) + log_scale(y, date + later))
        assert (found, slope) == (approx(exact, abs=3e-7), approx(its_slope, abs=1e-4))
        down, up = (
            switched(y, 0, date, c2, date + later, state * np.exp(h)) for h in (-0.01, 0.01)
        )
        slope = log_term_after(y, ahead(y, 0.0, date, state), c2, date + later)[1]
        assert slope == approx((up - down) / 0.02, abs=1e-4, rel=1e-3)


@pytest.mark.parametrize("alpha", [1, 1.7, 12, 29, 32, 150])
def test_the_mixing_function_is_a_bessel_function(alpha):
    for x in (1.0, 30.0, 220.0, 230.0, 1e4, 1e8):
        w = 2 * x**0.5
        expected = np.log(ive(alpha - 1, w)) + w - (alpha - 1) * np.log(w / 2)
        assert log_0f1(float(alpha), x) == approx(expected, abs=2e-7)


def test_the_first_call_moves_the_price_from_the_callable_to_the_make_whole(api):
    def priced(day, model=BOTH, terms=TERMS):
        return api.price(terms | {"calls": schedule((day, 100))}, model=model)

    plain = {k: v for k, v in BOTH.items() if k not in ("call_protection", "make_whole")}
    callable_price = priced("2020-03-15", plain)["model_price"]
    whole = api.price(TERMS, model=MAKE_WHOLE)["model_price"]
    assert priced("2020-03-15")["model_price"] == approx(callable_price, abs=1e-12)
    assert api.price(TERMS, model=BOTH)["model_price"] == approx(whole, abs=1e-12)
    assert priced("2034-03-14")["model_price"] == approx(whole, abs=0.005)
    assert priced("2024-03-19")["model_price"] == approx(callable_price, abs=0.005)
    assert "provision_ignored" in codes(priced("2029-03-15", plain))
    assert not {"provision_ignored", "call_protection_ignored"} & set(codes(priced("2029-03-15")))
    without = {k: v for k, v in TERMS.items() if k != "make_whole"}
    straight = api.price(without, model=DUFFEE)["model_price"]
    assert priced("2034-03-14", terms=without)["model_price"] == approx(straight, abs=0.005)


def test_the_spread_is_what_simulated_factors_give(api):
    model, random, count, dt = simulate.model_of(BOTH), np.random.default_rng(0), 20_000, 1 / 50
    terms = model.terms()
    factors = [*(term.factor for term in terms), model.factor, model.make_whole.factor]
    states, logs = np.array([np.full(count, f.state) for f in factors]), np.zeros((2, count))

    def rates(is_called):
        straight = np.dot([term.weight for term in terms], states[:3])
        call = (
            model.shift + states[3] + 0.06 * (model.level_loading / states[0] + 0.002 / states[2])
        )
        whole = (
            model.make_whole.shift + states[4] + 0.003 * model.make_whole.credit_loading / states[2]
        )
        return np.array([straight, straight + (call if is_called else whole)])

    for step in range(400):
        logs -= rates(step >= 150) * dt / 2
        for row, (a, b, sigma) in enumerate(f.pricing_terms() for f in factors):
            scale = -(sigma**2) * np.expm1(-b * dt) / (4 * b)
            states[row] = scale * random.noncentral_chisquare(
                4 * a / sigma**2, states[row] * np.exp(-b * dt) / scale
            )
        logs -= rates(step >= 150) * dt / 2
    straight, called = np.exp(logs).mean(axis=1)
    found = api.curves(BOTH, [8], coupon=0.06, make_whole_spread=0.003, first_call=3)["call_spread"]
    assert found == approx([np.log(straight / called) / 8], abs=1e-4)


def protected(issuer, **terms):
    return [
        bond(issuer, coupon, f"{year}-03-15", calls=schedule((f"{call}-03-15", 100)), **terms)
        for coupon, year, call in (
            (0.03, 2026, 2021),
            (0.09, 2028, 2020),
            (0.05, 2031, 2026),
            (0.08, 2033, 2027),
        )
    ]


def test_it_is_fitted_over_a_make_whole_model_and_re_marked(api):
    truth = BOTH | {"credit_loading": 0}
    groups = (
        (DUFFEE, STRAIGHT),
        (MAKE_WHOLE, WHOLE),
        (truth, protected("P", make_whole={"spread": 0.003})),
    )
    dates = load_issuer(api, *groups, years=6)
    given = {"quotes": "q", "noise": 2e-4}
    api.calibrate(
        kind="duffee",
        name="credit",
        rates="rates",
        bonds={"issuer": "S"},
        parameters=DUFFEE,
        **given,
    )
    whole = {"kind": "make_whole_intensity", "credit": "credit", "bonds": {"issuer": "M"}}
    api.calibrate(**whole, name="whole", parameters=MAKE_WHOLE, **given)
    request = {"kind": "callable_intensity", "name": "both", "credit": "credit", "quotes": "q"}
    request |= {"make_whole": "whole", "bonds": {"issuer": "P"}}
    model = api.calibrate(**request, call_protection=True, fixed={"credit_loading": 0})
    assert model["parameters"]["level_loading"] == approx(0.02, rel=0.1)
    assert model["fit"]["rmse_bp"] < 3
    assert "provision_ignored" not in codes(model["fit"])
    exposures = {"coupon": 0.06, "make_whole_spread": 0.003, "first_call": 2}
    assert_same_curve(api, model, true_last(truth, dates), "call_spread", **exposures)
    history = api.get(f"/v1/models/{api.calibrate(**request, parameters='both')['id']}/history")
    for name, fitted in history["fitted"].items():
        for date, price in list(zip(history["dates"], fitted, strict=True))[::30]:
            assert price is None or price == approx(
                api.price(name, date=date, model="both")["model_price"], abs=1e-9
            )
    other = MAKE_WHOLE | {"credit": DUFFEE | {"shift": 0.001}}
    for model, code in (
        (BOTH | {"make_whole": other}, "different_credit"),
        (BOTH | {"method": "kimmel"}, "unused_field"),
    ):
        assert code_of(api.refused("/v1/curves", {"model": model, "tenors": [1]})) == code


def test_the_joint_filter_follows_protected_bonds(api):
    truth = CALLABLE | {"call_protection": True, "credit_loading": 0.002}
    dates = load_issuer(api, (truth, protected("P")), years=6)
    request = {"kind": "callable_intensity", "rates": "rates", "quotes": "q", "noise": 2e-4}
    model = api.calibrate(**request, parameters=truth)
    assert model["fit"]["rmse_bp"] < 3
    assert_same_curve(api, model, true_last(truth, dates), "spread")
    assert (
        api.calibrate(**request, parameters=truth | {"call_protection": False})["fit"]["rmse_bp"]
        > 5
    )
