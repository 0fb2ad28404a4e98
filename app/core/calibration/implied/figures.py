"""A file's own figures for its bonds, ours beside them, and whether the two tie."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.book import price_positions
from app.core.pricing.measures import MEASURES
from app.core.pricing.request import Instructions, Quote, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.core.schema import BASIS_POINT

PRICE_LIMIT, YIELD_LIMIT = 0.1, 3 * BASIS_POINT
_DURATION_LIMIT, _DURATION_SHARE = 0.1, 0.01
PRICE_ROUNDING = 0.005


class Figures(NamedTuple):
    """By bond, under the names of the measures. NaN is a gap."""

    accrued: Floats
    yield_to_maturity: Floats
    yield_to_worst: Floats
    modified_duration: Floats
    duration_to_worst: Floats

    def take(self, rows: Ints) -> "Figures":
        return Figures._make(column[rows] for column in self)


MEASURE_OF = dict(zip(Figures._fields, ("accrued", "yield", *Figures._fields[2:]), strict=True))


@dataclass(frozen=True)
class Observed:
    """What a file says of some bonds on one day, in their own currencies."""

    date: dt.date
    settlement: dt.date | None
    """None for each bond's usual one."""
    clean_price: Floats
    figures: Figures
    dirty_rounding: Floats
    """How far the rounding of a market value may have moved the dirty price; NaN if unknown."""

    def take(self, rows: Ints) -> "Observed":
        prices, figures = self.clean_price[rows], self.figures.take(rows)
        return Observed(self.date, self.settlement, prices, figures, self.dirty_rounding[rows])

    @property
    def setting(self) -> Setting:
        return Setting(Instructions.model_construct(date=self.date, settlement=self.settlement))

    def recomputed(self, bonds: Sequence[Bond]) -> Figures:
        """Our figures at the file's prices."""
        results = self._priced(
            bonds, Quote.CLEAN_PRICE, self.clean_price, list(MEASURE_OF.values())
        )
        return Figures._make(map(results.numbers, MEASURE_OF.values()))

    def dirty_at_their_yields(self, bonds: Sequence[Bond]) -> Floats:
        yields = np.nan_to_num(self.figures.yield_to_maturity)
        dirty = self._priced(bonds, Quote.YIELD, yields, ["dirty_price"]).numbers("dirty_price")
        return np.where(np.isnan(self.figures.yield_to_maturity), np.nan, dirty)

    def _priced(
        self, bonds: Sequence[Bond], kind: Quote, quotes: Floats, names: list[str]
    ) -> Results:
        results, count = Results(len(bonds)), len(bonds)
        if count:
            held = Positions(
                BondBatch.of(bonds), np.full(count, kind.value), quotes, np.zeros(count, int)
            )
            price_positions(
                self.setting, [MEASURES[name] for name in names], held, np.arange(count), results
            )
        return results

    def limits(self, ours: Figures) -> Figures:
        """How far each figure may be off. A yield's limit allows for the rounding of the price."""
        theirs = self.figures

        def of_yield(stated: Floats, computed: Floats) -> Floats:
            duration = np.maximum(np.where(np.isnan(stated), computed, stated), 0.01)
            return YIELD_LIMIT + PRICE_ROUNDING / (self.clean_price * duration)

        return Figures(
            np.full(len(self.clean_price), PRICE_LIMIT),
            of_yield(ours.modified_duration, theirs.modified_duration),
            of_yield(theirs.duration_to_worst, ours.duration_to_worst),
            _DURATION_LIMIT + _DURATION_SHARE * np.abs(theirs.modified_duration),
            _DURATION_LIMIT + _DURATION_SHARE * np.abs(theirs.duration_to_worst),
        )

    def misses(self, ours: Figures) -> Figures:
        """Each gap over its limit: 0 if the file has no figure, and infinite if we have none."""
        return Figures._make(
            np.where(
                np.isnan(stated), 0, np.nan_to_num(np.abs(computed - stated) / limit, nan=np.inf)
            )
            for stated, computed, limit in zip(self.figures, ours, self.limits(ours), strict=True)
        )

    def telling_misses(self, ours: Figures) -> Figures:
        """A figure to maturity counts only where the file has none to worst."""
        misses, theirs = self.misses(ours), self.figures
        return misses._replace(
            yield_to_maturity=np.where(
                np.isnan(theirs.yield_to_worst), misses.yield_to_maturity, 0
            ),
            modified_duration=np.where(
                np.isnan(theirs.duration_to_worst), misses.modified_duration, 0
            ),
        )

    def ties(self, ours: Figures) -> Bools:
        return np.asarray(np.max(self.telling_misses(ours), axis=0) < 1)
