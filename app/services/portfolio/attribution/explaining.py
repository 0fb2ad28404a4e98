"""Mark each stretch of each holding at both ends, and add up the parts of its profit."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.dates.days import iso
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.columns import Columns, only_where
from app.core.instruments.bonds.selection import require_labels
from app.core.numerics.arrays import Floats, Ints
from app.core.portfolio.attribution import PARTS, Calls, profit, received
from app.core.portfolio.tally import Summed
from app.core.portfolio.totals import Totals, described_on
from app.core.pricing.coupons import Fixings
from app.core.pricing.declaration import Declared
from app.core.pricing.request import Setting
from app.core.pricing.results import Column, Flagged, Priced, Results
from app.core.pricing.unknown_index import has_unknown_index, index_level, with_held_index
from app.core.ticket import checkpoint
from app.formats.items.bonds import Items
from app.services.context import Context
from app.services.market.fixings import fixing_revisions, load_fixings
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.portfolio.attribution.holdings import ClosedBook, Held, holdings_of
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.pricing.book import load_book
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import Pricing, Purpose, pricing_of
from app.services.pricing.request import PriceRequest

_SLICE_ITEMS = 1000
_REPEATED_WARNINGS = {
    "not_quoted",
    "calls_unknown",
    "terms_implied",
    "terms_doubtful",
    "other_issuer",
    "beyond_curve",
    "last_period_inferred",
    "convention_assumed",
    "unusual_day_count",
}


@dataclass
class Attribution:
    results: Results
    provenance: Mapping[str, object]
    labels = ()

    @property
    def measures(self) -> list[Declared[Any]]:
        return list(PARTS.values())

    def slices(self) -> Iterator[Results]:
        yield self.results

    def summary(self) -> Mapping[str, object]:
        return {"failed": len(self.results.failures), **self.provenance}


class _Day(NamedTuple):
    setting: Setting
    dirty: Floats
    """By bond; NaN for one that was not wanted, or has no mark."""
    provenance: Provenance


def attribute(
    context: Context, request: AttributionRequest, closes: Mapping[str, ClosedBook]
) -> Attribution:
    """`closes` has the books of `start_run` and `end_run`, under `start` and `end`."""
    start, end = request.start.toordinal(), request.end.toordinal()
    if closes and start == end and len(closes) == 2:
        raise Invalid(
            "invalid_request", "the two runs have one date: see their changes", field="end_run"
        )
    closed = {getattr(request, name).toordinal(): close for name, close in closes.items()}
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        held = holdings_of(snapshot, request, closes)
        require_labels(held.batch, request.include, "include")
        require_labels(held.batch, request.totals_by, "totals_by")
        revisions = fixing_revisions(snapshot, held.batch, request.fixings_revisions)
        fixings = load_fixings(snapshot, held.batch, revisions, start, end)
        days = {
            day: _marked(snapshot, request, held, day, rows, fixings, closed.get(day))
            for day, rows in held.marked_rows(start, end).items()
        }
        if snapshot.has_read_bonds:
            held.provenance["bonds_revision"] = snapshot.bonds.revision
    if revisions:
        held.provenance["fixings_revisions"] = revisions

    sums = _Sums(held, request)
    with np.errstate(all="ignore"):
        for (first, last), holdings in held.stretches.items():
            rows, notionals = map(np.concatenate, zip(*holdings, strict=True))
            for at in range(0, len(rows), _SLICE_ITEMS):
                checkpoint()
                sums.add(
                    days[first],
                    days[last],
                    rows[at : at + _SLICE_ITEMS],
                    notionals[at : at + _SLICE_ITEMS],
                )
    results, totals = sums.results(days[start].dirty, days[end].dirty)
    stated = {
        "start": request.start,
        "end": request.end,
        "benchmarks": {iso(day): marks.provenance["benchmark"] for day, marks in days.items()},
        "models": {iso(day): marks.provenance["models"] for day, marks in days.items()},
    }
    return Attribution(results, {**stated, **held.provenance, **totals})


def _marked(
    snapshot: Snapshot,
    request: AttributionRequest,
    held: Held,
    day: int,
    rows: Ints,
    fixings: Fixings,
    close: ClosedBook | None,
) -> _Day:
    """A bond that has no mark joins the failures."""
    rows = rows[held.left_on(day)[rows] > 0]
    columns: Columns = {name: column.take(rows) for name, column in held.items.columns.items()}
    if day in held.given:
        columns["clean_price"] = held.given[day][rows]
    asked = request.prices_on(dt.date.fromordinal(day))
    if close:
        asked = asked.model_copy(update={"benchmark": close.benchmark})
        return _as_closed(snapshot, asked, held, rows, fixings, close)
    repricings = 2 * len(request.key_rate_tenors) + 5
    quoted = _quoted_alone(snapshot, asked, Items(len(rows), columns), repricings)
    dirty = np.full(held.items.count, np.nan)
    dirty[rows] = quoted.results.numbers("dirty_price")
    for place, problem in quoted.results.problems().items():
        may_be_called = problem.code == "no_quote" and held.batch.calls.counts[rows[place]]
        hint = "; if it was called, say so in called" if may_be_called else ""
        held.book.failed.setdefault(
            int(rows[place]),
            Problem(problem.code, f"on {iso(day)}: {problem.detail}{hint}", **problem.members),
        )
    if "overrides_revision" in quoted.provenance:
        held.provenance["overrides_revision"] = quoted.provenance["overrides_revision"]
    held.warnings += [
        Flagged(rows[one.rows], one.code, f"on {iso(day)}: {one.message}")
        for one in quoted.results.warnings()
        if one.code in _REPEATED_WARNINGS
    ]
    return _Day(replace(quoted.setting, fixings=fixings), dirty, quoted.provenance)


def _as_closed(
    snapshot: Snapshot,
    request: PriceRequest,
    held: Held,
    rows: Ints,
    fixings: Fixings,
    close: ClosedBook,
) -> _Day:
    """The run's own marks. A bond that it no longer held is marked as on any other day."""
    ids = held.book.names["id"]
    dirty = np.array([close.dirty.get(bond, np.nan) for bond in ids.tolist()])
    others = rows[[bond not in close.dirty for bond in ids[rows].tolist()]]
    items = Items(
        len(others), {name: column.take(others) for name, column in held.items.columns.items()}
    )
    quoted = _quoted_alone(snapshot, request, items, 0)
    dirty[others] = quoted.results.numbers("dirty_price")
    for row in rows[np.isnan(dirty[rows])].tolist():
        held.book.failed.setdefault(row, Invalid("no_quote", f"it has no mark on {request.date}"))
    return _Day(replace(quoted.setting, fixings=fixings), dirty, quoted.provenance)


