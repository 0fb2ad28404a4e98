"""A book's totals, in currency."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.measures import Measure
from app.core.pricing.results import Priced

Total: TypeAlias = "float | dict[str, Total] | None"


class Totals:
    """Sums over the priced items that have a notional. A sum is null if one of its terms failed."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self._additive = [measure.name for measure in measures if measure.additive]
        self.sums: dict[str, Total] = {"items": 0, "notional": 0.0, "market_value": 0.0}

    def add(self, priced: Priced) -> None:
        columns: dict[str, Any] = priced.columns
        if not len(held := np.isfinite(columns["notional"]).nonzero()[0]):
            return
        weights, summed = columns["notional"][held] / 100, {n: columns[n] for n in self._additive}
        if "scenarios" in columns:
            outcomes = columns["scenarios"]
            summed["scenarios"] = outcomes and {k: v["change"] for k, v in outcomes.items()}
        part = {name: _weighted(column, held, weights) for name, column in summed.items()}
        part |= {name: math.fsum(columns[name][held]) for name in ("notional", "market_value")}
        for name, total in (part | {"items": len(held)}).items():
            self.sums[name] = _added(self.sums[name], total) if name in self.sums else total


def _weighted(column: Any, rows: Ints, weights: Floats) -> Total:
    if isinstance(column, Mapping):
        sums = {key: _weighted(part, rows, weights) for key, part in column.items()}
        return None if None in sums.values() else sums
    if column is None or not np.isfinite(terms := column[rows] * weights).all():
        return None
    return math.fsum(terms.tolist())


def _added(one: Any, other: Any) -> Any:
    if one is None or other is None:
        return None
    return {key: one[key] + other[key] for key in one} if isinstance(one, dict) else one + other
