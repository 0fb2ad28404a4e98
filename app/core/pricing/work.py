"""Rough sizes of a pricing job, known before it starts, in cash flows valued."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.bonds.terms import Bond
from app.core.numerics.arrays import Floats
from app.core.pricing.request import Instructions

_GRID_STEPS_A_YEAR = 25
_FLOWS_A_GRID_STEP = 100
_REPRICINGS = {
    "oas": 5,
    "option_value": 5,
    "effective_duration": 7,
    "effective_convexity": 8,
    "cs01": 7,
}
_FLOWS_A_LISTED_ENTRY = 300


class FlowCounts(NamedTuple):
    held: Floats
    """By bond: the flows that are in memory at once, over all its calls."""
    valued: float
    """In one pricing of the whole book."""
    listed: float
    """To maturity."""


def flow_counts(bonds: Sequence[Bond | str], years: Floats, asked: Instructions) -> FlowCounts:
    frequencies = [0 if isinstance(bond, str) else bond.frequency or 2 for bond in bonds]
    flows = np.maximum(years, 0) * frequencies + 1
    held, valued = flows.copy(), 0.0
    for row, bond in enumerate(bonds):
        if not isinstance(bond, str) and (bond.calls or bond.puts or bond.make_whole):
            held[row] *= 1 + len(bond.calls)
            if asked.hull_white:
                steps = (
                    max(years[row], 0) * _GRID_STEPS_A_YEAR + 100
                ) * asked.hull_white.refinement
                held[row] += 4 * steps
                width = _FLOWS_A_GRID_STEP * asked.hull_white.refinement
                valued += steps * width * (1 + flows[row] / 10 if bond.make_whole else 1)
    return FlowCounts(held, valued + float(held.sum()), float(flows.sum()))


def work_of(flows: FlowCounts, measures: Sequence[str], asked: Instructions) -> float:
    outputs = len(asked.scenarios) + len(asked.key_rate_tenors) * ("key_rate_dv01" in measures)
    repricings = 1 + 2 * outputs + sum(_REPRICINGS.get(name, 0) for name in measures)
    entries = outputs * len(flows.held) + flows.listed * ("cash_flows" in measures)
    return flows.valued * repricings + entries * _FLOWS_A_LISTED_ENTRY
