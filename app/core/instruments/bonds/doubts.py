"""Terms that were guessed or look wrong. Uploads, fits and prices all repeat these warnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.core.dates.currencies import MARKETS
from app.core.dates.day_counts import ACTUAL_360
from app.core.errors import listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import IMPLIED
from app.core.numerics.arrays import Bools
from app.core.schema import Notice

_ON_365_DAYS = [currency for currency, market in MARKETS.items() if market.year == 365]


class Doubt(NamedTuple):
    rows: Bools
    code: str
    message: str


def doubts_about_terms(batch: BondBatch) -> Iterator[Doubt]:
    terms = batch.terms
    message = "the bond is callable on dates that are not known, and is priced as if it were not"
    yield Doubt(terms["calls_unknown"] == 1, "calls_unknown", message)
    message = (
        "maturity is off the cycle of first_coupon, so the last period is taken to be a short "
        "one: check frequency, or give last_regular_coupon"
    )
    yield Doubt(terms["last_inferred"] == 1, "last_period_inferred", message)
    message = (
        "the bond is not in dollars, and takes a day count or a calendar from us_corporate: "
        "give its convention, or state them"
    )
    yield Doubt(terms["assumed"] == 1, "convention_assumed", message)
    for reason, rows in _by_value(batch, "doubt"):
        message = f"its terms do not tie to the manager's figures, as {reason}: state them"
        yield Doubt(rows, "terms_doubtful", message)
    is_doubtful = batch.label("doubt").astype(bool)
    for implied, rows in _by_value(batch, IMPLIED):
        message = f"these terms are implied from a fund's file, and may be incomplete: {implied}"
        yield Doubt(rows & ~is_doubtful, "terms_implied", message)
    if batch.floats.any():
        on_360_days = batch.floats & (terms["floating_day_count"] == ACTUAL_360)
        message = "floating.day_count is ACT/360, where the currency's indexes accrue on ACT/365F"
        rows = on_360_days & np.isin(batch.label("currency"), _ON_365_DAYS)
        yield Doubt(rows, "unusual_day_count", message)


def _by_value(batch: BondBatch, column: str) -> Iterator[tuple[str, Bools]]:
    if column in batch.labels:
        cells = batch.labels[column]
        yield from ((value, cells == value) for value in sorted(set(cells.tolist()) - {None}))


def doubts_by_id(batch: BondBatch) -> list[Notice]:
    """For a reply that is about many bonds at once."""
    ids, by_code = batch.label("id"), dict[str, Doubt]()
    for doubt in (doubt for doubt in doubts_about_terms(batch) if doubt.rows.any()):
        first = by_code.setdefault(doubt.code, doubt)
        if first is not doubt:  # the reasons differ, so none is given
            by_code[doubt.code] = Doubt(first.rows | doubt.rows, doubt.code, "see each one's price")
    return [
        Notice(code=code, message=f"{listed(ids[doubt.rows].tolist())}: {doubt.message}")
        for code, doubt in by_code.items()
    ]
