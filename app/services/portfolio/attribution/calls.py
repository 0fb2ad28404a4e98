"""The calls that an attribution is told of in `called`, and those that it infers."""

import datetime as dt

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.instruments.bonds.record import AMERICAN
from app.core.numerics.arrays import Bools
from app.core.portfolio.attribution import call_price_on
from app.core.portfolio.life import settlement_on
from app.core.pricing.results import Flagged
from app.services.market.snapshot import Snapshot
from app.services.portfolio.attribution.holdings import Held
from app.services.portfolio.attribution.request import AttributionRequest


def infer_calls(held: Held, vanished: Bools, before: int, day: int) -> Bools:
    """A callable bond that leaves the book without a quote, while a call is open, was called."""
    batch, called = held.batch, np.zeros(len(vanished), bool)
    earliest, latest = settlement_on(batch, before), settlement_on(batch, day)
    for row in (vanished & (batch.calls.counts > 0)).nonzero()[0].tolist():
        dates = batch.calls.days[slice(*batch.calls.offsets[row : row + 2])]
        listed = dates[(dates > earliest[row]) & (dates <= latest[row])]
        when = int(listed[0]) if len(listed) else max(day, int(earliest[row]) + 1)
        is_open = len(listed) or batch.terms["call_style"][row] == AMERICAN
        if is_open and when <= latest[row] and (price := call_price_on(batch, row, when)):
            held.lives.add_call(row, when, price)
            called[row] = True
            message = (
                f"it left the book with no quote, and is taken as called on {iso(when)} "
                f"at {price:g}: give called if it was not"
            )
            held.warnings.append(Flagged(np.array([row]), "call_assumed", message))
    return called


def add_stated_calls(snapshot: Snapshot, request: AttributionRequest, held: Held) -> None:
    batch, ids = held.batch, held.batch.label("id")
    meant = snapshot.bonds.aliases_among(request.called) if request.called else {}
    for name, call in request.called.items():
        if not len(rows := ((ids == name) | (ids == meant.get(name, name))).nonzero()[0]):
            if request.versus and request.positions == request.versus:
                continue
            raise Invalid("unknown_bond", f"called names {name}, which is not held", field="called")
        day = (call if isinstance(call, dt.date) else call.date).toordinal()
        price = call_price_on(batch, rows[0], day) if isinstance(call, dt.date) else call.price
        if price is None or day >= batch.terms["maturity"][rows[0]]:
            detail = (
                f"{name} has no call on {iso(day)}: give an earlier date, or a date and a price"
            )
            raise Invalid("invalid_request", detail, field="called")
        held.lives.add_call(rows, day, price)
