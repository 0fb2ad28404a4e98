"""Relations that must hold for every model kind, recovery rule, exercise and provision."""

import random

import numpy as np
import pytest
from pytest import approx

from tests.support import bonds
from tests.support.api import code_of, codes
from tests.support.bonds import before_maturity, book, from_today, schedule
from tests.support.models import CALL_MODELS, HULL_WHITE, MODELS, SPREAD_FACTOR

VALUES = ["model_price", "yield", "yield_to_worst", "z_spread", "effective_duration", "cs01"]
GRID_ERROR = 0.005
ON_CALLS = ("callable_intensity", "call protection")
TWO_FACTORS = {
    "hazard face": SPREAD_FACTOR,
    "hazard treasury": {"kappa": 0.3, "proportion": 0.3, "rho": 0.5},
    "hazard market": SPREAD_FACTOR | {"rho": -1.0},
}

crossed = pytest.mark.parametrize(
    ("name", "request_"),
    [
        pytest.param(name, {"model": model} | rates, id=f"{name}-{'optimal' if rates else 'plain'}")
        for name, model in MODELS.items()
        for rates in ({}, {"hull_white": HULL_WHITE})
        if not (rates and name in CALL_MODELS)
    ]
    + [
        pytest.param(
            name,
            {"model": MODELS[name], "hull_white": HULL_WHITE, "spread_factor": factor},
            id=f"{name}-two factors",
        )
        for name, factor in TWO_FACTORS.items()
    ],
)


def round_trip_error(request):
    """The search for a two-factor OAS stops after about two prices, within 0.001 bp."""
    return 5e-5 if "spread_factor" in request else 2e-6


def priced(api, terms, request, measures=("model_price",), quotes=None):
    items = [{"bond": bond} | (quotes[i] if quotes else {}) for i, bond in enumerate(terms)]
    results = api.prices(items, measures=list(measures), **request)
    assert [r for r in results if "error" in r or "errors" in r] == []
    return results


def values(api, terms, request, measures=("model_price",), quotes=None):
    results = priced(api, terms, request, measures, quotes)
    return np.array([[result[name] for name in measures] for result in results])


def test_every_kind_is_crossed(api):
    problem = api.refused("/v1/curves", {"model": {"kind": "?"}, "tenors": [1]})
    offered = problem["detail"].partition("of kind ")[2].split(", ")
    assert {model["kind"] for model in MODELS.values()} == set(offered)


def pairs_with(changes, seed):
    """Each change made to bonds that have every mix of the other provisions."""
    before, after = [], []
    for provision, change in changes:
        for bond in book(seed, without=provision):
            before.append(bond)
            after.append(bond | change(bond))
    return before, after


def _past_step(bond):
    steps = schedule(("2015-02-10", bond["coupon"]), value="coupon")
    return {"coupon": 0.11 - bond["coupon"], "coupon_steps": steps + bond.get("coupon_steps", [])}


def _past_sinking(bond):
    """Half is repaid, so that each later payment is half as much of the original face."""
    later = [entry | {"amount": entry["amount"] / 2} for entry in bond.get("sinking_fund", [])]
    return {"sinking_fund": schedule((before_maturity(bond, 240), 50), value="amount") + later}


PAST = [
    (bonds.calls, lambda _: {"calls": schedule(("2020-01-15", 101)), "call_style": "bermudan"}),
    (bonds.puts, lambda _: {"puts": schedule(("2020-01-15", 120))}),
    (bonds.make_whole, lambda _: {"make_whole": {"spread": 0.05, "until": from_today(-5)}}),
    (bonds.puts, _past_step),
    (bonds.puts, _past_sinking),
    (bonds.puts, lambda _: {"dated_date": "2012-05-04"}),
    (bonds.calls, lambda bond: {"calls": schedule((bond["maturity"], 100))}),
]


@crossed
def test_a_term_wholly_in_the_past_changes_nothing(api, name, request_):
    before, after = pairs_with(PAST, name)
    results = priced(api, before + after, request_, VALUES)
    for plain, changed in zip(results[: len(before)], results[len(before) :], strict=True):
        assert (codes(changed), changed["exercise"]) == (codes(plain), plain["exercise"])
        assert [changed[m] for m in VALUES] == approx([plain[m] for m in VALUES], abs=1e-7)


OUT_OF_REACH = [
    (bonds.calls, lambda _: {"calls": schedule((from_today(300), 1000))}),
    (bonds.puts, lambda _: {"puts": schedule((from_today(700), 0.01))}),
]


@crossed
def test_a_provision_that_is_never_used_changes_nothing(api, name, request_):
    before, after = pairs_with(OUT_OF_REACH, name)
    results = priced(api, before + after, request_)
    for plain, changed in zip(results[: len(before)], results[len(before) :], strict=True):
        if name in ON_CALLS and "call_protection_ignored" in codes(changed):
            continue  # its spread does not know the call price, and it says so
        slack = GRID_ERROR if "hull_white" in request_ and plain["exercise"] != "none" else 1e-6
        assert changed["model_price"] == approx(plain["model_price"], abs=slack)


@pytest.mark.parametrize(
    "name", [n for n in MODELS if "face" in n or "hazard" in n] + ["distressed"]
)
def test_a_make_whole_at_no_spread_is_worthless_to_a_risky_issuer(api, name):
    before = [*book(name, without=bonds.make_whole)[:2], bonds.straight(random.Random(name))]
    after = [bond | {"make_whole": {"spread": 0, "until": bond["maturity"]}} for bond in before]
    request = {"model": MODELS[name], "hull_white": HULL_WHITE}
    assert values(api, after, request) == approx(values(api, before, request), abs=GRID_ERROR)


