"""A simulated issuer's quotes under the intensity models."""

import numpy as np
from pytest import approx

from app.core.models.paths import patched
from demo import simulate
from demo.simulate import CIR, bond
from tests.support.markets import load_cir_history

CALLS = [{"date": "2001-01-15", "price": 100}]
STRAIGHT = [bond("S", c, f"{y}-06-15") for c, y in ((0.04, 2025), (0.05, 2028), (0.06, 2033))]
CALLED = [
    bond("C", c, f"{y}-03-15", calls=CALLS)
    for c, y in ((0.03, 2025), (0.09, 2026), (0.05, 2030), (0.08, 2032))
]
WHOLE = [
    bond("M", 0.05, f"{y}-09-15", make_whole={"spread": s})
    for s, y in ((0.001, 2025), (0.005, 2027), (0.003, 2031))
]
SEED = 19


def path_of(parameters, dates):
    """A make-whole model inside another follows the path that it has alone."""
    path = simulate.monthly_path(parameters, len(dates), SEED)
    if "make_whole" not in parameters:
        return path
    pairs = zip(path, path_of(parameters["make_whole"], dates), strict=True)
    return [patched(model, {"make_whole": whole}) for model, whole in pairs]


def load_issuer(api, *groups, years=15):
    """Simulated quotes with gaps and 2 bp of noise, over a `rates` model at the true parameters."""
    dates, _ = load_cir_history(api, years, SEED, noise=1e-6)
    api.calibrate(kind="cir", name="rates", yields="zero", parameters=CIR, noise=1e-6)
    random, rows = np.random.default_rng(SEED), []
    for parameters, bonds in groups:
        api.store_bonds(bonds)
        for date, model in zip(dates, path_of(parameters, dates), strict=True):
            rows += simulate.quotes(model, date, bonds, 2e-4, random)
    api.post(
        "/v1/quotes/q",
        simulate.quote_file(
            row
            for row in rows
            if row[0] != dates[5] and (row[0] == dates[-1] or random.random() > 0.1)
        ),
    )
    return dates


def true_last(parameters, dates):
    return path_of(parameters, dates)[-1].model_dump(mode="json", exclude_none=True)


def assert_same_curve(api, model, truth, name, **request):
    found, true = (api.curves(m, [2, 5, 8], **request)[name] for m in (model["id"], truth))
    assert found == approx(true, abs=4e-4)
