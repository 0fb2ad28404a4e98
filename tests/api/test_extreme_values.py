"""Valid requests with a number or two made extreme. A schema fuzzer seldom gets this deep."""

import copy
import random

import pytest

from app.core.models.paths import flattened
from demo.simulate import CIR
from tests.support.api import CURVE, DATE
from tests.support.resources import reference

EXTREMES = (
    0,
    5e-324,
    1e-12,
    1e-6,
    0.49,
    0.999,
    1,
    3,
    50,
    100,
    199,
    1e3,
    1e6,
    -1e-9,
    -0.49,
    -1,
    -100,
)
RISK = ["oas", "effective_duration", "key_rate_dv01", "g_spread", "decomposition", "yield_to_worst"]


def mutated(request, draw):
    request = copy.deepcopy(request)
    paths = [path for path, value in flattened(request).items() if type(value) in (int, float)]
    for path in draw.sample(paths, min(len(paths), draw.randint(1, 2))):
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        holder = request
        for parent in parents:
            holder = holder[parent]
        holder[last] = draw.choice(EXTREMES)
    if "items" in request and "model" in request and draw.random() < 0.5:
        request["measures"] = RISK
    return request


def unexplained_nulls(reply):
    """JSON has no NaN: it would arrive as a null."""
    if "results" not in reply:
        return [name for name, values in reply.items() if "None" in str(values) and values]
    return [
        name
        for result in reply["results"]
        for name, value in result.items()
        if "None" in str(value) and name not in (*result.get("errors", ()), "make_whole_price")
    ]


@pytest.mark.parametrize("name", ["conventions", "measures", "models", "exercise", "structural"])
def test_the_reply_is_finite_or_a_refusal(api, name):
    cases, draw = [param.values[0] for param in reference(name)], random.Random(0)
    answered = 0
    for case in draw.choices(cases, k=80):
        request = mutated(case["request"], draw)
        response = api.send(case["route"], request)
        assert response.status_code in (200, 413, 422), request
        if response.is_success:
            assert not unexplained_nulls(response.json()), request
            answered += not response.json().get("failed")
    assert answered >= 16


@pytest.mark.parametrize("price", [1e-6, 0.49, 50, 199, 1e3, 1e6])
@pytest.mark.parametrize("coupon", [0, 1e-12, 0.49])
def test_an_extreme_price_has_the_yield_that_gives_it(api, coupon, price):
    bond, request = {"coupon": coupon, "maturity": "2034-03-15"}, {"settlement": "2024-03-15"}
    growth = 1 + api.price(bond, {"clean_price": price}, **request)["yield"] / 2
    found = sum(50 * coupon / growth**n for n in range(1, 21)) + 100 / growth**20
    assert found == pytest.approx(price, rel=1e-9)


@pytest.mark.parametrize("tenor", [5e-324, 1e-300, 1e-30, 1e-12])
def test_a_vanishing_tenor_is_refused_or_gives_the_short_rate(api, tenor):
    api.post("/v1/yields/y", [{"date": DATE, "tenor": 1, "yield": 0.04}], basis="zero")
    bond, rates = {"coupon": 0.05, "maturity": "2034-03-15"}, CIR
    key_rates = {"measures": ["key_rate_dv01"], "key_rate_tenors": [tenor, 5]}
    for path, body in (
        ("/v1/yields/y", [{"date": DATE, "tenor": tenor, "yield": 0.04}]),
        ("/v1/forecasts", {"model": rates, "tenors": [tenor], "horizons": [tenor]}),
        ("/v1/prices", {"date": DATE, "model": CURVE, "items": [{"bond": bond}], **key_rates}),
        ("/v1/calibrations", {"kind": "zero_curve", "yields": "y", "tenors": [tenor]}),
        ("/v1/curves", {"model": CURVE | {"tenors": [tenor, 2, 5, 10, 30]}, "tenors": [1]}),
    ):
        assert api.send(path, body).status_code in (200, 422), path
    for model in (CURVE, rates):
        response = api.send("/v1/curves", {"model": model, "tenors": [tenor, 1e-4]})
        assert response.status_code in (200, 422)
        for name in ("zero_rate", "forward_rate", "par_yield") if response.is_success else ():
            short, soon = response.json()[name]
            assert short == pytest.approx(soon, abs=1e-5), name
