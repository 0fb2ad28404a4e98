"""Value at risk and expected shortfall, from stored histories of curves and spreads."""

import datetime as dt
from functools import partial, reduce
from typing import Annotated, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from app.core.calibration.shared.market import Basis, Market, Yields
from app.core.calibration.shared.request import Inputs
from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.estimation.panel import Panel
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.selection import ByLabel
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.numerics.arrays import Ints
from app.core.portfolio.tally import Total
from app.core.portfolio.value_at_risk import Changes, PastMoves, SpreadChanges, tail_of, tail_size
from app.core.pricing.declaration import Failure
from app.core.pricing.measures import Measure
from app.core.schema import Count, Date, Fields, Flag, Frozen, Label, Name, Notice
from app.formats.items.bonds import Version
from app.services.context import Context
from app.services.histories.kinds.yields import YIELDS
from app.services.market.panels import history_from, window
from app.services.market.provenance import Stated
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import find_state, load_all, one_currency
from app.services.pricing.book import load_book
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import Pricing, Purpose, pricing_of
from app.services.pricing.request import PriceRequest
from app.store import models

_USUAL_MOVES = 250
_MOST_MOVES = 10_000
_USUAL_GAP_DAYS = 5
_SHOWN_FAILURES = 100
_NO_SPREAD = Failure("no_spread", "no spread gives this price")


class SpreadHistory(ByLabel):
    """For the bonds that have these labels; with none, for all."""

    spreads: Name
    """A yield history with `basis=spread`."""
    in_proportion: Flag = False
    """Move each bond's spread by the history's relative change, and not by as many bp."""


class Past(Frozen):
    yields: Name | None = None
    """A history of par or zero yields."""
    curve: Label | None = None
    """In its place: a default-free model's name or id. Its states are read at `key_rate_tenors`."""
    spreads: Annotated[tuple[SpreadHistory, ...], Field(max_length=100)] = ()
    """A bond follows the first whose labels it has."""
    start: Date | None = None
    """By default, the last 250 moves are taken."""
    end: Date | None = None
    """The request's date by default."""
    horizon: Annotated[Count, Field(ge=1, le=250)] = 1
    """How many of the histories' dates a move spans. Longer moves overlap."""
    revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of the histories, by name; the latest by default."""
    curves: Annotated[tuple[Label, ...], Field(max_length=_MOST_MOVES + 1)] | None = None
    """As a reply states them. `curve` then means these models, and no others."""

    @model_validator(mode="after")
    def _one_source_of_rates(self) -> Self:
        if (self.yields is None) == (self.curve is None):
            raise ValueError("give either yields or curve")
        if unused := sorted(
            self.revisions.keys() - {self.yields, *(s.spreads for s in self.spreads)}
        ):
            raise ValueError(f"revisions names {listed(unused)}, which yields and spreads do not")
        if self.curves and not self.curve:
            raise ValueError("curves needs curve")
        return self


class HistoricalRequest(PriceRequest):
    """A price request for `positions`, or for `items` with notionals, and the past to try it on."""

    history: Past
    confidence: Annotated[float, Strict(), Field(ge=0.5, lt=1)] = 0.99
    default_free: ByLabel = ByLabel.model_construct(convention=GOVERNMENTS)
    """The bonds whose spreads do not move. By default, those with a government's convention."""

    @model_validator(mode="after")
    def _can_be_revalued(self) -> Self:
        for name in ("measures", "scenarios", "include", "bonds"):
            if getattr(self, name):
                raise ValueError(f"{name} has no use here")
        if self.items == [] or any(item.get("notional") is None for item in self.items or ()):
            raise ValueError("give items, each with a notional")
        if not (self.model or self.model_by or self.benchmark):
            raise ValueError("give benchmark, or a model: the moves are of its curve")
        if not self.default_free.wanted_labels():
            raise ValueError("default_free needs a label")
        return self


class TailRisk(Frozen):
    """In currency, with losses positive. Null if a bond has no spread, or currencies are mixed."""

    items: int
    failed: int
    currency: str | None
    market_value: float | None
    value_at_risk: float | None
    expected_shortfall: float | None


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
    curves: list[str] | None = None
    """The ids of the models that `history.curve` found."""
    warnings: list[Notice]


