"""A book's totals, as a whole and by group."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.columns import Labels
from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.selection import NO_LABEL
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.declaration import Declared
from app.core.pricing.measures import MEASURES
from app.core.pricing.results import Column, Priced

Path = tuple[str, ...]
"""A measure's name, and the keys within it."""
Total = dict[str, Any]

WEIGHTS: Literal["market_value"] = "market_value"
_BUCKET_EDGES = (1, 3, 5, 7, 10, 20)
_BUCKETS = ("0-1Y", "1-3Y", "3-5Y", "5-7Y", "7-10Y", "10-20Y", "20Y+")
_GROSS = "gross_value"
_LEAST_NET_SHARE = 0.01
"""Of the gross value. Below it, longs and shorts all but cancel, and a mean says nothing."""


def maturity_buckets(batch: BondBatch, today: int) -> Labels:
    years = (batch.terms["maturity"] - today) / DAYS_PER_YEAR
    return np.asarray(np.take(_BUCKETS, np.searchsorted(_BUCKET_EDGES, years, "right")), object)


class Totals:
    """Over the priced items that have a notional. A figure is null if one of its terms failed, or
    if its terms are in more than one currency."""

    def __init__(
        self,
        notionals: Floats,
        currencies: Labels,
        labels: Mapping[str, Labels],
        measures: Mapping[str, Declared[Any]] = MEASURES,
    ) -> None:
        """Each argument runs along all the items. There is a group for each value of each label."""
        self._measures = measures
        self._held = np.isfinite(notionals)
        self._currencies, self._currency_of = _coded(currencies)
        self._names: list[tuple[str, str]] = [("", "")]
        groups = [np.zeros(len(notionals), np.int64)]
        for label, values in labels.items():
            distinct, codes = _coded(values)
            groups.append(codes + len(self._names))
            self._names += [(label, value) for value in distinct]
        self._groups = np.array(groups)
        """As (label, item). Group 0 is the whole book."""
        self._priced = np.zeros(len(notionals), bool)
        self._sums: dict[Path, Floats] = {}
        self._terms: dict[str, Ints] = {}
        """By measure: how many of each group's items had it."""

    def add(self, priced: Priced, start: int) -> None:
        """`start` is the place of the first item of the results that `priced` is a part of."""
        columns: dict[str, Any] = priced.columns
        rows = self._held[start + priced.places].nonzero()[0]
        places = start + priced.places[rows]
        self._priced[places] = True
        groups, values = self._groups[:, places].ravel(), columns["market_value"][rows]
        counts, faces = self._count(places), columns["notional"][rows]

        def accumulate(path: Path, terms: Floats) -> None:
            sums = np.bincount(groups, np.tile(terms, len(self._groups)), len(self._names))
            self._sums[path] = self._sums.get(path, 0) + sums.astype(float)

        for name, terms in {"notional": faces, "market_value": values, _GROSS: abs(values)}.items():
            accumulate((name,), terms)
        for name in filter(self._has_total, columns):
            self._terms[name] = self._terms.get(name, 0) + counts * (columns[name] is not None)
            weights = values if self._measures[name].averaged else faces / 100
            for path, cells in _leaves((name,), columns[name]):
                accumulate(path, cells[rows] * weights)

    def summary(self) -> dict[str, Any]:
        """The reply's `totals`, and its `totals_by` if there are labels."""
        priced = self._priced.nonzero()[0]
        items, held = self._count(priced), self._count(self._held.nonzero()[0])
        lowest, highest = np.full(len(items), len(self._currencies)), np.full(len(items), -1)
        for groups in self._groups[:, priced]:
            np.minimum.at(lowest, groups, self._currency_of[priced])
            np.maximum.at(highest, groups, self._currency_of[priced])
        figures = {
            "items": items.tolist(),
            "failed": (held - items).tolist(),
            "currency": np.array([*self._currencies, None])[
                np.where(lowest == highest, lowest, -1)
            ].tolist(),
            **self._figures(items, is_mixed=lowest < highest),
            "weights": [WEIGHTS] * len(items),
        }
        whole, *groups = (
            dict(zip(figures, own, strict=True)) for own in zip(*figures.values(), strict=True)
        )
        by: dict[str, dict[str, Total]] = {}
        for (label, value), total, count in zip(self._names[1:], groups, held[1:], strict=True):
            by.setdefault(label, {}).update({value: total} if count else {})
        return {"totals": whole} | ({"totals_by": by} if by else {})

    def _count(self, places: Ints) -> Ints:
        return np.bincount(self._groups[:, places].ravel(), minlength=len(self._names))

    def _figures(self, items: Ints, is_mixed: Bools) -> dict[str, list[Any]]:
        """By name, for each group."""
        nothing = np.zeros(len(items))
        net, gross = (self._sums.get((name,), nothing) for name in ("market_value", _GROSS))
        divisor = np.where(np.abs(net) > _LEAST_NET_SHARE * gross, net, np.nan)
        figures = {}
        for name in ("notional", "market_value", *self._terms):
            own = {path[1:]: sums for path, sums in self._sums.items() if path[0] == name}
            sums = np.array(list(own.values()) or [nothing])
            if name in self._measures and self._measures[name].averaged:
                sums = sums / divisor
            is_whole = self._terms.get(name, items) == items
            known = (is_whole & ~is_mixed & np.isfinite(sums).all(axis=0)).tolist()
            keys = [path[0] for path in own if path]
            figures[name] = [
                (dict(zip(keys, row, strict=True)) if keys else row[0]) if is_known else None
                for row, is_known in zip(sums.T.tolist(), known, strict=True)
            ]
        return figures

    def _has_total(self, name: str) -> bool:
        measure = self._measures.get(name)
        return measure is not None and (measure.additive or measure.averaged or name == "scenarios")


def _leaves(path: Path, column: Column | None) -> Iterator[tuple[Path, Floats]]:
    """A scenario counts by its `change`."""
    if isinstance(column, np.ndarray):
        yield path, column
    elif isinstance(column, Mapping):
        for key, part in column.items():
            yield from _leaves((*path, key), part["change"] if isinstance(part, Mapping) else part)


def _coded(labels: Labels) -> tuple[Sequence[str], Ints]:
    """The distinct labels in order, and each row's place among them."""
    listed = labels.tolist()
    found = {label: label or NO_LABEL for label in set(listed)}
    distinct = sorted(set(found.values()), key=_in_order)
    place = {label: place for place, label in enumerate(distinct)}
    codes = {label: place[name] for label, name in found.items()}
    return distinct, np.array(list(map(codes.__getitem__, listed)), np.int64)


def _in_order(label: str) -> tuple[int, str]:
    return _BUCKETS.index(label) if label in _BUCKETS else len(_BUCKETS), label
