"""Price a book, a slice at a time, so that memory stays bounded."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from app.core.dates.calendars import with_holidays
from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels, only_where
from app.core.models.dynamics import ExerciseDynamics
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.numerics.arrays import Bools
from app.core.numerics.compiled import in_turn
from app.core.portfolio.totals import Totals, described_on
from app.core.pricing.book import price_positions
from app.core.pricing.measures import MEASURES, Measure, chosen_measures
from app.core.pricing.request import Instructions
from app.core.pricing.results import Results
from app.core.pricing.work import flow_counts, work_of
from app.core.schema import Notice
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Items
from app.services.context import Context
from app.services.models.dynamics import resolved_dynamics
from app.services.models.resolver import AsPinned, Resolver, one_currency
from app.services.pricing.book import Book, add_fixings, add_quotes, load_book
from app.services.pricing.families import Families, Family, Shared
from app.services.pricing.item_models import NO_MODEL, ItemModels, choose_models, resolved_model
from app.services.pricing.request import PriceRequest
from app.settings import Settings

_SLICE_ITEMS = 2500
_SLICE_FLOWS = 500_000
_WORK_A_BOND = 30_000
"""Work takes little memory, so it counts for a tenth of its time in a request's size."""


class Purpose(NamedTuple):
    """How a use case other than a price request wants its book priced."""

    measures: Sequence[Measure] = ()
    """Its own, in place of the request's."""
    repricings: int = 0
    """What those cost."""
    may_lack_quotes: bool = False
    pinned: AsPinned | None = None
    by_currency: bool = False
    """Whether to total by currency even if there is one, as a part of a book must."""
    is_part: bool = False


@dataclass
class Pricing:
    """Read `slices` to the end before `summary`."""

    book: Book
    families: Families
    edges: list[int]
    totals: Totals | None
    provenance: dict[str, Any]
    shared: Shared
    chosen: ItemModels
    failed: int = 0
    labels = ("exercise",)

    def __post_init__(self) -> None:
        self._sound = self.book.sound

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

    def summary(self) -> dict[str, Any]:
        totals = self.totals.summary() if self.totals else {}
        return {"failed": self.failed, **self.provenance, **totals}

    def _price(self, start: int, stop: int) -> Results:
        book, sound = self.book, self._sound[start:stop]
        results = Results(stop - start, names={n: c[start:stop] for n, c in book.names.items()})
        for place in (~sound).nonzero()[0].tolist():
            results.failures[place] = book.failed[start + place]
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
        return results


_AS_ASKED = Purpose()


def price(
    context: Context,
    request: PriceRequest,
    items: Items | None = None,
    purpose: Purpose = _AS_ASKED,
) -> Pricing:
    """Everything that concerns the whole request is read and checked before the first slice.

    `items` stand in for the request's own, if they were read apart from it.
    """
    with context.database.read() as connection, np.errstate(all="ignore"):
        resolver = Resolver(
            connection, context.settings, request.date, request.max_age_days, pinned=purpose.pinned
        )
        usual = resolved_model(resolver, request.model) if request.model else None
        benchmark = resolver.loaded(request.benchmark) if request.benchmark else None
        dynamics = resolved_dynamics(resolver, request.hull_white, request.spread_factor)
        book = load_book(connection, request, items, context.settings)
        has_terms, chosen = book.sound, choose_models(resolver, request, book, usual)
        models_differ = bool(request.model_by) or book.own_models is not None
        if request.quotes:
            may_lack = (chosen.of_item != NO_MODEL) & (
                models_differ or bool(request.positions) or purpose.may_lack_quotes
            )
            add_quotes(connection, request, book, required=~may_lack)
        fixings = add_fixings(connection, request, book)
    if request.holidays:
        batch = replace(book.positions.batch, own_business_days=with_holidays(request.holidays))
        book.positions = book.positions._replace(batch=batch)
    if benchmark:
        require_kind(benchmark.model, RATE_KINDS, "benchmark")

    warnings = (items.warnings if items else []) + (
        [] if purpose.is_part else _idle_shifts(request, book)
    )
    asked = request.instructions(dynamics)
    shared = Shared(request, asked, benchmark, warnings, models_differ, fixings, purpose.measures)
    families = shared.families(chosen)
    book.positions = book.positions._replace(members=families.members)
    described = partial(_described, request, book, chosen, has_terms)
    book.names |= {name: described(name) for name in request.include if name != "id"}
    book.names |= chosen.names() if models_differ else {}
    # A model's currency fails the bonds of any other, so those never reach a total.
    has_currency = any(one.loaded.currency for one in chosen.models) or bool(
        benchmark and benchmark.currency
    )
    one_total = not (
        has_currency
        or models_differ
        or request.positions
        or request.totals_by
        or purpose.by_currency
    )
    totals = _totals(request, book, described, purpose, one_total=one_total)
    costliest = max(families.instructions(), key=_grid_size, default=asked)
    names = [measure.name for measure in _measures(families)]
    edges = _edges(book, costliest, names, purpose.repricings, context.settings)
    return Pricing(
        book,
        families,
        edges,
        totals,
        _provenance(request, resolver, dynamics) | book.provenance,
        shared,
        chosen,
    )


