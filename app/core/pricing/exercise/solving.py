"""Run the grids over a batch, on all cores."""

import numpy as np

from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import over_rows
from app.core.pricing.exercise.grid import fill_prices
from app.core.pricing.exercise.plan import Plan, Values
from app.core.pricing.exercise.plane.solver import Plane, fill_options


def in_lanes(lanes: list[Values]) -> Values:
    return Values(*(np.array(of_lanes).T.copy() for of_lanes in zip(*lanes, strict=True)))


def on_the_line(plan: Plan, values: Values, idle: Ints, wanted: Bools) -> Floats:
    """Prices under one factor, as (lane, bond); NaN for a bond that is not wanted."""
    prices = np.full((len(wanted), values.flows.shape[1]), np.nan)
    step = max(1, 32 // plan.refinement**2)
    over_rows(fill_prices, len(wanted), plan, values, idle, wanted, prices, grain=4, step=step)
    return prices.T


def on_the_plane(plan: Plan, values: Values, plane: Plane, sigmas: Floats) -> Floats:
    """The options' values, the probabilities of a call and the years saved, each as (lane, bond).

    `sigmas` are the spread's, in that shape; NaN for a bond that is not wanted.
    """
    found = np.full((*sigmas.T.shape, 3), np.nan)
    step = max(1, 32 // (len(sigmas) * plan.refinement**4))
    over_rows(
        fill_options, len(found), plan, values, plane, sigmas.T.copy(), found, grain=2, step=step
    )
    return found.T
