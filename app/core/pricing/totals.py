"""A book's totals, in currency."""

import math
from collections.abc import Sequence
from typing import Any

from app.core.pricing.book import Result
from app.core.pricing.measures import MEASURES


class Totals:
    """Sums over the priced items that have a notional. A sum is null if one of its terms failed."""

    def __init__(self, measures: Sequence[str]) -> None:
        self._additive = [name for name in measures if MEASURES[name].additive]
        self._with_scenarios = "scenarios" in measures
        self.sums: dict[str, Any] = {"items": 0, "notional": 0.0, "market_value": 0.0}

    def add(self, results: Sequence[Result]) -> None:
        held = [result for result in results if "notional" in result]
        if not held:
            return
        weights = [result["notional"] / 100 for result in held]
        part = {
            name: _weighted([result[name] for result in held], weights) for name in self._additive
        }
        if self._with_scenarios:
            outcomes = [result["scenarios"] for result in held]
            changes = [
                outcome and {k: v["change"] for k, v in outcome.items()} for outcome in outcomes
            ]
            part["scenarios"] = _weighted(changes, weights)
        for name, total in part.items():
            self.sums[name] = (
                _weighted([self.sums[name], total], [1, 1]) if name in self.sums else total
            )
        self.sums["items"] += len(held)
        for name in ("notional", "market_value"):
            self.sums[name] += math.fsum(result[name] for result in held)


def _weighted(values: Sequence[Any], weights: Sequence[float]) -> Any:
    if None in values:
        return None
    if isinstance(values[0], dict):
        return {key: _weighted([value[key] for value in values], weights) for key in values[0]}
    return math.fsum(value * weight for value, weight in zip(values, weights, strict=True))
