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
from app.core.numerics.arrays import Bools, Ints
from app.core.portfolio.totals import described_on
from app.core.pricing.coupons import Fixings
from app.core.pricing.request import Quote
from app.core.pricing.results import Flagged
from app.services.histories.kinds.quotes import QUOTES
from app.services.market.fixings import fixing_revisions, load_fixings, require_pinned_fixings
from app.services.market.provenance import Provenance
from app.services.market.quotes import clean_prices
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


@dataclass
class MarkedBook:
    """An item is marked at its quote if it has one, and otherwise on its model."""

    request: PriceRequest
    book: Book
    has_terms: Bools
    """Whether each item's bond could be read, even if the item then failed."""
    models: ItemModels
    benchmark: Loaded | None
    dynamics: ExerciseDynamics
    fixings: Fixings
    provenance: Provenance

    @property
    def models_differ(self) -> bool:
        """Whether items can have different models. A fault of one then fails only its items."""
        return bool(self.request.model_by) or self.book.item_models is not None

    def described(self, name: str) -> Labels:
        """A term, a label or a grouping, by item."""
        if name == "model_name":
            return self.models.names()[name]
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
    if request.quotes:
        _add_quotes(snapshot, request, book)
    _require_marks(resolver, request, book, models, is_held or bool(request.positions))
    fixings = _fixings(snapshot, request, book)
    provenance = _models_used(request, resolver, dynamics) | book.provenance
    if snapshot.has_read_bonds:
        provenance["bonds_revision"] = snapshot.bonds.revision
    return MarkedBook(request, book, has_terms, models, benchmark, dynamics, fixings, provenance)


def _add_quotes(snapshot: Snapshot, request: PriceRequest, book: Book) -> None:
    """Give each item without a quote its stored one."""
    summary = snapshot.history(QUOTES, str(request.quotes), request.revision)
    book.provenance["revision"] = summary.revision
    kinds, quotes, ids = book.positions.quote_kinds, book.positions.quotes, book.batch.label("id")
    today, wanted = request.date.toordinal(), (kinds == Quote.NONE) & book.sound & ids.astype(bool)
    for revision, rows in _by_revision(snapshot, book, wanted).items():
        named = ids[rows].tolist()
        stored = clean_prices(snapshot.bonds.at(revision), summary.view().on(today), set(named))
        prices = np.array([stored.get((today, bond)) for bond in named], float)
        is_found = np.isfinite(prices)
        kinds[rows[is_found]], quotes[rows[is_found]] = Quote.CLEAN_PRICE, prices[is_found]


def _by_revision(snapshot: Snapshot, book: Book, wanted: Bools) -> dict[int, Ints]:
    """The wanted items, by the revision whose aliases they go by. An old version keeps its own."""
    if not wanted.any():
        return {}
    revisions = np.full(len(book), snapshot.bonds.revision)
    if (pinned := book.pinned_rows) is not None:
        ids, versions = (book.names[name][pinned].tolist() for name in ("id", "bond_version"))
        revisions[pinned] = snapshot.bonds.revisions_of(ids, versions)
    distinct = np.unique(revisions[wanted]).tolist()
    return {revision: (wanted & (revisions == revision)).nonzero()[0] for revision in distinct}


def _require_marks(
    resolver: Resolver, request: PriceRequest, book: Book, models: ItemModels, is_held: bool
) -> None:
    """Fail the items that have nothing to be marked by.

    With `quotes`, the request's one model stands in for a missing quote only in a book.
    """
    is_quoted, has_model = book.positions.quote_kinds != Quote.NONE, models.of_item != NO_MODEL
    if request.model_by and len(rows := (book.sound & ~has_model).nonzero()[0]):
        lacking = lacking_models(resolver, book, request, rows)
        book.failed.update({row: lacking[row] for row in rows[~is_quoted[rows]].tolist()})
        message = "model_by found no model for it, so it has only the measures of its quote"
        book.warnings.append(Flagged(rows[is_quoted[rows]], "no_model", message))
    if request.quotes:
        may_lack = np.full(len(book), is_held or bool(request.model_by))
        if book.item_models is not None:
            may_lack |= book.item_models.astype(bool)
        detail = f"{request.quotes} has no quote for this bond on {request.date}"
        rows = (book.sound & ~is_quoted & ~(may_lack & has_model)).nonzero()[0]
        book.failed.update(
            dict.fromkeys(rows.tolist(), Invalid("no_quote", detail, field="quotes"))
        )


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
