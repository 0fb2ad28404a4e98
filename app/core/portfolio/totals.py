"""A book's totals, as a whole and by group."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.selection import NO_LABEL
from app.core.instruments.bonds.settlement import settlement_lags
from app.core.numerics.arrays import Floats, Ints, owners
from app.core.portfolio.comparison import compared
from app.core.portfolio.tally import (
    BUCKETS,
    GROSS,
    MIXED,
    UNWEIGHTED,
    WARNINGS,
    Path,
    Summed,
    Tally,
    in_order,
)
from app.core.pricing.declaration import Declared
from app.core.pricing.flat import DEFAULTED
from app.core.pricing.measures import MEASURES
from app.core.pricing.results import Column, Listed, Priced

_BUCKET_EDGES = (1, 3, 5, 7, 10, 20)


def described_on(batch: BondBatch, name: str, today: int) -> Labels:
    """A label or a term of each bond, or something that follows from them on that day."""
    if name == "maturity_bucket":
        years = (batch.terms["maturity"] - today) / DAYS_PER_YEAR
        return np.asarray(np.take(BUCKETS, np.searchsorted(_BUCKET_EDGES, years, "right")), object)
    if name == "settlement_days":
        return settlement_lags(batch, today).astype(object)
    return batch.values(name)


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
        self._held, self._rates = np.isfinite(notionals), np.ones(len(notionals))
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

    def report_in(self, currency: str, rates: Floats) -> None:
        """`rates` are so many of it for one of each item's own."""
        self._currencies, self._currency_of = [currency], np.zeros_like(self._currency_of)
        self._rates = rates

    def add(self, priced: Priced, start: int) -> None:
        """`start` is the place of the first item of the results that `priced` is a part of."""
        columns: dict[str, Any] = priced.columns
        rows = self._held[start + priced.places].nonzero()[0]
        places = start + priced.places[rows]
        self._priced[places] = True
        groups, counts, rates = (
            self._groups[:, places].ravel(),
            self._count(places),
            self._rates[places],
        )
        values, faces = (columns[name][rows] * rates for name in ("market_value", "notional"))
        is_flat = any(warning.code == DEFAULTED for warning in priced.warnings)

        def accumulate(path: Path, terms: Floats) -> None:
            sums = np.bincount(groups, np.tile(terms, len(self._groups)), len(self._names))
            self._sums[path] = self._sums.get(path, 0) + sums.astype(float)

        for name, terms in {"notional": faces, "market_value": values, GROSS: abs(values)}.items():
            accumulate((name,), terms)
        for code in dict.fromkeys(warning.code for warning in priced.warnings):
            has_it = np.zeros(len(priced.places))
            for warning in priced.warnings:
                has_it[warning.rows] += warning.code == code
            accumulate((WARNINGS, code, "items"), np.sign(has_it[rows]))
            accumulate((WARNINGS, code, "market_value"), np.sign(has_it[rows]) * values)
        for name in filter(self._has_total, columns):
            column, measure = columns[name], self._measures[name]
            self._terms[name] = self._terms.get(name, 0) + counts * (is_flat or column is not None)
            if is_flat and column is None and measure.averaged:
                accumulate((UNWEIGHTED, name), values)
            weights = (
                values if measure.averaged else rates if measure.unit == "currency" else faces / 100
            )
            for path, cells in _leaves((name,), column):
                accumulate(path, cells[rows] * weights)

    def summary(self, versus: Tally | None = None) -> Summed:
        """The reply's `totals`, and its `totals_by` if there are labels."""
        if versus is None:
            return self.tally().summary(self._measures)
        size = "start_value" if "start_value" in self._measures else "market_value"
        return compared(self.tally(), versus, self._measures, size)

    def tally(self) -> Tally:
        priced = self._priced.nonzero()[0]
        items, held = self._count(priced), self._count(self._held.nonzero()[0])
        lowest, highest = np.full(len(items), len(self._currencies)), np.full(len(items), -1)
        for groups in self._groups[:, priced]:
            np.minimum.at(lowest, groups, self._currency_of[priced])
            np.maximum.at(highest, groups, self._currency_of[priced])
        choices = np.array([*self._currencies, MIXED, None], object)
        currencies = choices[np.where(lowest < highest, -2, highest)].tolist()
        return Tally(self._names, items, held, currencies, self._sums, self._terms)

    def _count(self, places: Ints) -> Ints:
        return np.bincount(self._groups[:, places].ravel(), minlength=len(self._names))

    def _has_total(self, name: str) -> bool:
        measure = self._measures.get(name)
        return measure is not None and measure.has_total


def _leaves(path: Path, column: Column | None) -> Iterator[tuple[Path, Floats]]:
    """A scenario counts by its `change`, and cash flows by their month."""
    if isinstance(column, np.ndarray):
        yield path, column
    elif isinstance(column, Listed):
        months, count = column.fields["date"].astype("datetime64[M]"), len(column.offsets) - 1
        order, owner = months.argsort(kind="stable"), owners(column.offsets)
        distinct, firsts = np.unique(months[order], return_index=True)
        for month, flows in zip(distinct, np.split(order, firsts[1:]), strict=False):
            yield (
                (*path, str(month)),
                np.bincount(owner[flows], column.fields["amount"][flows], count).astype(float),
            )
    elif isinstance(column, Mapping):
        for key, part in column.items():
            yield from _leaves((*path, key), part["change"] if isinstance(part, Mapping) else part)


def _coded(labels: Labels) -> tuple[Sequence[str], Ints]:
    """The distinct labels in order, and each row's place among them."""
    listed = labels.tolist()
    found = {label: label or NO_LABEL for label in set(listed)}
    distinct = sorted(set(found.values()), key=in_order)
    place = {label: place for place, label in enumerate(distinct)}
    codes = {label: place[name] for label, name in found.items()}
    return distinct, np.array(list(map(codes.__getitem__, listed)), np.int64)
