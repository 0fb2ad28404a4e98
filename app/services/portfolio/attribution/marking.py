"""The marks of the bonds that an attribution needs on one day."""

import datetime as dt
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.columns import Columns
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.coupons import Fixings
from app.core.pricing.request import Setting
from app.core.pricing.results import Flagged, Results
from app.formats.items.bonds import Items
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.portfolio.attribution.holdings import ClosedBook, Held
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.pricing.book import load_book
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import Pricing, Purpose, pricing_of
from app.services.pricing.request import PriceRequest

_REPEATED_WARNINGS = {
    "not_quoted",
    "calls_unknown",
    "terms_implied",
    "terms_doubtful",
    "other_issuer",
    "beyond_curve",
    "last_period_inferred",
    "convention_assumed",
    "unusual_day_count",
}


_WITHOUT_MODELS = dict.fromkeys(("benchmark", "model", "hull_white", "spread_factor")) | {
    "model_by": ()
}
"""For a day on which only defaulted bonds are marked."""


class Day(NamedTuple):
    setting: Setting
    dirty: Floats
    """By bond; NaN for one that was not wanted, or has no mark."""
    provenance: Provenance


def marked_on(
    snapshot: Snapshot,
    request: AttributionRequest,
    held: Held,
    day: int,
    rows: Ints,
    fixings: Fixings,
    close: ClosedBook | None,
) -> Day:
    """A bond that has no mark joins the failures."""
    rows = rows[held.left_on(day)[rows] > 0]
    columns: Columns = {name: column.take(rows) for name, column in held.items.columns.items()}
    if day in held.given:
        columns["clean_price"] = held.given[day][rows]
    asked = request.prices_on(dt.date.fromordinal(day))
    is_an_end = asked.date in (request.start, request.end)
    if not is_an_end and held.is_flat(day)[rows].all():
        asked = asked.model_copy(update=_WITHOUT_MODELS)
    if close:
        asked = asked.model_copy(update={"benchmark": close.benchmark})
        return _as_closed(snapshot, asked, held, rows, fixings, close)
    repricings = 2 * len(request.key_rate_tenors) + 5
    quoted = _quoted_alone(snapshot, asked, Items(len(rows), columns), repricings)
    dirty = np.full(held.items.count, np.nan)
    dirty[rows] = quoted.results.numbers("dirty_price")
    for place, problem in quoted.results.problems().items():
        may_be_called = problem.code == "no_quote" and held.batch.calls.counts[rows[place]]
        hint = "; if it was called, say so in called" if may_be_called else ""
        held.book.failed.setdefault(
            int(rows[place]),
            Problem(problem.code, f"on {iso(day)}: {problem.detail}{hint}", **problem.members),
        )
    if "overrides_revision" in quoted.provenance:
        held.provenance["overrides_revision"] = quoted.provenance["overrides_revision"]
    held.warnings += [
        Flagged(rows[one.rows], one.code, f"on {iso(day)}: {one.message}")
        for one in quoted.results.warnings()
        if one.code in _REPEATED_WARNINGS
    ]
    return Day(replace(quoted.setting, fixings=fixings), dirty, quoted.provenance)


def _as_closed(
    snapshot: Snapshot,
    request: PriceRequest,
    held: Held,
    rows: Ints,
    fixings: Fixings,
    close: ClosedBook,
) -> Day:
    """The run's own marks. A bond that it no longer held is marked as on any other day."""
    ids = held.book.names["id"]
    dirty = np.array([close.dirty.get(bond, np.nan) for bond in ids.tolist()])
    others = rows[[bond not in close.dirty for bond in ids[rows].tolist()]]
    items = Items(
        len(others), {name: column.take(others) for name, column in held.items.columns.items()}
    )
    quoted = _quoted_alone(snapshot, request, items, 0)
    dirty[others] = quoted.results.numbers("dirty_price")
    for row in rows[np.isnan(dirty[rows])].tolist():
        held.book.failed.setdefault(row, Invalid("no_quote", f"it has no mark on {request.date}"))
    return Day(replace(quoted.setting, fixings=fixings), dirty, quoted.provenance)


class _Quoted(NamedTuple):
    results: Results
    setting: Setting
    provenance: Provenance


def _quoted_alone(
    snapshot: Snapshot, request: PriceRequest, items: Items, repricings: int
) -> _Quoted:
    """Models are for the bonds that have no quote, so no other fails for the lack of one."""

    def pricing_for(asked: PriceRequest, chosen: Items) -> Pricing:
        marked = mark_book(
            snapshot, asked, partial(load_book, snapshot, asked, chosen), is_held=True
        )
        return pricing_of(marked, snapshot.settings, Purpose(repricings=repricings))

    has_models = bool(request.model or request.model_by) or "model" in items.columns
    columns = {name: column for name, column in items.columns.items() if name != "model"}
    plain = request.model_copy(update={"model": None, "model_by": ()})
    pricing = pricing_for(plain, Items(items.count, columns))
    results, provenance = Results.joined(pricing.slices()), pricing.provenance
    unquoted = sorted(place for place, why in results.failures.items() if why.code == "no_quote")
    if has_models and unquoted:
        rows = np.array(unquoted)
        lacking = Items(
            len(rows), {name: column.take(rows) for name, column in items.columns.items()}
        )
        on_models = pricing_for(request, lacking)
        modelled, provenance = Results.joined(on_models.slices()), on_models.provenance
        for place in unquoted:
            del results.failures[place]
        results.parts += [replace(part, places=rows[part.places]) for part in modelled.parts]
        results.failures |= {unquoted[place]: why for place, why in modelled.failures.items()}
    curve = pricing.marked.benchmark.model if pricing.marked.benchmark else None
    return _Quoted(results, Setting(pricing.asked, (), curve), provenance)
