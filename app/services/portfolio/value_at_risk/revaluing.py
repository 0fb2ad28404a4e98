"""Revalue a book under each past move, and give the tail of its profits."""

from functools import partial

import numpy as np

from app.core.errors import Invalid, listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.portfolio.tally import Total
from app.core.portfolio.value_at_risk import (
    tail_of,
)
from app.core.pricing.declaration import Failure
from app.core.pricing.measures import Measure
from app.core.schema import Fields, Frozen, Notice
from app.services.context import Context
from app.services.market.provenance import Stated
from app.services.market.snapshot import Snapshot
from app.services.portfolio.value_at_risk.moves import Reader, past_moves
from app.services.portfolio.value_at_risk.request import HistoricalRequest
from app.services.pricing.book import load_book
from app.services.pricing.marked_book import MarkedBook, mark_book
from app.services.pricing.prices import Pricing, Purpose, mark_versus, pricing_of, tally_of

_SHOWN_FAILURES = 100
_NO_SPREAD = Failure("no_spread", "no spread gives this price")


class Tail(Frozen):
    """In currency, with losses positive. Null if a bond has no spread, or currencies are mixed."""

    items: int
    failed: int
    currency: str | None
    market_value: float | None
    value_at_risk: float | None
    expected_shortfall: float | None


class TailRisk(Tail):
    versus: Tail | None = None
    """Of the book in `versus`, scaled to this one's value."""
    tracking_error: float | None = None
    """The standard deviation of the difference between their profits, over one move."""


class ItemFailure(Frozen):
    id: str | None
    error: Fields


class ValueAtRisk(TailRisk, Stated):
    confidence: float
    profits: dict[str, float] | None
    """By the date on which each move ended."""
    totals_by: dict[str, dict[str, TailRisk]] | None
    """Each group on its own, so they do not add up to the whole."""
    failures: list[ItemFailure]
    """The first 100 items that could not be revalued."""
    revisions: dict[str, int]
    """The revision of each history that the moves came from."""
    history_quotes_revisions: dict[str, int] | None = None
    """For `history.quotes_revisions`."""
    curves: list[str] | None = None
    """The ids of the models that `history.curve` found."""
    warnings: list[Notice]


def revalue(context: Context, request: HistoricalRequest) -> ValueAtRisk:
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        marked = mark_book(snapshot, request, partial(load_book, snapshot, request))
        request.check_labels(marked.book.batch)
        other, reader = mark_versus(snapshot, marked), Reader(snapshot, request)
        moves, warnings = past_moves(snapshot, reader, marked, _bonds_of(marked, other))
    measure = Measure(
        "profits",
        "",
        "per 100",
        moves.profits,
        dict[str, float],
        failure=_NO_SPREAD,
        additive=True,
        when_flat=moves.profits_when_flat,
    )
    purpose = Purpose([measure], len(moves.dates) + 5)
    pricing = pricing_of(marked, context.settings, purpose)
    pricing.versus = tally_of(other, context.settings, purpose) if other else None
    failures, codes = _run(pricing)
    if codes:
        warnings.append(
            Notice(code="price_warnings", message=f"some prices warn of {listed(sorted(codes))}")
        )

    def tail(total: Total) -> Fields:
        figures = {name: total.get(name) for name in Tail.model_fields}
        if profits := total.get("profits"):
            figures |= tail_of(np.array(list(profits.values())), request.confidence)._asdict()
        return figures

    def risk(total: Total) -> TailRisk:
        figures = tail(total)
        if "versus" in total:
            figures["versus"] = tail(total["versus"])
            if active := total["active"].get("profits"):
                figures["tracking_error"] = float(np.std(list(active.values()), ddof=1))
        return TailRisk.model_validate(figures)

    if not pricing.totals:
        raise Invalid("no_data", "the book is empty", field="positions")
    totals = pricing.summed()
    by = {
        label: {value: risk(total) for value, total in groups.items()}
        for label, groups in totals.get("totals_by", {}).items()
    }
    return ValueAtRisk(
        **dict(risk(totals["totals"])),
        **marked.provenance,
        curves=reader.curves,
        confidence=request.confidence,
        profits=totals["totals"].get("profits") or None,
        totals_by=by or None,
        failures=failures[:_SHOWN_FAILURES],
        revisions=reader.revisions,
        history_quotes_revisions=reader.quotes_revisions or None,
        warnings=warnings,
    )


def _run(pricing: Pricing) -> tuple[list[ItemFailure], set[str]]:
    """The failures, and the codes of the warnings."""
    failures, codes = [], set[str]()
    for results in pricing.slices():
        codes.update(one.code for one in results.warnings())
        failures += [
            ItemFailure(
                id=results.names["id"][place] if "id" in results.names else None,
                error=why.document(),
            )
            for place, why in sorted(results.problems().items())
        ]
    return failures, codes


def _bonds_of(marked: MarkedBook, other: MarkedBook | None) -> BondBatch:
    """The sound ones of both books."""
    batch = marked.book.batch.take(marked.book.sound.nonzero()[0])
    if other is None:
        return batch
    is_new = ~np.isin(other.book.batch.label("id").astype(str), batch.label("id").astype(str))
    return batch.followed_by(other.book.batch.take((other.book.sound & is_new).nonzero()[0]))
