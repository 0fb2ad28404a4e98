"""Read the fixings that some floaters may need."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from app.core.curves.tenors import years_from_label
from app.core.errors import NotFound
from app.core.instruments.bonds.batch import BondBatch
from app.core.pricing.coupons import Fixings
from app.core.pricing.indexes import FixingHistory, Series
from app.services.histories.reading import summary_of
from app.store import histories
from app.store.histories import View

_LONGEST_PERIOD_DAYS = 800


def fixing_revisions(
    connection: Connection, batch: BondBatch, pinned: Mapping[str, int]
) -> dict[str, int]:
    """Of the bonds' indexes that are stored: the pinned ones, or else the latest."""
    found = {}
    for name in sorted(set(batch.label("floating_index")[batch.floats].tolist()) - {None}):
        if name in pinned:
            try:
                found[name] = summary_of(connection, "yields", name, pinned[name]).revision
            except NotFound as problem:
                raise NotFound(problem.code, problem.detail, field="fixings_revisions") from None
        elif row := histories.revision_of(connection, "yields", name):
            found[name] = row.revision
    return found


def load_fixings(
    connection: Connection, batch: BondBatch, revisions: Mapping[str, int], first: int, last: int
) -> Fixings:
    """For valuing the bonds on days from `first` to `last`."""
    first -= _LONGEST_PERIOD_DAYS + 31 * int(batch.terms["index_months"].max(initial=0))
    found = {}
    for name, revision in revisions.items():
        summary = summary_of(connection, "yields", name, revision)
        by_label: dict[str, dict[int, float]] = defaultdict(dict)
        for day, rates in histories.read_rates(
            connection, View(name, revision, first, last)
        ).items():
            for label, rate in rates.items():
                by_label[label][day] = rate
        by_tenor = {
            years_from_label(label): Series(np.array(list(own)), np.array(list(own.values())))
            for label, own in by_label.items()
        }
        found[name] = FixingHistory(summary.basis, summary.currency, by_tenor)
    return found