class _Quoted(NamedTuple):
    results: Results
    setting: Setting
    provenance: Provenance


def _quoted_alone(
    snapshot: Snapshot, request: PriceRequest, items: Items, repricings: int
) -> _Quoted:
    """Models are for the bonds that have no quote, so no other fails for the lack of one."""

    def pricing_for(asked: PriceRequest, chosen: Items) -> Pricing:
        marked = mark_book(
            snapshot, asked, partial(load_book, snapshot, asked, chosen), is_held=True
        )
        return pricing_of(marked, snapshot.settings, Purpose(repricings=repricings))

    has_models = bool(request.model or request.model_by) or "model" in items.columns
    columns = {name: column for name, column in items.columns.items() if name != "model"}
    plain = request.model_copy(update={"model": None, "model_by": ()})
    pricing = pricing_for(plain, Items(items.count, columns))
    results, provenance = Results.joined(pricing.slices()), pricing.provenance
    unquoted = sorted(place for place, why in results.failures.items() if why.code == "no_quote")
    if has_models and unquoted:
        rows = np.array(unquoted)
        lacking = Items(
            len(rows), {name: column.take(rows) for name, column in items.columns.items()}
        )
        on_models = pricing_for(request, lacking)
        modelled, provenance = Results.joined(on_models.slices()), on_models.provenance
        for place in unquoted:
            del results.failures[place]
        results.parts += [replace(part, places=rows[part.places]) for part in modelled.parts]
        results.failures |= {unquoted[place]: why for place, why in modelled.failures.items()}
    assert pricing.marked.benchmark is not None
    return _Quoted(results, Setting(pricing.asked, (), pricing.marked.benchmark.model), provenance)


