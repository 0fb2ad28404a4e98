"""Valid requests with a number or two made extreme. A schema fuzzer seldom gets this deep."""

import copy
import random

import pytest

from app.core.models.paths import flattened
from tests.support.resources import reference

EXTREMES = (0, 1e-12, 1e-6, 0.49, 0.999, 1, 3, 50, 100, 199, 1e3, 1e6, -1e-9, -0.49, -1, -100)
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
