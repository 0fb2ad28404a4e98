"""Price a book, a slice at a time, so that memory stays bounded."""

import json
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid, listed
from app.core.instruments.bonds.columns import only_where
from app.core.numerics.compiled import in_turn
from app.core.portfolio.tally import Summed, Tally
from app.core.portfolio.totals import Totals
from app.core.pricing.book import price_positions
from app.core.pricing.flat import priced_flat
from app.core.pricing.measures import MEASURES, Measure, chosen_measures
from app.core.pricing.request import Instructions
from app.core.pricing.results import Results
from app.core.pricing.work import flow_counts, work_of
from app.core.schema import Notice
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Items
from app.services.context import Context
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import AsPinned, one_currency
from app.services.pricing.book import Book, load_book
from app.services.pricing.families import Families, Family, Shared
from app.services.pricing.marked_book import MarkedBook, mark_book
from app.services.pricing.request import PriceRequest
from app.settings import Settings

_SLICE_ITEMS = 2500
_SLICE_FLOWS = 500_000
_WORK_A_BOND = 30_000
"""Work takes little memory, so it counts for a tenth of its time in a request's size."""


class Purpose(NamedTuple):
    """How a use case other than a price request wants its book priced."""

    measures: Sequence[Measure] = ()
    """The measures to give in place of the request's."""
    repricings: int = 0
    """How many times those measures price each bond."""
    by_currency: bool = False
    """Whether to total by currency even if there is one, as a part of a book must."""
    is_part: bool = False


@dataclass
class Pricing:
    """Read `slices` to the end before `summary`."""

    marked: MarkedBook
    asked: Instructions
    families: Families
    edges: list[int]
    totals: Totals | None
    failed: int = 0
    versus: Tally | None = None
    """Of the book that the totals are set against."""
    labels = ("exercise",)

    def __post_init__(self) -> None:
        self._sound = self.marked.book.sound
        self._defaulted = self.marked.book.defaulted

    @property
    def provenance(self) -> Provenance:
        return self.marked.provenance

    @property
    def measures(self) -> list[Measure]:
        return _measures(self.families)

    def slices(self) -> Iterator[Results]:
        tasks = [partial(self._price, *span) for span in pairwise(self.edges)]
        for start, results in zip(self.edges, in_turn(tasks), strict=False):
            self.failed += len(results.failures)
            if self.totals:
                for part in results.parts:
                    self.totals.add(part, start)
            yield results

    def whole(self) -> Results:
        """In place of `slices`, on one core."""
        found = Results.joined(self._price(*span) for span in pairwise(self.edges))
        self.failed = len(found.failures)
        if self.totals:
            for part in found.parts:
                self.totals.add(part, 0)
        return found

    def with_measures(self, names: Sequence[str]) -> "Pricing":
        """Of the same book, with no totals. One that a model cannot give fails alone."""
        families = [
            one._replace(
                measures=chosen_measures(one.setting.but(scenarios=()), names, fail_alone=True)
            )
            if isinstance(one, Family)
            else one
            for one in self.families.families
        ]
        return replace(self, families=self.families._replace(families=families), totals=None)

    def summed(self) -> Summed:
        return self.totals.summary(self.versus) if self.totals else {}

    def summary(self) -> Mapping[str, object]:
        totals = self.summed()
        return {"failed": self.failed, **self.provenance, **totals}

    def _price(self, start: int, stop: int) -> Results:
        book, sound = self.marked.book, self._sound[start:stop]
        results = Results(stop - start, names={n: c[start:stop] for n, c in book.names.items()})
        for place in (~sound).nonzero()[0].tolist():
            results.failures[place] = book.failed[start + place]
        if len(places := (sound & self._defaulted[start:stop]).nonzero()[0]):
            positions = book.positions.take(start + places)
            results.parts.append(priced_flat(self.asked, self.measures, positions, places))
            sound = sound & ~self._defaulted[start:stop]
        of_item = self.families.of_item[start:stop]
        for number in np.bincount(of_item[sound]).nonzero()[0].tolist():
            family, places = (
                self.families.families[number],
                (sound & (of_item == number)).nonzero()[0],
            )
            if isinstance(family, Invalid):
                results.failures.update(dict.fromkeys(places.tolist(), family))
                continue
            checkpoint()
            whole = len(places) == len(self._sound)
            positions = book.positions if whole else book.positions.take(start + places)
            price_positions(family.setting, family.measures, positions, places, results)
        for warning in book.warnings:
            results.warn(warning._replace(rows=warning.rows - start))
        return results


_AS_ASKED = Purpose()


def price(context: Context, request: PriceRequest, items: Items | None = None) -> Pricing:
    """`items` stand in for the request's own, if they were read apart from it."""
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        marked = mark_book(snapshot, request, partial(load_book, snapshot, request, items))
        other = mark_versus(snapshot, marked)
    request.check_labels(marked.book.batch)
    pricing = pricing_of(marked, context.settings, warnings=items.warnings if items else ())
    pricing.versus = tally_of(other, context.settings) if other else None
    return pricing