class _Reader:
    def __init__(self, snapshot: Snapshot, request: HistoricalRequest) -> None:
        self._snapshot, self._request = snapshot, request
        self._end = request.history.end or request.date
        self.revisions: dict[str, int] = {}
        self.curves: list[str] | None = None
        self.currency: str | None = None

    def levels(self, name: str, *bases: Basis) -> Yields:
        history, connection = self._request.history, self._snapshot.connection
        summary = self._snapshot.history(YIELDS, name, history.revisions.get(name))
        view = window(self._snapshot, YIELDS, summary, Inputs(history.start, self._end, {}))
        if not history.start:
            recent = YIELDS.storage.days(connection, view, 8 * _USUAL_MOVES, latest=True)
            view = view._replace(first=recent[-1])
        self.revisions[name] = summary.revision
        self.currency = one_currency([self.currency, summary.currency])
        stored = history_from(summary, YIELDS.storage.by_day(connection, view))
        return Market({"history": stored}).yields("history", bases).zero_rates("daily", None)

    def states(self, ref: str) -> Yields:
        history, connection = self._request.history, self._snapshot.connection
        refs, tenors = history.curves or [ref], np.array(self._request.key_rate_tenors)
        find_state(connection, refs[0], self._end)
        first = (history.start or dt.date.min).toordinal()
        found = models.states_named(connection, refs, first, self._end.toordinal())
        days = list(found)[0 if history.start else -8 * _USUAL_MOVES :][-_MOST_MOVES - 1 :]
        self.curves = list(dict.fromkeys(found[day].id for day in days))
        curves = load_all(connection, [found[day] for day in days])
        for curve in curves:
            require_kind(curve.model, RATE_KINDS, "history.curve")
        self.currency = one_currency(curve.currency for curve in curves)
        values = np.array([curve.model.yields(tenors) for curve in curves])
        return Yields(
            tenors, Panel(np.array(days, np.int64), values.reshape(len(days), len(tenors)))
        )


def _changes(levels: Yields, days: Ints, horizon: int, in_proportion: bool = False) -> Changes:
    values = levels.panel.values[levels.panel.days.searchsorted(days)]
    before, after = values[:-horizon], values[horizon:]
    if in_proportion and (values <= 0).any():
        raise Invalid(
            "invalid_request", "in_proportion needs spreads above zero", field="history.spreads"
        )
    return Changes(levels.tenors, after / before - 1 if in_proportion else after - before)


def _past_moves(reader: _Reader, request: HistoricalRequest) -> tuple[PastMoves, list[Notice]]:
    history, horizon = request.history, request.history.horizon
    rates = (
        reader.levels(history.yields, "par", "zero")
        if history.yields
        else reader.states(str(history.curve))
    )
    spreads = [reader.levels(rule.spreads, "spread") for rule in history.spreads]
    days = reduce(np.intersect1d, [history_of.panel.days for history_of in (rates, *spreads)])
    days = days if history.start else days[-_USUAL_MOVES - horizon :]
    count = len(days) - horizon
    if count > _MOST_MOVES:
        raise Invalid(
            "invalid_request",
            f"{count:,} moves are more than {_MOST_MOVES:,}",
            field="history.start",
        )
    if count < 1 or tail_size(count, request.confidence) < 1:
        detail = (
            f"the histories share {len(days)} dates, and a confidence of {request.confidence:g} "
            f"needs {round(1 / (1 - request.confidence))} moves"
        )
        raise Invalid("too_few_observations", detail, field="history")
    rules = [
        SpreadChanges(rule, _changes(levels, days, horizon, rule.in_proportion), rule.in_proportion)
        for rule, levels in zip(history.spreads, spreads, strict=True)
    ]
    moves = PastMoves(
        list(map(iso, days[horizon:].tolist())),
        _changes(rates, days, horizon),
        rules,
        request.default_free,
    )
    for changes in (moves.rates, *(rule.changes for rule in rules)):
        if not (seen := np.isfinite(changes.values).any(axis=1)).all():
            detail = f"no tenor is on both dates of the move to {moves.dates[int(seen.argmin())]}"
            raise Invalid("no_data", detail, field="history")
    warnings = []
    if gaps := int((np.diff(days) > _USUAL_GAP_DAYS).sum()):
        message = f"{gaps} of the steps between the histories' dates are longer than a long weekend"
        warnings.append(Notice(code="history_gaps", message=message))
    if (age := (history.end or request.date).toordinal() - days[-1]) > request.max_age_days:
        warnings.append(Notice(code="history_gaps", message=f"the last move is {age} days old"))
    return moves, warnings


def revalue(context: Context, request: HistoricalRequest) -> ValueAtRisk:
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        reader = _Reader(snapshot, request)
        moves, warnings = _past_moves(reader, request)
        marked = mark_book(snapshot, request, partial(load_book, snapshot, request))
    request.check_labels(marked.book.batch)
    measure = Measure(
        "profits", "", "per 100", moves.profits, dict[str, float], failure=_NO_SPREAD, additive=True
    )
    pricing = pricing_of(marked, context.settings, Purpose([measure], len(moves.dates) + 5))
    batch = marked.book.batch.take(marked.book.sound.nonzero()[0])
    one_currency([reader.currency, *set(batch.label("currency").tolist())])
    if (still := (moves.rule_of(batch) < 0) & ~request.default_free.labelled(batch)).any():
        message = (
            f"{still.sum():,} bonds follow no history in spreads, so only their rate risk counts"
        )
        warnings.append(Notice(code="spreads_held", message=message))
    failures, codes = _run(pricing)
    if codes:
        warnings.append(
            Notice(code="price_warnings", message=f"some prices warn of {listed(sorted(codes))}")
        )

    def risk(total: Total) -> TailRisk:
        figures = {name: total.get(name) for name in TailRisk.model_fields}
        if isinstance(profits := total.get("profits"), dict):
            figures |= tail_of(np.array(list(profits.values())), request.confidence)._asdict()
        return TailRisk.model_validate(figures)

    if not pricing.totals:
        raise Invalid("no_data", "the book is empty", field="positions")
    totals = pricing.totals.summary()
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
