"""Price a book, a slice at a time, so that memory stays bounded."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.models.base import CallModel
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.numerics.compiled import in_turn
from app.core.pricing.book import price_positions
from app.core.pricing.measures import Measure, chosen_measures
from app.core.pricing.request import Setting
from app.core.pricing.results import Results
from app.core.pricing.totals import Totals
from app.core.pricing.work import flow_counts, work_of
from app.files.items import Items
from app.services.book import Book, load_book
from app.services.context import Context
from app.services.curves import unused_recovery
from app.services.price_request import PriceRequest
from app.services.resolver import Resolver, one_currency
from app.settings import Settings

_SLICE_ITEMS = 2500
_SLICE_FLOWS = 500_000


@dataclass
class Pricing:
    """Read `slices` to the end before `summary`."""

    setting: Setting
    measures: list[Measure]
    book: Book
    edges: list[int]
    provenance: dict[str, Any]

    def __post_init__(self) -> None:
        self._failed, self._sound = 0, self.book.sound
        self._totals = None if self.book.positions.notionals is None else Totals(self.measures)

    def slices(self) -> Iterator[Results]:
        for results in in_turn([partial(self._price, *span) for span in pairwise(self.edges)]):
            self._failed += len(results.failures)
            if self._totals:
                for part in results.parts:
                    self._totals.add(part)
            yield results

    def summary(self) -> dict[str, Any]:
        totals = {"totals": self._totals.sums} if self._totals else {}
        return {"failed": self._failed, **self.provenance, **totals}

    def _price(self, start: int, stop: int) -> Results:
        book, sound = self.book, self._sound[start:stop]
        results = Results(stop - start, names={n: c[start:stop] for n, c in book.names.items()})
        for place in (~sound).nonzero()[0].tolist():
            results.failures[place] = book.failed[start + place]
        if len(places := sound.nonzero()[0]):
            whole = len(places) == len(self._sound)
            positions = book.positions if whole else book.positions.take(start + places)
            price_positions(self.setting, self.measures, positions, places, results)
        return results


def price(context: Context, request: PriceRequest, items: Items | None = None) -> Pricing:
    """Everything that concerns the whole request is read and checked before the first slice.

    `items` stand in for the request's own, if they were read apart from it.
    """
    items = items or Items.of(request.items or [])
    with context.database.read() as connection, np.errstate(all="ignore"):
        resolver = Resolver(connection, context.settings, request.date, request.max_age_days)
        model, benchmark = (
            given and resolver.resolve(given) for given in (request.model, request.benchmark)
        )
        book = load_book(connection, request, items, context.settings)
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
    if (notionals := book.positions.notionals) is not None and currency is None:
        held = np.isfinite(notionals) & book.sound
        one_currency(book.positions.batch.label("currency")[held].tolist())
    warnings = resolver.warnings() + (unused_recovery(model, request.recovery) if model else [])
    warnings += items.warnings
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
    measures = chosen_measures(setting, request.measures)
    edges = _edges(book, request, [measure.name for measure in measures], context.settings)
    return Pricing(setting, measures, book, edges, provenance)


def _edges(book: Book, request: PriceRequest, measures: list[str], settings: Settings) -> list[int]:
    """Where slices start and stop. Too long a bond fails, and too much work is refused."""
    batch = book.positions.batch
    years = np.maximum(batch.terms["maturity"] - request.date.toordinal(), 0) / DAYS_PER_YEAR
    years[list(book.failed)] = 0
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
