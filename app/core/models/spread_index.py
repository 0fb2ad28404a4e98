"""The move that the spreads of many issuers share."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Strict

from app.core.dates.days import day_of
from app.core.estimation.spreads.belief import SPREAD_FLOOR
from app.core.models.base import CreditModel
from app.core.models.marks import Remembers
from app.core.models.rate_kinds import AnyRateModel
from app.core.numerics.arrays import Floats
from app.core.schema import Frozen, IsoDate, Label, Number, Shaped

IndexSpread = Annotated[float, Strict(), Field(gt=-SPREAD_FLOOR, le=100)]


class IndexLevel(Frozen):
    """Two levels can be compared only if they have the same base."""

    base_date: IsoDate
    base_spread: IndexSpread
    """The median issuer's spread on `base_date`."""
    spread: IndexSpread


class IndexMemory(Shaped):
    """What the index needs to go on."""

    date: IsoDate
    ids: tuple[Label, ...]
    offsets: tuple[Number, ...]
    """At each bond's last quote: the log of its spread over the index's, with 50 bp on both."""
    quoted: tuple[IsoDate, ...]

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(("offsets", "quoted"), (len(self.ids),))


class SpreadIndex(IndexLevel, CreditModel, Remembers):
    """A chained index of spreads. As a curve, it is one constant spread over `rates`."""

    kind: Literal["spread_index"]
    rates: AnyRateModel
    memory: IndexMemory | None = None
    """Kept for the last date only."""

    def log_discount(self, times: Floats) -> Floats:
        return self.rates.log_discount(times) - self.spread * times

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return -np.expm1(-self.spread * times / (1 - recovery))

    def remembered_until(self, ids: Iterable[str]) -> int | None:
        if self.memory and not set(self.memory.ids).isdisjoint(ids):
            return day_of(self.memory.date)
        return None
