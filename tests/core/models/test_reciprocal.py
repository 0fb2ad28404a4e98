"""The reciprocal term against mpmath and a PDE, and its slope against differences."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_banded

from app.core.models.intensity.kimmel import log_series
from app.core.models.intensity.reciprocal import Diffusion, log_scale, log_term
from app.core.models.intensity.switching import Switch, log_switching
from app.core.models.square_root import exponents

LEVEL = Diffusion(0.07457 * 0.17008, 0.07457 - 0.00522, 0.0471, 0.33)


def log_pi(y, c2, time, state):
    c2, time, state = (np.array([value], float) for value in (c2, time, state))
    a, b = exponents(*y, time)
    return (a - b * state + log_switching(y, Switch(c2, 0 * time, c2), time, state))[0]


def precise_log_pi(y, c2, time, state):
    """The unsplit closed form, with ₁F₁ as its integral where the series would be slow."""
    a, b, sigma, c1, c2, time, state = map(mp.mpf, (*y, c2, time, state))
    variance = sigma**2
    h = mp.sqrt(b * b + 2 * c1 * variance)
    u = (b - h) / variance
    v = (mp.sqrt((a - variance / 2) ** 2 + 2 * variance * c2) - (a - variance / 2)) / variance
    alpha, s = 2 * a / variance + 2 * v, -variance * mp.expm1(-h * time) / (2 * h)
    m, q = state * mp.exp(-h * time) / s, 1 + u * s
    z = m / q
    if z < 2000:
        kummer = (
            mp.loggamma(alpha - v)
            - mp.loggamma(alpha)
            + mp.log(mp.hyp1f1(alpha - v, alpha, z, maxterms=10**6))
            - z
        )
    else:
        width, peak = z + alpha, max(v, 1)
        edges = sorted(
            {
                mp.mpf(0),
                *(min(max(peak + k * mp.sqrt(peak), 0), width) for k in (-12, -4, 0, 4, 12, 90)),
            }
        )

        def integrand(x):  # by parts, which takes away the pole at zero
            t = x / width
            return (
                mp.exp(v * mp.log(x / peak) + peak - z * t + (alpha - v - 2) * mp.log1p(-t))
                * (z * (1 - t) + alpha - v - 1)
                / width
            )

        kummer = (
            mp.log(mp.quad(integrand, edges)) + v * mp.log(peak / width) - peak - mp.loggamma(v + 1)
        )
    return float(
        (a * u - h * v) * time
        + u * state
        + m * (1 / q - 1)
        + v * mp.log(state / s)
        + (v - alpha) * mp.log(q)
        + kummer
    )


def random_cases(seed, count):
    """From a day to 50 years, and from the Feller bound to almost no volatility."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        a, c2, time, state, c1 = np.exp(
            random.uniform(np.log([1e-4, 1e-7, 1 / 365, 1e-4, 0.05]), np.log([0.5, 0.05, 50, 1, 2]))
        )
        closeness = random.choice([1, 0.999, random.random(), 10 ** random.uniform(-6, 0)])
        yield Diffusion(a, random.uniform(-0.3, 2), np.sqrt(2 * a) * closeness, c1), c2, time, state


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_mpmath(seed):
    with mp.workdps(45):
        for case in random_cases(seed, 100):
            assert log_pi(*case) == approx(precise_log_pi(*case), abs=1e-9, rel=1e-12), case


def test_the_slope_matches_differences():
    for y, c2, time, state in random_cases(9, 500):
        log_z = np.log(state) + log_scale(y, time)
        difference = (log_term(y, c2, log_z + 1e-5)[0] - log_term(y, c2, log_z - 1e-5)[0]) / 2e-5
        assert log_term(y, c2, log_z)[1] == approx(difference, rel=1e-5, abs=1e-7)


def test_it_agrees_with_a_pde():
    c2, x = 0.00499, np.linspace(np.log(0.12) - 8, np.log(0.12) + 4, 2401)
    y, h, step = np.exp(x), x[1] - x[0], 10 / 2000
    diffusion = LEVEL.sigma**2 / (2 * y * h * h)
    drift = ((LEVEL.a - LEVEL.sigma**2 / 2) / y - LEVEL.b) / (2 * h)
    below, above, own = diffusion - drift, diffusion + drift, -2 * diffusion - LEVEL.c1 * y - c2 / y
    bands = -step / 2 * np.array([np.roll(above, 1), own - 2 / step, np.roll(below, -1)])
    values = np.ones(len(x))
    for _ in range(2000):
        values = 2 * solve_banded((1, 1), bands, values) - values
    assert np.exp(log_pi(LEVEL, c2, 10, 0.12)) == approx(values[1600], rel=2e-6)


@pytest.mark.parametrize(("time", "error"), [(2, 0.0007), (5, 0.016), (10, 0.22)])
def test_kimmels_series_drifts_away(time, error):
    series = log_series(LEVEL, np.array([0.00499]), np.array([float(time)]), np.array([0.12]), 2)[0]
    assert abs(np.expm1(series - log_pi(LEVEL, 0.00499, time, 0.12))) == approx(error, rel=0.06)
