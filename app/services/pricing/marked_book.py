"""A book with what each of its bonds is marked by. Prices, checks, profit and risk start here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels, only_where
from app.core.models.dynamics import ExerciseDynamics
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.numerics.arrays import Bools, Floats
from app.core.portfolio.totals import described_on
from app.core.pricing.coupons import Fixings
from app.core.pricing.request import Quote
from app.core.pricing.results import Flagged
from app.services.market.fixings import fixing_revisions, load_fixings, require_pinned_fixings
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.models.dynamics import resolved_dynamics
from app.services.models.resolver import AsPinned, Loaded, Resolver
from app.services.pricing.book import Book
from app.services.pricing.item_models import (
    NO_MODEL,
    ItemModels,
    choose_models,
    lacking_models,
    resolved_model,
)
from app.services.pricing.request import PriceRequest
from app.services.pricing.sources import PriceSources, add_prices


@dataclass
class MarkedBook:
    """An item is marked at its quote if it has one, and otherwise on its model."""

    request: PriceRequest
    book: Book
    has_terms: Bools
    """Whether each item's bond could be read, even if the item then failed."""
    models: ItemModels
    sources: PriceSources
    benchmark: Loaded | None
    dynamics: ExerciseDynamics
    fixings: Fixings
    provenance: Provenance
    fx_rates: Floats | None
    """Of each item, if there is a reporting currency."""

    @property
    def models_differ(self) -> bool:
        """Whether items can have different models. A fault of one then fails only its items."""
        return bool(self.request.model_by) or self.book.item_models is not None

    def described(self, name: str) -> Labels:
        """A term, a label or a grouping, by item."""
        if name == "model_name":
            return self.models.names()[name]
        if name == "price_source":
            return only_where(self.book.sound, self.sources.of_item)
        today = self.request.date.toordinal()
        return only_where(self.has_terms, described_on(self.book.batch, name, today))


def mark_book(
    snapshot: Snapshot,
    request: PriceRequest,
    load: Callable[[], Book],
    pinned: AsPinned | None = None,
    *,
    is_held: bool = False,
) -> MarkedBook:
    """The request's own models are checked before `load` reads a book that may be large.

    The bonds of a book that `is_held`, as those of `positions` are, may lack quotes.
    """
    pinned = request.pinned_models() or pinned
    resolver = snapshot.models_on(request.date, request.max_age_days, pinned)
    usual = resolved_model(resolver, request.model) if request.model else None
    benchmark = resolver.loaded(request.benchmark) if request.benchmark else None
    if benchmark:
        require_kind(benchmark.model, RATE_KINDS, "benchmark")
    dynamics = resolved_dynamics(resolver, request.hull_white, request.spread_factor)

    book = load()
    has_terms, models = book.sound, choose_models(resolver, request, book, usual)
    sources = add_prices(snapshot, request, book)
    _require_marks(resolver, request, book, models, is_held or bool(request.positions))
    fixings = _fixings(snapshot, request, book)
    fx_rates = _fx_rates(snapshot, request, book) if request.reporting_currency else None
    provenance = _models_used(request, resolver, dynamics) | book.provenance
    if snapshot.has_read_bonds:
        provenance["bonds_revision"] = snapshot.bonds.revision
    return MarkedBook(
        request,
        book,
        has_terms,
        models,
        sources,
        benchmark,
        dynamics,
        fixings,
        provenance,
        fx_rates,
    )


def _require_marks(
    resolver: Resolver, request: PriceRequest, book: Book, models: ItemModels, is_held: bool
) -> None:
    """Fail the items that have nothing to be marked by.

    With `quotes`, the request's one model stands in for a missing quote only in a book.
    """
    is_quoted, has_model = book.positions.quote_kinds != Quote.NONE, models.of_item != NO_MODEL
    if request.model_by and len(rows := (book.sound & ~has_model & ~book.defaulted).nonzero()[0]):
        lacking = lacking_models(resolver, book, request, rows)
        book.failed.update({row: lacking[row] for row in rows[~is_quoted[rows]].tolist()})
        message = "model_by found no model for it, so it has only the measures of its quote"
        book.warnings.append(Flagged(rows[is_quoted[rows]], "no_model", message))
    if request.quote_histories:
        may_lack = np.full(len(book), is_held or bool(request.model_by))
        if book.item_models is not None:
            may_lack |= book.item_models.astype(bool)
        named = " or ".join(request.quote_histories)
        detail = f"{named} has no quote for this bond on {request.date}"
        rows = (book.sound & ~is_quoted & ~(may_lack & has_model)).nonzero()[0]
        book.failed.update(
            dict.fromkeys(rows.tolist(), Invalid("no_quote", detail, field="quotes"))
        )


def _fx_rates(snapshot: Snapshot, request: PriceRequest, book: Book) -> Floats:
    """An item that has none fails."""
    today, age, currencies = (
        request.date.toordinal(),
        request.max_age_days,
        book.batch.label("currency"),
    )
    exchange = request.exchange(snapshot, today - age, today, book.provenance)
    rates = exchange.rates_on(today, currencies, age)
    for row in (np.isnan(rates) & book.sound).nonzero()[0].tolist():
        book.failed[row] = exchange.lacks(currencies[row], request.date, age)
    return rates


def _fixings(snapshot: Snapshot, request: PriceRequest, book: Book) -> Fixings:
    """Those of its floaters. The reply then names their revisions."""
    require_pinned_fixings(snapshot, request.fixings_revisions)
    if "floating_index" not in book.batch.labels:
        return {}
    floaters = book.batch.take((book.sound & book.batch.floats).nonzero()[0])
    revisions = fixing_revisions(snapshot, floaters, request.fixings_revisions)
    if len(floaters):
        book.provenance["fixings_revisions"] = revisions
    first = min(request.date, request.settlement or request.date).toordinal()
    return load_fixings(snapshot, floaters, revisions, first, request.date.toordinal())


def _models_used(
    request: PriceRequest, resolver: Resolver, dynamics: ExerciseDynamics
) -> Provenance:
    benchmark = resolver.record(request.benchmark)
    used = Provenance(benchmark=benchmark.id if benchmark else None, revision=None)
    used = cast(Provenance, resolver.provenance(request.model)) | used
    if dynamics.hull_white and dynamics.hull_white != request.hull_white:
        used["hull_white"] = dynamics.hull_white.model_dump(exclude_none=True)
    if dynamics.spread_factor and dynamics.spread_factor != request.spread_factor:
        used["spread_factor"] = dynamics.spread_factor.model_dump(exclude_none=True)
    return used
