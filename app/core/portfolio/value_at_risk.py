"""A book under past moves of rates and spreads, and the tail of its profits."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.selection import ByLabel
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.risk import Move, prices_after, through
from app.core.pricing.valuation import Positions, Valuation

_MOVES_AT_ONCE = 50


class Changes(NamedTuple):
    """As (move, tenor). NaN is a gap."""

    tenors: Floats
    values: Floats

    def of(self, move: int) -> tuple[Floats, Floats]:
        seen = np.isfinite(self.values[move])
        return self.tenors[seen], self.values[move, seen]


class BondChanges(NamedTuple):
    """As (move, bond), with no gaps."""

    columns: Mapping[str, int]
    """By id."""
    values: Floats


class SpreadChanges(NamedTuple):
    bonds: ByLabel
    changes: Changes | BondChanges
    in_proportion: bool

    def of(self, ids: Labels, years: Floats) -> Floats:
        """As (move, bond). A history by tenor is read at each bond's maturity."""
        if isinstance(changes := self.changes, BondChanges):
            padded = np.column_stack([changes.values, np.zeros(len(changes.values))])
            return padded[:, [changes.columns.get(bond, -1) for bond in ids.tolist()]]
        return np.array(
            [np.interp(years, *changes.of(move)) for move in range(len(changes.values))]
        )


def rule_of(batch: BondBatch, rules: Sequence[ByLabel], default_free: ByLabel) -> Ints:
    """By bond: the first of the rules that it has the labels of, or -1."""
    found = np.full(len(batch), -1)
    for place, rule in reversed(list(enumerate(rules))):
        found[rule.labelled(batch)] = place
    return np.where(default_free.labelled(batch), -1, found)


def filled_by_peers(changes: Floats, *groupings: Labels) -> Floats:
    """A gap takes the median of what was seen in its first group that has some."""
    filled = changes.copy()
    for labels in groupings:
        for label in set(labels[np.isnan(filled).any(axis=0)].tolist()) - {None}:
            seen = changes[:, (members := labels == label)]
            usual, has_some = np.full(len(seen), np.nan), np.isfinite(seen).any(axis=1)
            usual[has_some] = np.nanmedian(seen[has_some], axis=1)
            filled[:, members] = np.where(
                np.isnan(filled[:, members]), usual[:, None], filled[:, members]
            )
    return filled


class PastMoves(NamedTuple):
    dates: Sequence[str]
    """On which each move ended."""
    rates: Mapping[str | None, Changes]
    """By currency; under None for all the others."""
    spreads: Sequence[SpreadChanges]
    default_free: ByLabel
    fx: Mapping[str, Floats]
    """By currency and move: what its worth in the reporting currency is multiplied by."""

    def profits(self, valuation: Valuation) -> dict[str, Floats]:
        """By move, per 100, at today's exchange rate."""
        currencies, changes = (
            valuation.batch.label("currency"),
            np.zeros((len(self.dates), len(valuation))),
        )
        for currency in set(currencies.tolist()):
            rows = (currencies == currency).nonzero()[0]
            part = valuation if len(rows) == len(valuation) else valuation.part(rows)
            changes[:, rows] = self._price_changes(
                part, self.rates.get(currency) or self.rates[None]
            )
        return self._with_fx(currencies, valuation.dirty, changes)

    def profits_when_flat(self, positions: Positions) -> dict[str, Floats]:
        still = np.zeros((len(self.dates), len(positions.quotes)))
        return self._with_fx(positions.batch.label("currency"), positions.quotes, still)

    def _with_fx(self, currencies: Labels, dirty: Floats, changes: Floats) -> dict[str, Floats]:
        for currency, growth in self.fx.items():
            rows = currencies == currency
            changes[:, rows] += (dirty[rows] + changes[:, rows]) * (growth[:, None] - 1)
        return dict(zip(self.dates, changes, strict=True))

    def _price_changes(self, valuation: Valuation, rates: Changes) -> Floats:
        batch, count = valuation.batch, len(self.dates)
        years = (batch.terms["maturity"] - valuation.setting.today) / DAYS_PER_YEAR
        rules = rule_of(batch, [rule.bonds for rule in self.spreads], self.default_free)
        spreads = np.zeros((count, len(batch)))
        for place in np.unique(rules[rules >= 0]).tolist():
            follows, rule = rules == place, self.spreads[place]
            scale = valuation.held_spread[follows] if rule.in_proportion else 1
            spreads[:, follows] = scale * rule.of(batch.label("id")[follows], years[follows])
        found = []
        for first in range(0, count, _MOVES_AT_ONCE):
            numbers = range(first, min(first + _MOVES_AT_ONCE, count))
            moves = [Move(through(*rates.of(number)), spreads[number]) for number in numbers]
            unmoved, *moved = prices_after(valuation, [Move(np.zeros_like), *moves])
            found += [prices - unmoved for prices in moved]
        return np.array(found)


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
