"""A book under past moves of rates and spreads, and the tail of its profits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.selection import ByLabel
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.risk import Move, prices_after, through
from app.core.pricing.valuation import Valuation

_MOVES_AT_ONCE = 50


class Changes(NamedTuple):
    """As (move, tenor). NaN is a gap."""

    tenors: Floats
    values: Floats

    def of(self, move: int) -> tuple[Floats, Floats]:
        seen = np.isfinite(self.values[move])
        return self.tenors[seen], self.values[move, seen]


class SpreadChanges(NamedTuple):
    bonds: ByLabel
    changes: Changes
    in_proportion: bool


class PastMoves(NamedTuple):
    dates: Sequence[str]
    """On which each move ended."""
    rates: Changes
    spreads: Sequence[SpreadChanges]
    default_free: ByLabel

    def rule_of(self, batch: BondBatch) -> Ints:
        """By bond: the first of `spreads` that it has the labels of, or -1."""
        rules = np.full(len(batch), -1)
        for place, rule in reversed(list(enumerate(self.spreads))):
            rules[rule.bonds.labelled(batch)] = place
        return np.where(self.default_free.labelled(batch), -1, rules)

    def profits(self, valuation: Valuation) -> dict[str, Floats]:
        """By move, per 100. A bond's spread moves as its history's does at its maturity."""
        years = (valuation.batch.terms["maturity"] - valuation.setting.today) / DAYS_PER_YEAR
        rules = self.rule_of(valuation.batch)

        def move(number: int) -> Move:
            spreads = np.zeros(len(years))
            for place in np.unique(rules[rules >= 0]).tolist():
                follows, rule = rules == place, self.spreads[place]
                scale = valuation.held_spread[follows] if rule.in_proportion else 1
                spreads[follows] = scale * np.interp(years[follows], *rule.changes.of(number))
            return Move(through(*self.rates.of(number)), spreads)

        found = []
        for first in range(0, len(self.dates), _MOVES_AT_ONCE):
            moves = list(map(move, range(first, min(first + _MOVES_AT_ONCE, len(self.dates)))))
            unmoved, *moved = prices_after(valuation, [Move(np.zeros_like), *moves])
            found += [prices - unmoved for prices in moved]
        return dict(zip(self.dates, found, strict=True))


class Tail(NamedTuple):
    value_at_risk: float
    expected_shortfall: float


def tail_size(count: int, confidence: float) -> float:
    return round(count * (1 - confidence), 9)


def tail_of(profits: Floats, confidence: float) -> Tail:
    """Losses, as positive numbers: the least in the tail, and the tail's mean.

    With 250 moves at 99% the tail is 2.5 of them, so the third counts by half.
    """
    size = tail_size(len(profits), confidence)
    losses = -np.sort(profits)[: math.ceil(size)]
    weights = np.minimum(size - np.arange(len(losses)), 1)
    return Tail(float(losses[-1]), float(weights @ losses / size))
