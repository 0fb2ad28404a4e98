"""What the grids for optimal exercise are given, and the steps that they share."""

import math
from typing import NamedTuple

from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel


class Resets(NamedTuple):
    """By flow or by exercise, as in `Swings`. These are empty if no coupon floats."""

    starts: Floats
    variances: Floats


class Plan(NamedTuple):
    """What does not change with the curve. Times are years from the valuation date."""

    kappa: float
    sigma: float
    refinement: int
    flow_offsets: Ints
    flow_times: Floats
    remaining_offsets: Ints
    """Of the flows that a make-whole pays for."""
    remaining_times: Floats
    offsets: Ints
    # By exercise:
    decided: Floats
    paid: Floats
    style: Ints
    at_price: Floats
    """The fixed price with interest to the day; infinite if there is none."""
    at_par: Floats
    """The least that a make-whole pays; NaN if none is open."""
    replaced: Ints
    """The first flow that it replaces."""
    first_remaining: Ints
    flow_resets: Resets
    strike_resets: Resets


class Values(NamedTuple):
    """Today's values, forward to settlement, with a column for each lane."""

    flows: Floats
    units: Floats
    """By exercise: of a unit that it pays."""
    remaining: Floats
    """On the default-free curve plus the make-whole spread."""
    remaining_scale: Floats
    """By exercise: the risky discount factor over that one."""
    flow_swings: Floats
    """This and the next two are `Swings.size`, `lower` and `upper`, as values."""
    flow_lower: Floats
    flow_upper: Floats
    strike_swings: Floats
    strike_lower: Floats
    strike_upper: Floats
    strike_interest: Floats
    """What the lane's curve adds to the interest in `at_price`."""


@kernel
def decayed(rate: float, time: float) -> float:
    return time if abs(rate * time) < 1e-12 else -math.expm1(-rate * time) / rate


@kernel
def lognormal_put(mean: float, strike: float, variance: float) -> float:
    """Black's formula."""
    if variance < 1e-18:
        return max(strike - mean, 0.0)
    deviation = math.sqrt(variance)
    d1 = math.log(mean / strike) / deviation + deviation / 2
    below, weighted = math.erfc((d1 - deviation) / math.sqrt(2)), math.erfc(d1 / math.sqrt(2))
    return (strike * below - mean * weighted) / 2


@kernel
def bounds_value(mean: float, lower: float, upper: float, variance: float) -> float:
    """What holding a lognormal amount between two bounds adds to it. A bound of zero is none."""
    value = lognormal_put(mean, lower, variance) if lower > 0 else 0.0
    if upper > 0:
        value -= lognormal_put(mean, upper, variance) + mean - upper
    return value


@kernel
def exercise_where_better(
    held: Floats, strike: Floats, sign: float, smooth: bool, gains: Floats
) -> None:
    """Take the strike where sign·(strike - held) > 0.

    A kink between nodes biases the mean by a Bernoulli polynomial of where it falls. Taking that
    out (`smooth`) makes the price smooth in the curve, and its second differences usable.
    """
    values, strikes, gained = held.reshape(-1), strike.reshape(-1), gains.reshape(-1)
    for i in range(len(values)):
        gained[i] = sign * (strikes[i] - values[i])
        values[i] += sign * max(gained[i], 0.0)
    for lane in range(held.shape[1] if smooth else 0):
        gain = gains[:, lane]
        for j in range(2, len(held) - 1):
            if (gain[j] > 0) != (gain[j - 1] > 0):
                share = gain[j - 1] / (gain[j - 1] - gain[j])
                # The slope is interpolated, or it would jump as the kink passes a node.
                slope = (1 - share) * (gain[j] - gain[j - 2]) + share * (gain[j + 1] - gain[j - 1])
                bias = sign * abs(slope) * (share * share - share + 1 / 6) / 4
                held[j - 1, lane] += bias * (1 - share)
                held[j, lane] += bias * share
