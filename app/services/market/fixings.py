"""Read the fixings that some floaters may need."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from app.core.curves.tenors import years_from_label
from app.core.errors import NotFound
from app.core.instruments.bonds.batch import BondBatch
from app.core.pricing.coupons import Fixings
from app.core.pricing.indexes import FixingHistory, Series
from app.services.histories.kinds.yields import YIELDS
from app.services.market.snapshot import Snapshot
from app.store.histories import View

_LONGEST_PERIOD_DAYS = 800


def require_pinned_fixings(snapshot: Snapshot, pinned: Mapping[str, int]) -> None:
    """A mistyped name would otherwise leave its index at the latest revision, in silence."""
    for name, revision in pinned.items():
        try:
            snapshot.history(YIELDS, name, revision)
        except NotFound as problem:
            raise NotFound(problem.code, problem.detail, field="fixings_revisions") from None


def fixing_revisions(
    snapshot: Snapshot, batch: BondBatch, pinned: Mapping[str, int]
) -> dict[str, int]:
    """Of the bonds' indexes that are stored: the pinned ones, or else the latest."""
    require_pinned_fixings(snapshot, pinned)
    found = {}
    for name in sorted(set(batch.label("floating_index")[batch.floats].tolist()) - {None}):
        with suppress(NotFound):
            found[name] = snapshot.history(YIELDS, name, pinned.get(name)).revision
    return found


def load_fixings(
    snapshot: Snapshot, batch: BondBatch, revisions: Mapping[str, int], first: int, last: int
) -> Fixings:
    """For valuing the bonds on days from `first` to `last`."""
    first -= _LONGEST_PERIOD_DAYS + 31 * int(batch.terms["index_months"].max(initial=0))
    found = {}
    for name, revision in revisions.items():
        summary, view = snapshot.history(YIELDS, name, revision), View(name, revision, first, last)
        by_label: dict[str, dict[int, float]] = defaultdict(dict)
        for (day, label), rate in YIELDS.storage.read(snapshot.connection, view).items():
            by_label[label][day] = rate
        by_tenor = {
            years_from_label(label): Series(np.array(list(rates)), np.array(list(rates.values())))
            for label, rates in by_label.items()
        }
        found[name] = FixingHistory(summary.basis, summary.currency, by_tenor)
    return found
