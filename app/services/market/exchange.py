"""What other currencies are worth in the reporting currency."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels
from app.core.numerics.arrays import Floats
from app.services.histories.kinds.fx import FX
from app.services.market.snapshot import Snapshot
from app.store.histories import View


class Exchange(NamedTuple):
    reporting: str
    by_day: dict[int, dict[str, float]]
    """In order of day: so many of the reporting currency for one of each other."""

    @classmethod
    def read(cls, snapshot: Snapshot, view: View | None, reporting: str) -> "Exchange":
        pairs: dict[int, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
        stored = FX.storage.read(snapshot.connection, view) if view else {}
        for (day, key), fields in sorted(stored.items()):
            base, currency = FX.key_fields(key).values()
            pairs[day][base][currency] = fields["rate"]
            pairs[day][currency].setdefault(base, 1 / fields["rate"])
        return cls(reporting, {day: _worth(rates, reporting) for day, rates in pairs.items()})

    def rates_on(self, day: int, currencies: Labels, max_age_days: int) -> Floats:
        """The latest of each that is fresh, or NaN."""
        latest = dict[str, float]()
        for since, rates in self.by_day.items():
            if day - max_age_days <= since <= day:
                latest |= rates
        latest[self.reporting] = 1.0
        return np.array([latest.get(currency, np.nan) for currency in currencies.tolist()])

    def lacks(self, currency: str, date: dt.date, max_age_days: int) -> Invalid:
        detail = (
            f"fx has no rate between {currency} and {self.reporting} on {date}, "
            f"or in the {max_age_days} days before"
        )
        return Invalid("no_fx_rate", detail, field="fx")


def _worth(rates: Mapping[str, Mapping[str, float]], reporting: str) -> dict[str, float]:
    """`rates[a][b]` is so many of b for one of a. The shortest chain of them serves."""
    worth, reached = {reporting: 1.0}, [reporting]
    for known in reached:
        for currency in rates.get(known, ()):
            if currency not in worth:
                worth[currency] = rates[currency][known] * worth[known]
                reached.append(currency)
    return worth
