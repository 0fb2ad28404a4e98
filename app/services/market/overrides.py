"""The overrides that are in force on a date."""

import datetime as dt
from typing import NamedTuple

from app.services.histories.kinds.overrides import OVERRIDES
from app.services.market.snapshot import Snapshot
from app.store.histories import View


class Override(NamedTuple):
    date: dt.date
    until: dt.date
    clean_price: float
    reason: str
    stored_as: str
    """The id or the alias that it was stored under."""


def overrides_on(snapshot: Snapshot, view: View, date: dt.date) -> dict[str, Override]:
    """By bond: of those that hold on the date, the one that began last."""
    stored = OVERRIDES.storage.read(snapshot.connection, view._replace(last=date.toordinal()))
    in_force = []
    for (day, name), fields in stored.items():
        began = dt.date.fromordinal(day)
        if (until := dt.date.fromisoformat(fields.get("until", str(began)))) >= date:
            in_force.append(Override(began, until, fields["clean_price"], fields["reason"], name))
    ids = snapshot.bonds.ids_of([override.stored_as for override in in_force])
    return dict(zip(ids, in_force, strict=True))
