"""Mark each stretch of each holding at both ends, and total the parts of its profit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels, only_where
from app.core.instruments.bonds.selection import require_labels
from app.core.numerics.arrays import Bools, Floats
from app.core.portfolio.attribution import PARTS
from app.core.portfolio.tally import MIXED
from app.core.portfolio.totals import Totals, described_on
from app.core.pricing.declaration import Declared
from app.core.pricing.results import Priced, Results
from app.core.schema import Fields
from app.core.ticket import checkpoint
from app.services.context import Context
from app.services.market.fixings import fixing_revisions, load_fixings
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.portfolio.attribution.holdings import ClosedBook, Held
from app.services.portfolio.attribution.marking import Day, marked_on
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.portfolio.attribution.sums import Sums
from app.services.portfolio.attribution.timeline import holdings_of

_SLICE_ITEMS = 1000


@dataclass
class Attribution:
    results: Results
    provenance: Mapping[str, object]
    measures: list[Declared[Any]]
    labels = ()

    def slices(self) -> Iterator[Results]:
        yield self.results

    def summary(self) -> Mapping[str, object]:
        return {"failed": len(self.results.failures), **self.provenance}


class _Explained(NamedTuple):
    results: Results
    held: Held
    totals: Totals
    days: list[tuple[int, Provenance]]


def attribute(
    context: Context, request: AttributionRequest, closes: Mapping[str, ClosedBook]
) -> Attribution:
    """`closes` has the books of `start_run` and `end_run`, under `start` and `end`."""
    if request.start == request.end and len(closes) == 2:
        detail = "the two runs have one date: see their changes"
        raise Invalid("invalid_request", detail, field="end_run")
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        book = _explained(snapshot, request, closes)
        require_labels(book.held.batch, request.include, "include")
        require_labels(book.held.batch, request.totals_by, "totals_by")
        other = _explained(snapshot, request.of_versus(), {}) if request.versus else None
        if snapshot.has_read_bonds:
            book.held.provenance["bonds_revision"] = snapshot.bonds.revision
    versus = other.totals.tally() if other else None
    if other and versus:
        book.held.provenance["versus_revision"] = other.held.provenance["positions_revision"]
        currencies = {book.totals.tally().currencies[0], versus.currencies[0]} - {None}
        if len(currencies) > 1 or MIXED in currencies:
            detail = "the two books are not in one currency: give reporting_currency and fx"
            raise Invalid("currency_mismatch", detail, field="versus")
    benchmarks, models = dict[str, str | None](), defaultdict[str, Fields](dict)
    for day, marks in sorted([*book.days, *(other.days if other else ())], key=itemgetter(0)):
        benchmarks.setdefault(iso(day), marks["benchmark"])
        models[iso(day)] |= marks["models"]
    stated: Fields = {
        "start": request.start,
        "end": request.end,
        "benchmarks": benchmarks,
        "models": dict(models),
    }
    if request.trades:
        stated["trades_revision"] = book.held.trades_revision
    summary = {**stated, **book.held.provenance, **book.totals.summary(versus)}
    return Attribution(book.results, summary, [PARTS[name] for name in request.parts])


def _explained(
    snapshot: Snapshot, request: AttributionRequest, closes: Mapping[str, ClosedBook]
) -> _Explained:
    start, end = request.start.toordinal(), request.end.toordinal()
    held = holdings_of(snapshot, request, closes)
    if revisions := fixing_revisions(snapshot, held.batch, request.fixings_revisions):
        held.provenance["fixings_revisions"] = revisions
    fixings = load_fixings(snapshot, held.batch, revisions, start, end)
    sums, wanted, used = Sums(held, request), held.marked_rows(start, end), []
    first, last = np.full((2, held.items.count), np.nan)
    for chosen, asked in _by_curve(request, held):
        closed = {
            getattr(request, name).toordinal(): close
            if asked is request
            else close._replace(benchmark=asked.benchmark)
            for name, close in closes.items()
        }
        days = {
            day: marked_on(snapshot, asked, held, day, rows[chosen[rows]], fixings, closed.get(day))
            for day, rows in wanted.items()
        }
        _add_up(sums, held, days, chosen)
        first[chosen], last[chosen] = days[start].dirty[chosen], days[end].dirty[chosen]
        used += [(day, marks.provenance) for day, marks in days.items()]
    rates = _exchange_rates(snapshot, request, held)
    priced = sums.priced(first, last)

    def described(name: str) -> Labels:
        return only_where(held.has_terms, described_on(held.batch, name, start))

    currencies, labels = described("currency"), [*request.totals_by]
    if len(set(currencies[priced.places].tolist())) > 1:
        labels.append("currency")
    totals = Totals(held.first, currencies, {label: described(label) for label in labels}, PARTS)
    names = {"id": held.book.names["id"]} if "id" in held.book.names else {}
    names |= {name: described(name) for name in request.include if name != "id"}
    if rates:
        totals.report_in(str(request.reporting_currency), rates[1])
        names["fx_rate"] = only_where(held.book.sound, rates[1].astype(object))
    totals.add(_with_fx(priced, *rates) if rates else priced, 0)
    results = Results(
        held.items.count, [priced] if len(priced.places) else [], held.book.failed, names
    )
    return _Explained(results, held, totals, used)


def _by_curve(
    request: AttributionRequest, held: Held
) -> Iterator[tuple[Bools, AttributionRequest]]:
    """The bonds of each benchmark, with the request that has it."""
    currencies, curves = held.batch.label("currency"), request.benchmark_by_currency
    yield ~np.isin(currencies, list(curves)), request
    for currency, curve in curves.items():
        if (chosen := currencies == currency).any():
            yield chosen, request.model_copy(update={"benchmark": curve})


def _add_up(sums: Sums, held: Held, days: Mapping[int, Day], chosen: Bools) -> None:
    for (first, last), holdings in held.stretches.items():
        rows, notionals = map(np.concatenate, zip(*holdings, strict=True))
        rows, notionals = rows[chosen[rows]], notionals[chosen[rows]]
        for at in range(0, len(rows), _SLICE_ITEMS):
            checkpoint()
            span = slice(at, at + _SLICE_ITEMS)
            sums.add_stretch(days[first], days[last], rows[span], notionals[span])
    for day, dealt in held.dealt.items():
        sums.add_trades(days[day], dealt)


def _exchange_rates(snapshot: Snapshot, request: AttributionRequest, held: Held) -> list[Floats]:
    """At both ends, if there is a reporting currency. A bond that lacks one fails."""
    if not request.reporting_currency:
        return []
    age, currencies, found = request.max_age_days, held.batch.label("currency"), []
    exchange = request.exchange(
        snapshot, request.start.toordinal() - age, request.end.toordinal(), held.provenance
    )
    for date in (request.start, request.end):
        found.append(rates := exchange.rates_on(date.toordinal(), currencies, age))
        for currency in set(currencies[np.isnan(rates)].tolist()):
            held.fail(currencies == currency, exchange.lacks(currency, date, age))
    return found


def _with_fx(priced: Priced, before: Floats, after: Floats) -> Priced:
    """For totals that are converted at the end's rates, though the start's value is at its own."""
    columns: dict[str, Any] = priced.columns
    value = columns["start_value"] * (ratio := (before / after)[priced.places])
    fx = columns["start_value"] - value
    changed = {"start_notional": columns["start_notional"] * ratio, "start_value": value}
    return replace(priced, columns=columns | changed | {"total": columns["total"] + fx, "fx": fx})