class _Sums:
    """By bond, in currency."""

    def __init__(self, held: Held, request: AttributionRequest) -> None:
        self._held, self._request = held, request
        self._tenors = list(map(label_from_years, request.key_rate_tenors))
        names = ("total", "cash", "carry", "rates", *self._tenors)
        self._sums = {name: np.zeros(held.items.count) for name in names}

    def add(self, first: _Day, last: _Day, rows: Ints, notionals: Floats) -> None:
        held = self._held
        kept = held.book.sound[rows] & (notionals != 0)
        if first is last or not len(rows := rows[kept]):
            return
        batch, dirty = held.batch.take(rows), first.dirty[rows]
        if has_unknown_index(batch).any():
            level = index_level(first.setting)
            last = last._replace(setting=with_held_index(last.setting, batch, level)[0])
            setting, batch = with_held_index(first.setting, batch, level)
            first = first._replace(setting=setting)
        paid = received(
            batch,
            first.setting.today,
            last.setting,
            Calls(held.calls.day[rows], held.calls.price[rows]),
        )
        held.book.failed.update({int(rows[place]): why for place, why in paid.lacking.items()})
        parts = profit(batch, first.setting, last.setting, dirty, paid)
        total = np.where(paid.left > 0, paid.left * last.dirty[rows], 0) + paid.cash - dirty
        per_100 = {"total": total, "cash": paid.cash, "carry": parts.carry, "rates": parts.rates}
        for name, values in (per_100 | parts.rates_by_tenor).items():
            self._sums[name][rows] += values * notionals[kept] / 100

    def results(self, first: Floats, last: Floats) -> tuple[Results, Summed]:
        """Given the marks at the start and at the end. With the reply's totals."""
        held, sums, request = self._held, self._sums, self._request
        for row in (~np.isfinite(sum(sums.values()))).nonzero()[0].tolist():
            held.book.failed.setdefault(
                row, Invalid("no_spread", "no spread gives the bond's price at the start")
            )
        sound = held.book.sound
        rows = sound.nonzero()[0]
        before, after = (
            np.where(n != 0, n * p / 100, 0) for n, p in ((held.first, first), (held.last, last))
        )
        trades = (after - before + sums["cash"] - sums["total"]).round(6) + 0.0
        figures = {
            "start_notional": held.first,
            "start_value": before,
            "cash": sums["cash"],
            "trades": trades,
        }
        figures |= {name: sums[name] for name in ("total", "carry", "rates")}
        figures["spread"] = sums["total"] - sums["carry"] - sums["rates"]
        columns: dict[str, Column | None] = {
            name: amounts[rows] for name, amounts in figures.items()
        }
        columns["rates_by_tenor"] = {tenor: sums[tenor][rows] for tenor in self._tenors}
        columns |= {"notional": held.last[rows], "market_value": after[rows]}
        flagged = (one.among(sound) for one in held.warnings)
        priced = Priced(rows, columns, [one for one in flagged if len(one.rows)], {})

        def described(name: str) -> Any:
            values = described_on(held.batch, name, request.start.toordinal())
            return only_where(held.has_terms, values)

        currencies = described("currency")
        labels: list[str] = [*request.totals_by]
        if len(set(currencies[sound].tolist())) > 1:
            labels.append("currency")
        totals = Totals(
            held.first, currencies, {label: described(label) for label in labels}, PARTS
        )
        totals.add(priced, 0)
        names = {"id": held.book.names["id"]} if "id" in held.book.names else {}
        names |= {name: described(name) for name in request.include if name != "id"}
        return Results(
            len(sound), [priced] if len(rows) else [], held.book.failed, names
        ), totals.summary()
