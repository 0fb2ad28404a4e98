"""Attribution ties to an independent ledger, whatever happens to a bond and to the book."""

import datetime as dt
import random
from itertools import pairwise, product

import pytest
from pytest import approx

from tests.support.api import CURVE, codes
from tests.support.ledger import DAYS, FATES, FIXING, KINDS, Holding

CENT = 0.005
PARTS = ("carry", "rates", "spread", "trading", "default")
EURO_CURVE = CURVE | {"zero_rates": [0.03] * 5, "currency": "EUR"}
REQUEST = {"positions": "book", "quotes": "q", "events": "e", "trades": "t"}
REQUEST |= {"benchmark": CURVE | {"currency": "USD"}, "benchmark_by_currency": {"EUR": EURO_CURVE}}


def simulate(api, draw):
    """The holdings at the month's end, and their values at its start."""
    book = [Holding.drawn(draw, kind, fate) for kind, fate in product(KINDS, FATES)]
    for currency in ("USD", "EUR"):
        days = (DAYS[-1] - dt.timedelta(back) for back in range(130))
        fixings = [{"date": str(day), "tenor": "3M", "yield": FIXING} for day in days]
        api.post(f"/v1/yields/index-{currency}", fixings, basis="fixing", currency=currency)
    api.post("/v1/bonds", [one.terms() for one in book])
    positions = [{"date": str(DAYS[0]), "id": one.id, "notional": one.face} for one in book]
    values = {one.id: one.value(DAYS[0]) for one in book}
    for day, one in product(DAYS[1:], book):
        one.pass_to(day)
        while one.face and day < DAYS[-2] and draw.random() < 0.15:
            one.trade(draw, day)
    quotes = [
        {"date": str(d), "id": one.id, "clean_price": one.prices[d]}
        for d, one in product(DAYS, book)
    ]
    api.post("/v1/positions/book", positions)
    api.post("/v1/quotes/q", quotes)
    api.post("/v1/events/e", [event for one in book for event in one.events()])
    api.post("/v1/trades/t", [trade for one in book for trade in one.trades])
    return book, values


def attributed(api, start, end, **more):
    reply = api.post("/v1/attribution", REQUEST | {"start": str(start), "end": str(end)} | more)
    assert [(one["id"], one["error"]) for one in reply["results"] if "error" in one] == []
    return reply, {one["id"]: one for one in reply["results"]}


@pytest.mark.parametrize("seed", range(3))
def test_profit_ties_to_the_ledger_and_days_add_up_to_the_month(api, seed):
    book, values = simulate(api, random.Random(seed))
    rates = {DAYS[0]: 1.05, DAYS[-1]: 1.09}
    api.post(
        "/v1/fx/x",
        [{"date": str(d), "base": "EUR", "currency": "USD", "rate": r} for d, r in rates.items()],
    )
    reply, month = attributed(api, DAYS[0], DAYS[-1], fx="x", reporting_currency="USD")
    days = [attributed(api, *span)[1] for span in pairwise(DAYS)]
    in_dollars = 0
    for one in book:
        found, gain = month[one.id], one.value(DAYS[-1]) + one.cash - one.paid
        ledger = {
            "cash": one.cash,
            "trades": one.paid,
            "trading": one.trading,
            "notional": one.face,
        }
        ledger |= {"start_value": values[one.id], "total": gain - values[one.id]}
        assert {name: found[name] for name in ledger} == approx(ledger, abs=CENT), one
        assert sum(map(found.get, PARTS)) == approx(found["total"], abs=CENT)
        assert sum(day[one.id]["total"] for day in days) == approx(found["total"], abs=CENT), one
        assert ("defaulted" in codes(found)) == (one.default != dt.date.max)
        first, last = rates.values() if one.currency == "EUR" else (1, 1)
        in_dollars += gain * last - values[one.id] * first
    totals = reply["totals"]
    assert totals["total"] == approx(in_dollars, abs=CENT)
    assert sum(map(totals.get, (*PARTS, "fx"))) == approx(in_dollars, abs=CENT)


def test_prices_hold_what_attribution_holds(api):
    book, _ = simulate(api, random.Random(7))
    request = {"positions": "book", "quotes": "q", "events": "e"}
    for day in DAYS[1::3]:
        _, explained = attributed(api, DAYS[0], day, trades=None)
        priced = api.post("/v1/prices", request | {"date": str(day), "measures": ["accrued"]})
        values = dict.fromkeys((one.id for one in book), 0)
        values |= {one["id"]: one["market_value"] for one in priced["results"]}
        assert {bond: one["market_value"] for bond, one in explained.items()} == approx(values)