@crossed
def test_a_call_never_adds_value_and_a_put_never_removes_it(api, name, request_):
    draw, slack = random.Random(name), GRID_ERROR if "hull_white" in request_ else 1e-9
    for provision, sign in ((bonds.calls, -1), (bonds.make_whole, -1), (bonds.puts, 1)):
        before = book(name, without=provision)
        if provision is bonds.calls:
            before = [bond | {"call_notice_days": 30} for bond in before]
        added = [provision(bond, draw) | bond for bond in before]
        gains = sign * (values(api, added, request_) - values(api, before, request_))
        assert gains.min() > -slack, provision.__name__


@crossed
def test_every_quote_round_trips(api, name, request_):
    terms = book(name)
    quotes = ["clean_price", "dirty_price", "yield", "z_spread"]
    quotes += ["oas"] * ("hull_white" in request_)
    request = request_ | {
        "spread_compounding": random.Random(name).choice(["continuous", "annual"])
    }
    found = values(api, terms, request, quotes)
    given = [{quote: row[i]} for i, quote in enumerate(quotes) for row in found.tolist()]
    again = values(api, terms * len(quotes), request, quotes, given)
    assert again == approx(np.tile(found, (len(quotes), 1)), abs=round_trip_error(request))


@crossed
def test_a_bond_is_priced_the_same_in_any_company(api, name, request_):
    terms = book(name)
    together = values(api, terms, request_, VALUES)
    # The first-passage solver's steps depend on the longest bond.
    slack = 0.02 if name in ("black_cox", "stationary_leverage") else 1e-7
    for place in (0, 5, 7):
        alone = values(api, [terms[place]], request_, VALUES)[0]
        assert alone == approx(together[place], abs=slack)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in CALL_MODELS])
def test_no_volatility_is_exercise_to_worst(api, name):
    draw = random.Random(name)
    terms = [bonds.straight(draw) for _ in range(6)]
    terms = [bond | bonds.calls(bond, draw) | {"call_style": "bermudan"} for bond in terms]
    request = {"model": MODELS[name]}
    still = request | {"hull_white": {"kappa": 0.03, "sigma": 0}}
    assert values(api, terms, still) == approx(values(api, terms, request), abs=1e-6)


def test_an_oas_needs_hull_white_only_while_an_option_lives(api):
    bond = {"coupon": 0.05, "maturity": "2030-01-15"}
    spent, live = (bond | {"puts": schedule((from_today(days), 100))} for days in (-9, 9))
    request = {"model": MODELS["zero_curve"], "measures": ["clean_price"]}
    assert api.price(spent, {"oas": 0.01}, **request) == api.price(bond, {"oas": 0.01}, **request)
    assert code_of(api.price(live, {"oas": 0.01}, **request)["error"]) == "no_oas"


def _kinds_with_options(name):
    """Without and with a call, and with a put. A call spread takes only a fixed coupon."""
    plain = bonds.other_kinds(name)
    if name in ON_CALLS:
        plain = [bond for bond in plain if "floating" not in bond]
    draw = random.Random(name)
    days = [from_today(draw.randrange(100, 1500)) for _ in plain]
    styles = [draw.choice(["american", "bermudan"]) for _ in plain]
    calls = [
        bond | {"calls": schedule((day, 100)), "call_style": style}
        for bond, day, style in zip(plain, days, styles, strict=True)
    ]
    return (
        plain,
        calls,
        [bond | {"puts": call["calls"]} for bond, call in zip(plain, calls, strict=True)],
    )


@crossed
def test_floaters_and_perpetuals_keep_the_relations(api, name, request_):
    bonds.load_fixings(api)
    plain, calls, puts = _kinds_with_options(name)
    far = [bond | {"calls": schedule((from_today(300), 1e6))} for bond in plain]
    found = values(api, plain + calls + puts + far, request_).reshape(4, -1)
    slack = GRID_ERROR if "hull_white" in request_ else 1e-9
    assert (found[1] - found[0]).max() < slack
    assert (found[2] - found[0]).min() > -slack
    if name not in ON_CALLS:
        assert found[3] == approx(found[0], abs=slack)

    quotes = ["clean_price", "yield", "yield_to_worst", "z_spread", "g_spread"]
    if "spread_factor" in request_:  # the grids are slow, so the models share out the round trips
        quotes, calls = ["clean_price", "oas"], calls[list(TWO_FACTORS).index(name) :: 3]
    elif "hull_white" in request_:
        quotes, calls = [*quotes, "oas"], calls[list(MODELS).index(name) % 3 :: 3]
    once = values(api, calls, request_, quotes)
    given = [{quote: row[i]} for i, quote in enumerate(quotes) for row in once.tolist()]
    again = values(api, calls * len(quotes), request_, quotes, given)
    assert again == approx(np.tile(once, (len(quotes), 1)), abs=round_trip_error(request_))
    if name not in ("black_cox", "stationary_leverage"):
        assert values(api, calls[-1:], request_, quotes) == approx(once[-1:], abs=1e-7)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in CALL_MODELS])
def test_no_volatility_is_exercise_to_worst_for_them_too(api, name):
    bonds.load_fixings(api)
    terms = [bond | {"call_style": "bermudan"} for bond in _kinds_with_options(name)[1]]
    request = {"model": MODELS[name]}
    still = request | {"hull_white": {"kappa": 0.03, "sigma": 0}}
    assert values(api, terms, still) == approx(values(api, terms, request), abs=1e-6)
