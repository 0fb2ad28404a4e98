"""What differs between two runs' marks, and why."""

import math
from typing import Literal, NamedTuple

from app.core.errors import Invalid
from app.core.schema import Frozen, Label
from app.services.context import Context, Page, Paging, page
from app.services.pricing.sources import MODEL, OVERRIDE
from app.services.runs.stored import StoredRun

Cause = Literal["quote", "override", "terms", "position", "model"]
_SAME_PRICE, _SAME_VALUE = 1e-9, 1e-4


class ChangeQuery(Paging):
    since: Label | None = None
    """Another run; by default the one that this supersedes."""


class Change(Frozen):
    id: str
    previous_clean_price: float | None
    clean_price: float | None
    amount: float | None
    """The change in its market value. Null if the run has no notionals."""
    cause: Cause


class _Mark(NamedTuple):
    clean_price: float | None = None
    value: float | None = None
    notional: float | None = None
    source: str | None = None
    version: int | None = None
    fx_rate: float = 1.0


def _marks(run: StoredRun) -> dict[str, _Mark]:
    figures = (run.marks.clean_price, run.market_values, run.marks.notional)
    known = ([None if math.isnan(x) else x for x in column.tolist()] for column in figures)
    marks = list(
        map(
            _Mark,
            *known,
            run.price_sources.tolist(),
            run.named("bond_version").tolist(),
            run.fx_rates.tolist(),
        )
    )
    return {bond: marks[row] for bond, row in run.row_of.items()}


def _cause(before: _Mark | None, now: _Mark | None) -> Cause | None:
    """None if nothing has changed. Of several causes, the one that set the price is given."""
    if before is None or now is None:
        return "position"
    is_repriced = abs((now.clean_price or 0) - (before.clean_price or 0)) > _SAME_PRICE
    if OVERRIDE in (before.source, now.source) and (is_repriced or before.source != now.source):
        return "override"
    has_new_terms = before.version != now.version
    if is_repriced and {before.source, now.source} <= {MODEL, None}:
        return "terms" if has_new_terms else "model"
    if is_repriced:
        return "quote"
    if before.notional != now.notional:
        return "position"
    if abs((now.value or 0) - (before.value or 0)) > _SAME_VALUE:
        return "terms" if has_new_terms else "quote"
    return None


def list_changes(context: Context, run_id: str, query: ChangeQuery) -> Page[Change]:
    """The largest first."""
    with context.database.read() as connection:
        run = StoredRun.read(connection, run_id)
        if not (since := query.since or run.row.supersedes):
            raise Invalid("invalid_request", "the run supersedes none: give since", field="since")
        before, now = _marks(StoredRun.read(connection, since)), _marks(run)
    changes = []
    for bond in sorted(before.keys() | now.keys()):
        if cause := _cause(before.get(bond), now.get(bond)):
            was, mark = before.get(bond, _Mark()), now.get(bond, _Mark())
            is_held = was.notional is not None or mark.notional is not None
            amount = (
                ((mark.value or 0) - (was.value or 0)) * now.get(bond, was).fx_rate
                if is_held
                else None
            )
            changes.append(
                Change(
                    id=bond,
                    previous_clean_price=was.clean_price,
                    clean_price=mark.clean_price,
                    amount=amount,
                    cause=cause,
                )
            )
    changes.sort(key=lambda change: -abs(change.amount or 0))
    skipped = query.number() or 0
    return page(changes[skipped:], query, lambda change: change, lambda _: skipped + query.limit)
