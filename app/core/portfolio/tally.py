"""The sums behind a book's totals. Those of its parts add up to those of the whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.declaration import Declared

Path = tuple[str, ...]
"""A measure's name, and the keys within it."""
Group = tuple[str, str]
"""A label and its value. Both are empty for the whole book."""
Total = dict[str, Any]
"""A group's counts, and a figure for each measure that has a total."""

BUCKETS = ("0-1Y", "1-3Y", "3-5Y", "5-7Y", "7-10Y", "10-20Y", "20Y+")
GROSS = "gross_value"
WARNINGS = "warnings"
UNWEIGHTED = "unweighted"
"""By measure: the value of the defaulted bonds that lack it, which its mean leaves out."""
MIXED = "mixed"
WEIGHTS: Literal["market_value"] = "market_value"
_LEAST_NET_SHARE = 0.01
"""Of the gross value. Below it, longs and shorts all but cancel, and a mean says nothing."""


class Summed(TypedDict, total=False):
    totals: Total
    totals_by: dict[str, dict[str, Total]]
    """By label, and then by its value."""


def in_order(label: str) -> tuple[int, str]:
    return BUCKETS.index(label) if label in BUCKETS else len(BUCKETS), label


@dataclass(frozen=True)
class Tally:
    """Every list and array runs along `groups`, of which the first is the whole book."""

    groups: list[Group]
    items: Ints
    """Those that were priced, of those that are `held`."""
    held: Ints
    currencies: list[str | None]
    """Of the priced items: None if there are none, and MIXED if they differ."""
    sums: dict[Path, Floats]
    terms: dict[str, Ints]
    """By measure: how many of the items had it."""

    @classmethod
    def of_all(cls, parts: Sequence["Tally"]) -> "Tally":
        labels = list(dict.fromkeys(label for part in parts for label, _ in part.groups))
        groups = sorted(
            {group for part in parts for group in part.groups},
            key=lambda group: (labels.index(group[0]), in_order(group[1])),
        )
        place, count = {group: row for row, group in enumerate(groups)}, len(groups)
        whole = cls(
            groups, np.zeros(count, np.int64), np.zeros(count, np.int64), [None] * count, {}, {}
        )
        for part in parts:
            rows = [place[group] for group in part.groups]
            whole.items[rows] += part.items
            whole.held[rows] += part.held
            for path, sums in part.sums.items():
                whole.sums.setdefault(path, np.zeros(count))[rows] += sums
            for name, terms in part.terms.items():
                whole.terms.setdefault(name, np.zeros(count, np.int64))[rows] += terms
            for row, currency in zip(rows, part.currencies, strict=True):
                so_far = whole.currencies[row]
                whole.currencies[row] = (
                    MIXED if currency and so_far not in (None, currency) else so_far or currency
                )
        return whole

    def summary(self, measures: Mapping[str, Declared[Any]]) -> Summed:
        """The reply's `totals`, and its `totals_by` if there are labels."""
        is_mixed = np.array([currency == MIXED for currency in self.currencies])
        figures = {
            "items": self.items.tolist(),
            "failed": (self.held - self.items).tolist(),
            "currency": [None if entry == MIXED else entry for entry in self.currencies],
            **self._figures(measures, is_mixed),
            "weights": [WEIGHTS] * len(self.items),
        }
        whole, *groups = (
            dict(zip(figures, entry, strict=True)) for entry in zip(*figures.values(), strict=True)
        )
        self._add_warnings([whole, *groups], is_mixed)
        by: dict[str, dict[str, Total]] = {}
        for (label, value), total, count in zip(
            self.groups[1:], groups, self.held[1:], strict=True
        ):
            by.setdefault(label, {}).update({value: total} if count else {})
        return Summed(totals=whole, totals_by=by) if by else Summed(totals=whole)

    def _add_warnings(self, totals: Sequence[Total], is_mixed: Bools) -> None:
        """Say how much of each group carries each code, where some does."""
        for code in sorted({path[1] for path in self.sums if path[0] == WARNINGS}):
            items, values = (self.sums[WARNINGS, code, name] for name in ("items", "market_value"))
            for group in items.nonzero()[0].tolist():
                value = None if is_mixed[group] or np.isnan(values[group]) else float(values[group])
                warned = {"items": int(items[group]), "market_value": value}
                totals[group].setdefault(WARNINGS, {})[code] = warned

    def _figures(
        self, measures: Mapping[str, Declared[Any]], is_mixed: Bools
    ) -> dict[str, list[Any]]:
        """By name, for each group."""
        nothing = np.zeros(len(self.items))
        net, gross = (self.sums.get((name,), nothing) for name in ("market_value", GROSS))
        figures = {}
        for name in ("notional", "market_value", *self.terms):
            by_key = {path[1:]: sums for path, sums in self.sums.items() if path[0] == name}
            if name == "cash_flows":
                by_key = dict(sorted(by_key.items()))
            sums = np.array(list(by_key.values()) or [nothing])
            if name in measures and measures[name].averaged:
                weight = net - self.sums.get((UNWEIGHTED, name), nothing)
                sums = sums / np.where(np.abs(weight) > _LEAST_NET_SHARE * gross, weight, np.nan)
            is_whole = self.terms.get(name, self.items) == self.items
            known = (is_whole & ~is_mixed & np.isfinite(sums).all(axis=0)).tolist()
            keys = [path[0] for path in by_key if path]
            is_keyed = bool(keys) or (name in measures and measures[name].type is not float)
            figures[name] = [
                (dict(zip(keys, row, strict=False)) if is_keyed else row[0]) if is_known else None
                for row, is_known in zip(sums.T.tolist(), known, strict=True)
            ]
        return figures
