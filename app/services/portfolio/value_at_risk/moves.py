"""The past moves of rates, spreads and exchange rates, on the dates that all of them have."""

import datetime as dt
from functools import reduce

import numpy as np

from app.core.calibration.shared.market import Basis, Market, Yields
from app.core.calibration.shared.request import Inputs
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.estimation.panel import Panel
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.given import require_kind
from app.core.models.rate_kinds import RATE_KINDS
from app.core.numerics.arrays import Floats, Ints
from app.core.portfolio.value_at_risk import (
    BondChanges,
    Changes,
    PastMoves,
    SpreadChanges,
    rule_of,
    tail_size,
)
from app.core.schema import Notice
from app.services.histories.kinds.quotes import QUOTES
from app.services.histories.kinds.yields import YIELDS
from app.services.market.panels import history_from, window
from app.services.market.provenance import Provenance
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import find_state, load_all, one_currency
from app.services.portfolio.value_at_risk.quoted_spreads import quoted_changes
from app.services.portfolio.value_at_risk.request import MOST_MOVES, HistoricalRequest
from app.services.pricing.marked_book import MarkedBook
from app.store import models
from app.store.histories import View

_USUAL_MOVES = 250
_USUAL_GAP_DAYS = 5


class Reader:
    def __init__(self, snapshot: Snapshot, request: HistoricalRequest) -> None:
        self._snapshot, self._request = snapshot, request
        self._end = request.history.end or request.date
        self.revisions: dict[str, int] = {}
        self.curves: list[str] | None = None
        self.quotes_revisions: dict[str, int] = {}
        self.currency: str | None = None
        """That of the histories which serve every currency without yields of its own."""

    def levels(self, name: str, *bases: Basis, currency: str | None = None) -> Yields:
        history, connection = self._request.history, self._snapshot.connection
        summary = self._snapshot.history(YIELDS, name, history.revisions.get(name))
        view = window(self._snapshot, YIELDS, summary, Inputs(history.start, self._end, {}))
        if not history.start:
            recent = YIELDS.storage.days(connection, view, 8 * _USUAL_MOVES, latest=True)
            view = view._replace(first=recent[-1])
        self.revisions[name] = summary.revision
        if currency:
            one_currency([currency, summary.currency])
        elif "spread" not in bases or not history.yields_by_currency:
            self.currency = one_currency([self.currency, summary.currency])
        stored = history_from(summary, YIELDS.storage.by_day(connection, view))
        return Market({"history": stored}).yields("history", bases).zero_rates("daily", None)

    def quotes(self, name: str) -> tuple[View, Ints]:
        """With the days that it has."""
        history = self._request.history
        view = self._snapshot.view(
            QUOTES, name, history.quotes_revisions.get(name), "history.quotes_revisions"
        )
        self.quotes_revisions[name] = view.revision
        recent = view._replace(last=self._end.toordinal())
        days = QUOTES.storage.days(self._snapshot.connection, recent, MOST_MOVES + 251, latest=True)
        return view, np.array(sorted(days), np.int64)

    def states(self, ref: str) -> Yields:
        history, connection = self._request.history, self._snapshot.connection
        refs, tenors = history.curves or [ref], np.array(self._request.key_rate_tenors)
        find_state(connection, refs[0], self._end)
        first = (history.start or dt.date.min).toordinal()
        found = models.states_named(connection, refs, first, self._end.toordinal())
        days = list(found)[0 if history.start else -8 * _USUAL_MOVES :][-MOST_MOVES - 1 :]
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