def mark_versus(
    snapshot: Snapshot, marked: MarkedBook, pinned: AsPinned | None = None
) -> MarkedBook | None:
    """The book that `marked` is set against. What it read joins the provenance."""
    if not marked.request.versus:
        return None
    if marked.book.positions.notionals is None:
        detail = "versus needs positions, or items with a notional"
        raise Invalid("invalid_request", detail, field="versus")
    request = marked.request.of_versus()
    other = mark_book(snapshot, request, partial(load_book, snapshot, request), pinned)
    held = {name for one in (marked, other) for name in one.described("currency")[one.book.sound]}
    if len(held) > 1 and not request.reporting_currency:
        detail = f"the two books are in {listed(sorted(held))}: give reporting_currency and fx"
        raise Invalid("currency_mismatch", detail, field="versus")
    stated, read = marked.provenance, other.provenance
    stated["versus_revision"], stated["bonds_revision"] = (
        read["positions_revision"],
        read["bonds_revision"],
    )
    stated["models"] = read["models"] | stated["models"]
    if fixings := read.get("fixings_revisions", {}) | stated.get("fixings_revisions", {}):
        stated["fixings_revisions"] = fixings
    return other


def tally_of(marked: MarkedBook, settings: Settings, purpose: Purpose = _AS_ASKED) -> Tally:
    """Of a book of positions whose results are not wanted."""
    pricing = pricing_of(marked, settings, purpose._replace(is_part=True))
    deque(pricing.slices(), maxlen=0)
    assert pricing.totals is not None
    return pricing.totals.tally()


def pricing_of(
    marked: MarkedBook,
    settings: Settings,
    purpose: Purpose = _AS_ASKED,
    warnings: Sequence[Notice] = (),
) -> Pricing:
    """Everything that concerns the whole request is checked before the first slice."""
    request, book = marked.request, marked.book
    warnings = [*warnings, *(() if purpose.is_part else _idle_shifts(request, book))]
    asked = request.instructions(marked.dynamics)
    families = Shared(marked, asked, warnings, purpose.measures).families()
    book.positions = book.positions._replace(members=families.members)
    book.names |= {name: marked.described(name) for name in request.include if name != "id"}
    if request.wants_sources:
        book.names["price_source"] = marked.described("price_source")
    if marked.fx_rates is not None:
        book.names["fx_rate"] = only_where(book.sound, marked.fx_rates.astype(object))
    if marked.models_differ:
        book.names |= marked.models.names()

    totals = _totals(marked, purpose)
    costliest = max(families.instructions(), key=_grid_size, default=asked)
    names = [measure.name for measure in _measures(families)]
    edges = _edges(book, costliest, names, purpose.repricings, settings)
    return Pricing(marked, asked, families, edges, totals)


def _measures(families: Families) -> list[Measure]:
    """Those that some family gives."""
    priced = (family for family in families.families if isinstance(family, Family))
    return list({m.name: m for family in priced for m in family.measures}.values())


def _idle_shifts(request: PriceRequest, book: Book) -> list[Notice]:
    """A mistyped label would otherwise show as a scenario that does no harm."""
    return [
        Notice(
            code="scenario_unmatched",
            message=f"in {scenario.name}, no bond has {json.dumps(rule.wanted_labels())[:200]}",
        )
        for scenario in request.scenarios
        for rule in scenario.spread_shifts
        if not rule.labelled(book.batch).any()
    ][:10]


def _totals(marked: MarkedBook, purpose: Purpose) -> Totals | None:
    request, book, described = marked.request, marked.book, marked.described
    if (notionals := book.positions.notionals) is None:
        if request.totals_by:
            detail = "totals_by needs positions, or items with a notional"
            raise Invalid("invalid_request", detail, field="totals_by")
        return None
    currencies, labels = described("currency"), [*request.totals_by]
    held = set(currencies[np.isfinite(notionals) & book.sound].tolist())
    if _wants_one_total(marked, purpose):
        one_currency(held)
    elif len(held) > 1 or purpose.by_currency:
        labels.append("currency")
    declared = MEASURES | {measure.name: measure for measure in purpose.measures}
    totals = Totals(notionals, currencies, {label: described(label) for label in labels}, declared)
    if marked.fx_rates is not None:
        totals.report_in(str(request.reporting_currency), marked.fx_rates)
    return totals


def _wants_one_total(marked: MarkedBook, purpose: Purpose) -> bool:
    """Otherwise each currency has its own. A model's currency fails the bonds of any other."""
    request, used = marked.request, [marked.benchmark, *(m.loaded for m in marked.models.models)]
    is_book = marked.models_differ or request.positions or request.totals_by or purpose.by_currency
    return not (
        is_book or request.reporting_currency or any(model.currency for model in used if model)
    )


def _grid_size(asked: Instructions) -> tuple[bool, int]:
    return bool(asked.spread_factor), asked.hull_white.refinement if asked.hull_white else 0


def _edges(
    book: Book, request: Instructions, measures: list[str], repricings: int, settings: Settings
) -> list[int]:
    """Where slices start and stop. Too long a bond fails, and too much work is refused."""
    batch = book.batch
    years = np.maximum(batch.terms["maturity"] - request.date.toordinal(), 0) / DAYS_PER_YEAR
    years[list(book.failed)] = 0
    for place in (
        ((years > settings.max_maturity_years) & ~batch.is_perpetual).nonzero()[0].tolist()
    ):
        book.failed[place] = settings.too_large("max_maturity_years", "the bond's life in years")
        years[place] = 0
    flows = flow_counts(batch, years, request)
    work = work_of(flows, measures, request) + repricings * flows.valued
    settings.require_within("max_work", round(work), "the work in cash flows valued")
    expect(len(years) + work / _WORK_A_BOND)
    edges, load = [0], flows.held.cumsum()
    while (start := edges[-1]) < len(years):
        fitting = int(load.searchsorted(load[start] + _SLICE_FLOWS))
        edges.append(max(min(fitting, start + _SLICE_ITEMS), start + 1))
    return edges
