"""A run's marks against an independent history of quotes, on its date or on a later one."""

import datetime as dt
from functools import partial
from typing import NamedTuple

import numpy as np

from app.core.errors import Invalid
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.results import Results
from app.core.schema import BASIS_POINT, Date, Fields, Frozen, Label, Name, Notice, adapter_for
from app.formats.items.bonds import Items
from app.services.context import Context, Page, Paging
from app.services.histories.kind import Revision
from app.services.histories.kinds.quotes import QUOTES
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.pricing.book import load_book
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import pricing_of
from app.services.pricing.request import PriceRequest
from app.services.runs.as_input import curve_of, curve_under, models_of
from app.services.runs.stored import StoredRun


class VerificationQuery(Paging):
    against: Name
    """A history of quotes."""
    revision: Revision | None = None
    date: Date | None = None
    """Of those quotes; by default the run's. On a later one, the marks keep their spreads."""
    benchmark: Label | None = None
    """The curve whose move is taken out; by default the run's."""


class Difference(Frozen):
    id: str
    price_source: str
    clean_price: float
    """The mark; on a later date, rolled to it at its spread."""
    independent_price: float
    difference: float
    """Ours less theirs, per 100."""
    difference_bp: float | None
    """Our spread less theirs; with no curve, our yield to worst less theirs."""
    amount: float | None


class Covered(Frozen):
    """An amount is null if the run has no notionals, or several currencies."""

    items: int
    """Those with an independent price."""
    share_covered: float
    """Of the gross market value; or of the items, with no notionals."""
    amount: float | None
    gross_amount: float | None
    mean_absolute_difference: float | None


class Verification(Page[Difference]):
    date: dt.date
    revision: int
    totals: Covered
    totals_by: dict[str, dict[str, Covered]]
    """By `price_source`."""
    warnings: list[Notice]


class _Compared(NamedTuple):
    ours: Floats
    gaps: Floats
    """In spread or in yield."""
    warnings: list[Notice]


def verify(context: Context, run_id: str, query: VerificationQuery) -> Verification:
    with Snapshot.taken(context) as snapshot:
        run = StoredRun.read(snapshot.connection, run_id)
        if (date := query.date or run.date) < run.date:
            raise Invalid("invalid_request", f"date is before the run's, {run.date}", field="date")
        view, day = (
            snapshot.view(QUOTES, query.against, query.revision, "revision"),
            date.toordinal(),
        )
        found = QuoteSources(snapshot, [view], {}).between(day, day, run.row_of).prices
        theirs = np.array([found.get((day, bond)) for bond in run.marks.id.tolist()], float)
        rows = (
            np.isfinite(theirs + run.marks.clean_price) & run.named("bond_version").astype(bool)
        ).nonzero()[0]
        if not len(rows):
            raise Invalid(
                "no_data",
                f"{query.against} quotes none of the run's bonds on {date}",
                field="against",
            )
        compared = _compared(snapshot, run, rows, theirs[rows], date, query.benchmark)

    differences = np.full(len(theirs), np.nan)
    differences[rows] = compared.ours - theirs[rows]
    amounts, sources = differences * run.marks.notional * run.fx_rates / 100, run.price_sources
    items = [
        Difference(
            id=run.marks.id[row],
            price_source=sources[row],
            clean_price=compared.ours[place],
            independent_price=theirs[row],
            difference=differences[row],
            difference_bp=_known(compared.gaps[place] / BASIS_POINT),
            amount=_known(amounts[row]),
        )
        for place, row in enumerate(rows.tolist())
        if np.isfinite(differences[row])
    ]
    items.sort(key=lambda item: (-abs(item.difference), item.id))
    warnings = compared.warnings
    if date == run.date and query.against in set(sources[rows].tolist()):
        warnings.append(
            Notice(code="not_independent", message=f"some marks came from {query.against}")
        )
    covered, skipped = partial(_covered, run, differences), query.number() or 0
    by_source = {
        source: covered(sources == source) for source in sorted(set(sources.tolist()) - {None})
    }
    return Verification(
        items=items[skipped : skipped + query.limit],
        next_cursor=str(skipped + query.limit) if skipped + query.limit < len(items) else None,
        date=date,
        revision=view.revision,
        totals=covered(sources.astype(bool)),
        totals_by={"price_source": by_source},
        warnings=warnings,
    )


def _known(figure: float) -> float | None:
    return float(figure) if np.isfinite(figure) else None


def _covered(run: StoredRun, differences: Floats, chosen: Bools) -> Covered:
    is_covered = chosen & np.isfinite(differences)
    weights = np.abs(np.nan_to_num(run.market_values * run.fx_rates))
    weights = weights if weights[chosen].any() else np.ones(len(weights))
    amounts = (differences * run.marks.notional * run.fx_rates / 100)[is_covered]
    adds_up = bool((run.outcome.get("totals") or {}).get("currency"))
    return Covered(
        items=int(is_covered.sum()),
        share_covered=float(weights[is_covered].sum() / weights[chosen].sum()),
        amount=_known(amounts.sum()) if adds_up else None,
        gross_amount=_known(np.abs(amounts).sum()) if adds_up else None,
        mean_absolute_difference=float(np.abs(differences[is_covered]).mean())
        if is_covered.any()
        else None,
    )


def _compared(
    snapshot: Snapshot,
    run: StoredRun,
    rows: Ints,
    theirs: Floats,
    date: dt.date,
    benchmark: str | None,
) -> _Compared:
    marks, named = run.marks.clean_price[rows], benchmark or curve_of(run)
    if not named and date > run.date:
        detail = (
            "a back-test takes out the move in rates, so it needs a stored curve: give benchmark"
        )
        raise Invalid("no_curve", detail, field="benchmark")
    curve = named or curve_under(snapshot.connection, run)
    dynamics = (
        {"hull_white": run.outcome.get("hull_white") or run.plan.prices.get("hull_white")}
        if curve
        else {}
    )
    spread = "oas" if dynamics.get("hull_white") else "z_spread" if curve else "yield_to_worst"
    then = {"date": run.date, "models": models_of(snapshot.connection, run, {"benchmark": curve})}
    later = then if date == run.date else {"date": date, "models": None}

    def figures(on: Fields, quote: str, quotes: Floats, measure: str) -> tuple[Floats, object]:
        fields = on | dynamics | {"benchmark": curve, "items": [], "measures": [measure]}
        request = adapter_for(PriceRequest).validate_python(fields)
        versions = run.named("bond_version")[rows].astype(float)
        items = Items(
            len(rows), {"bond": run.marks.id[rows], "bond_version": versions, quote: quotes}
        )
        marked = mark_book(snapshot, request, partial(load_book, snapshot, request, items))
        results = Results.joined(pricing_of(marked, snapshot.settings).slices())
        return results.numbers(measure), marked.provenance["models"]

    ours, curves_then = figures(then, "clean_price", marks, spread)
    independent, curves_later = figures(later, "clean_price", theirs, spread)
    if date == run.date:
        return _Compared(marks, ours - independent, [])
    message = f"the curve has no state after {run.date}, so no move in rates was taken out"
    warnings = [Notice(code="rates_held", message=message)] if curves_then == curves_later else []
    return _Compared(figures(later, spread, ours, "clean_price")[0], ours - independent, warnings)
