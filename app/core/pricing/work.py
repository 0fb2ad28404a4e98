"""Rough sizes of a pricing job, known before it starts, in cash flows valued."""

from collections.abc import Sequence
from typing import NamedTuple

from app.core.bonds.batch import BondBatch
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
    "model_duration": 2,
}
_FLOWS_A_LISTED_ENTRY = 300


class FlowCounts(NamedTuple):
    held: Floats
    """By bond: the flows that are in memory at once, over all its calls."""
    valued: float
    """In one pricing of the whole book."""
    listed: float
    """To maturity."""


def flow_counts(batch: BondBatch, years: Floats, asked: Instructions) -> FlowCounts:
    """`years` is each bond's remaining life, or zero."""
    flows, rows = years * batch.terms["frequency"] + 1, batch.with_options
    held, valued = flows.copy(), 0.0
    windows = (batch.terms["american"] * flows / 2)[rows] * [
        bool(batch.bonds[r].calls) for r in rows
    ]
    held[rows] *= windows + [1 + len(batch.bonds[row].calls) for row in rows]
    if asked.hull_white:
        refinement = asked.hull_white.refinement
        steps = (years[rows] * _GRID_STEPS_A_YEAR + 100) * refinement
        held[rows] += 4 * steps
        strikes = 1 + flows[rows] / 10 * [bool(batch.bonds[row].make_whole) for row in rows]
        valued = float(steps @ strikes) * _FLOWS_A_GRID_STEP * refinement
    return FlowCounts(held, valued + float(held.sum()), float(flows.sum()))


def work_of(flows: FlowCounts, measures: Sequence[str], asked: Instructions) -> float:
    outputs = len(asked.scenarios) + len(asked.key_rate_tenors) * ("key_rate_dv01" in measures)
    repricings = 1 + 2 * outputs + sum(_REPRICINGS.get(name, 0) for name in measures)
    entries = outputs * len(flows.held) + flows.listed * ("cash_flows" in measures)
    return flows.valued * repricings + entries * _FLOWS_A_LISTED_ENTRY