def _measures(families: Families) -> list[Measure]:
    """Those that some family gives."""
    priced = (family for family in families.families if isinstance(family, Family))
    return list({m.name: m for family in priced for m in family.measures}.values())


def _provenance(
    request: PriceRequest, resolver: Resolver, dynamics: ExerciseDynamics
) -> dict[str, Any]:
    based = resolver.record(request.benchmark)
    own = {"benchmark": based.id if based else None, "revision": None}
    named = {
        field: used.model_dump(exclude_none=True)
        for field, used in dynamics._asdict().items()
        if used != getattr(request, field)
    }
    return resolver.provenance(request.model) | own | named


def _described(
    request: PriceRequest, book: Book, chosen: ItemModels, has_terms: Bools, name: str
) -> Labels:
    """A term, a label or a grouping, by item."""
    if name == "model_name":
        return chosen.names()[name]
    batch, today = book.positions.batch, request.date.toordinal()
    return only_where(has_terms, described_on(batch, name, today))


def _idle_shifts(request: PriceRequest, book: Book) -> list[Notice]:
    """A mistyped label would otherwise show as a scenario that does no harm."""
    return [
        Notice(
            code="scenario_unmatched",
            message=f"in {scenario.name}, no bond has {json.dumps(rule.wanted_labels())[:200]}",
        )
        for scenario in request.scenarios
        for rule in scenario.spread_shifts
        if not rule.labelled(book.positions.batch).any()
    ][:10]


def _totals(
    request: PriceRequest,
    book: Book,
    described: Callable[[str], Labels],
    purpose: Purpose,
    *,
    one_total: bool,
) -> Totals | None:
    """Several currencies get a total each, unless the request asks for `one_total`."""
    if (notionals := book.positions.notionals) is None:
        if request.totals_by:
            detail = "totals_by needs positions, or items with a notional"
            raise Invalid("invalid_request", detail, field="totals_by")
        return None
    currencies, labels = described("currency"), [*request.totals_by]
    held = set(currencies[np.isfinite(notionals) & book.sound].tolist())
    if one_total:
        one_currency(held)
    elif len(held) > 1 or purpose.by_currency:
        labels.append("currency")
    declared = MEASURES | {measure.name: measure for measure in purpose.measures}
    return Totals(notionals, currencies, {label: described(label) for label in labels}, declared)


def _grid_size(asked: Instructions) -> tuple[bool, int]:
    return bool(asked.spread_factor), asked.hull_white.refinement if asked.hull_white else 0


def _edges(
    book: Book, request: Instructions, measures: list[str], repricings: int, settings: Settings
) -> list[int]:
    """Where slices start and stop. Too long a bond fails, and too much work is refused."""
    batch = book.positions.batch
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