def past_moves(
    snapshot: Snapshot, reader: Reader, marked: MarkedBook, batch: BondBatch
) -> tuple[PastMoves, list[Notice]]:
    """For the bonds in `batch`."""
    request = marked.request
    assert isinstance(request, HistoricalRequest)
    history, horizon = request.history, request.history.horizon
    rates: dict[str | None, Yields] = {
        None: reader.levels(history.yields, "par", "zero")
        if history.yields
        else reader.states(str(history.curve))
    }
    for currency, name in history.yields_by_currency.items():
        rates[currency] = reader.levels(name, "par", "zero", currency=currency)
    spreads = {r.spreads: reader.levels(r.spreads, "spread") for r in history.spreads if r.spreads}
    quotes = {rule.quotes: reader.quotes(rule.quotes) for rule in history.spreads if rule.quotes}
    currencies = set(batch.label("currency").tolist())
    one_currency([reader.currency, *(currencies - rates.keys())])
    dated = [one.panel.days for one in (*rates.values(), *spreads.values())]
    days = _chosen_days(
        request, reduce(np.intersect1d, dated + [days for _, days in quotes.values()])
    )
    dates, warnings = list(map(iso, days[horizon:].tolist())), _gaps(request, days)

    def complete(changes: Changes) -> Changes:
        if not (seen := np.isfinite(changes.values).any(axis=1)).all():
            detail = f"no tenor is on both dates of the move to {dates[int(seen.argmin())]}"
            raise Invalid("no_data", detail, field="history")
        return changes

    rule_by_bond, rules = rule_of(batch, history.spreads, request.default_free), []
    for place, rule in enumerate(history.spreads):
        changes: Changes | BondChanges
        if rule.spreads:
            changes = complete(_changes(spreads[rule.spreads], days, horizon, rule.in_proportion))
        else:
            sources = QuoteSources(
                snapshot, [quotes[str(rule.quotes)][0]], request.fixings_revisions
            )
            bonds = batch.take((rule_by_bond == place).nonzero()[0])
            changes = quoted_changes(marked, sources, bonds, rates, days, rule, warnings)
        rules.append(SpreadChanges(rule, changes, rule.in_proportion))
    if still := int(((rule_by_bond < 0) & ~request.default_free.labelled(batch)).sum()):
        message = f"{still:,} bonds follow no history in spreads, so only their rate risk counts"
        warnings.append(Notice(code="spreads_held", message=message))
    curves = {name: complete(_changes(levels, days, horizon)) for name, levels in rates.items()}
    fx = _fx_growth(snapshot, request, sorted(currencies), days) if request.fx else {}
    return PastMoves(dates, curves, rules, request.default_free, fx), warnings


def _chosen_days(request: HistoricalRequest, days: Ints) -> Ints:
    history, horizon = request.history, request.history.horizon
    days = days if history.start else days[-_USUAL_MOVES - horizon :]
    count = len(days) - horizon
    if count > MOST_MOVES:
        raise Invalid(
            "invalid_request",
            f"{count:,} moves are more than {MOST_MOVES:,}",
            field="history.start",
        )
    if count < 1 or tail_size(count, request.confidence) < 1:
        detail = (
            f"the histories share {len(days)} dates, and a confidence of {request.confidence:g} "
            f"needs {round(1 / (1 - request.confidence))} moves"
        )
        raise Invalid("too_few_observations", detail, field="history")
    return days


def _gaps(request: HistoricalRequest, days: Ints) -> list[Notice]:
    history, warnings = request.history, []
    if gaps := int((np.diff(days) > _USUAL_GAP_DAYS).sum()):
        message = f"{gaps} of the steps between the histories' dates are longer than a long weekend"
        warnings.append(Notice(code="history_gaps", message=message))
    if (age := (history.end or request.date).toordinal() - days[-1]) > request.max_age_days:
        warnings.append(Notice(code="history_gaps", message=f"the last move is {age} days old"))
    return warnings


def _fx_growth(
    snapshot: Snapshot, request: HistoricalRequest, currencies: list[str], days: Ints
) -> dict[str, Floats]:
    """A day without rates, such as a holiday of their publisher's, has the last fresh ones."""
    age, horizon = request.max_age_days, request.history.horizon
    exchange = request.exchange(snapshot, int(days[0]) - age, int(days[-1]), Provenance())
    rates = np.array(
        [exchange.rates_on(day, np.array(currencies, object), age) for day in days.tolist()]
    )
    for day, currency in np.argwhere(np.isnan(rates))[-1:].tolist():
        raise exchange.lacks(currencies[currency], dt.date.fromordinal(days[day]), age)
    return dict(zip(currencies, (rates[horizon:] / rates[:-horizon]).T, strict=True))
