"""Rough sizes of a pricing job, known before it starts, in cash flows valued."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.record import AMERICAN
from app.core.numerics.arrays import Floats
from app.core.pricing.request import Instructions

_GRID_STEPS_A_YEAR = 25
_FLOWS_A_GRID_STEP = 100
_LINES_A_PLANE = 8
"""How many times as dear a price is with two factors as with one."""
_REPRICINGS = {
    "oas": 5,
    "option_value": 5,
    "effective_duration": 7,
    "effective_convexity": 8,
    "cs01": 7,
    "model_duration": 2,
    "call_probability": 8,
    "expected_life": 8,
    "vega": 9,
    "cds_basis": 8,
    "cs01_by_tenor": 8,
    "cds_hedge": 2,
    "model_price_low": 1,
    "model_price_high": 1,
}
_FLOWS_A_LISTED_ENTRY = 300


class FlowCounts(NamedTuple):
    held: Floats
    """By bond: the flows that are in memory at once, over all its calls."""
    valued: float
    """In one pricing of the whole book."""
    listed: float
    """How many flows there are to maturity."""


def flow_counts(batch: BondBatch, years: Floats, asked: Instructions) -> FlowCounts:
    """`years` is each bond's remaining life, or zero."""
    frequency = np.maximum(
        batch.terms["frequency"], batch.floats * batch.terms["floating_frequency"]
    )
    flows, rows = years * frequency + 1, batch.has_options.nonzero()[0]
    held, valued = flows.copy(), 0.0
    if len(rows):
        terms, calls = batch.terms[rows], batch.calls.counts[rows]
        is_open = (terms["call_style"] == AMERICAN) & (calls > 0)
        held[rows] *= 1 + calls + is_open * flows[rows] / 2
    if len(rows) and asked.hull_white:
        refinement = asked.hull_white.refinement
        steps = (years[rows] * _GRID_STEPS_A_YEAR + 100) * refinement
        held[rows] += 4 * steps
        strikes = 1 + flows[rows] / 10 * (terms["make_whole_end"] != NO_DATE)
        valued = float(steps @ strikes) * _FLOWS_A_GRID_STEP * refinement
        if asked.spread_factor:
            valued *= _LINES_A_PLANE * refinement**2
    return FlowCounts(held, valued + float(held.sum()), float(flows.sum()))


def work_of(flows: FlowCounts, measures: Collection[str], asked: Instructions) -> float:
    moves = len(asked.scenarios) + len(asked.key_rate_tenors) * ("key_rate_dv01" in measures)
    entries = moves * len(flows.held) + flows.listed * ("cash_flows" in measures)
    rules = sum(len(scenario.spread_shifts) for scenario in asked.scenarios)
    repricings = 1 + 2 * moves + sum(_REPRICINGS.get(name, 0) for name in measures)
    return flows.valued * repricings + entries * _FLOWS_A_LISTED_ENTRY + rules * len(flows.held)
