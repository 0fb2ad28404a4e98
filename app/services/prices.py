"""Price a book, a slice at a time, so that memory stays bounded."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.models.base import CallModel
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.pricing.book import Positions, Result, failure, price_positions
from app.core.pricing.measures import chosen_measures
from app.core.pricing.request import Setting
from app.core.pricing.totals import Totals
from app.core.pricing.work import flow_counts, work_of
from app.services.context import Context
from app.services.curves import unused_recovery
from app.services.price_request import Book, PriceRequest, load_book
from app.services.resolver import Resolver, one_currency
from app.settings import Settings

_SLICE_ITEMS = 5000
_SLICE_FLOWS = 500_000


@dataclass
class Pricing:
    """Read `slices` to the end before `summary`."""

    setting: Setting
    measures: list[str]
    book: Book
    batch: BondBatch
    edges: list[int]
    provenance: dict[str, Any]

    def __post_init__(self) -> None:
        self._failed, self._totals = 0, Totals(self.measures)

    def slices(self) -> Iterator[list[Result]]:
        for start, stop in pairwise(self.edges):
            results = self._price(start, stop)
            self._failed += sum("error" in result for result in results)
            if self.book.notionals is not None:
                self._totals.add(results)
            yield results

    def summary(self) -> dict[str, Any]:
        totals = {} if self.book.notionals is None else {"totals": self._totals.sums}
        return {"failed": self._failed, **self.provenance, **totals}

    def _price(self, start: int, stop: int) -> list[Result]:
        book, places = self.book, range(start, stop)
        rows = np.array([p for p in places if p not in book.failed] if book.failed else places)
        results = []
        if len(rows):
            batch = self.batch if len(rows) == len(self.batch) else self.batch.take(rows)
            notionals = None if book.notionals is None else book.notionals[rows]
            positions = Positions(batch, book.quote_kinds[rows], book.quotes[rows], notionals)
            results = price_positions(self.setting, self.measures, positions)
        if len(rows) < len(places):
            priced = iter(results)
            results = [
                failure(book.failed[p]) if p in book.failed else next(priced) for p in places
            ]
        for place, bond in enumerate(book.bonds[start:stop]):
            if bond_id := bond.id:
                version = book.versions.get(start + place)
                named = {"id": bond_id, "bond_version": version} if version else {"id": bond_id}
                results[place] = named | results[place]
        return results


def price(context: Context, request: PriceRequest) -> Pricing:
    """Everything that concerns the whole request is read and checked before the first slice."""
    with context.database.read() as connection, np.errstate(all="ignore"):
        resolver = Resolver(connection, context.settings, request.date, request.max_age_days)
        model, benchmark = (
            given and resolver.resolve(given) for given in (request.model, request.benchmark)
        )
        book = load_book(connection, request, context.settings)
    if benchmark is not None:
        require_kind(benchmark, RATE_KINDS, "benchmark")
    if isinstance(model, CallModel) and request.hull_white:
        detail = (
            f"a {model.kind} model with hull_white would count the call twice: "
            "use its credit parent"
        )
        raise Invalid("call_counted_twice", detail, field="hull_white")

    used, based = resolver.record(request.model), resolver.record(request.benchmark)
    currency = one_currency(part.currency for m in (model, benchmark) if m for part in m.lineage())
    if book.notionals is not None and currency is None:
        held = np.flatnonzero(np.isfinite(book.notionals)).tolist()
        one_currency(
            book.bonds[place].effective_currency for place in held if place not in book.failed
        )
    warnings = resolver.warnings() + (unused_recovery(model, request.recovery) if model else [])
    setting = Setting(
        request, model, benchmark, used.loaded.coverage if used else None, currency, warnings
    )
    provenance = {
        "date": request.date,
        "model": used.id if used else None,
        "as_of": used.as_of if used else request.date if model else None,
        "benchmark": based.id if based else None,
        "revision": book.revision,
        "models": {ref: {"id": one.id, "as_of": one.as_of} for ref, one in resolver.used.items()},
    }
    measures = chosen_measures(setting)
    batch = BondBatch.of(book.bonds)
    edges = _edges(book, batch, request, measures, context.settings)
    return Pricing(setting, measures, book, batch, edges, provenance)


def _edges(
    book: Book, batch: BondBatch, request: PriceRequest, measures: list[str], settings: Settings
) -> list[int]:
    """Where slices start and stop. Too long a bond fails, and too much work is refused."""
    years = (batch.terms["maturity"] - request.date.toordinal()).clip(0) / DAYS_PER_YEAR
    for place in (years > settings.max_maturity_years).nonzero()[0].tolist():
        book.failed[place] = settings.too_large("max_maturity_years", "the bond's life in years")
        years[place] = 0
    flows = flow_counts(batch, years, request)
    settings.require_within(
        "max_work", round(work_of(flows, measures, request)), "the work in cash flows valued"
    )
    edges, load = [0], flows.held.cumsum()
    while (start := edges[-1]) < len(years):
        fitting = int(load.searchsorted(load[start] + _SLICE_FLOWS))
        edges.append(max(min(fitting, start + _SLICE_ITEMS), start + 1))
    return edges
