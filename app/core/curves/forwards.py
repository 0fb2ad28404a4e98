"""Instantaneous forward rates of any curve."""

from collections.abc import Callable

import numpy as np

from app.core.numerics.arrays import Floats

_STEP = 1e-4


def forward_rates(log_discount: Callable[[Floats], Floats], times: Floats) -> Floats:
    """By a second-order difference to the right, so that a node gets the rate that follows it."""
    stencil = np.add.outer([0, _STEP, 2 * _STEP], times)
    at, next_to, beyond = log_discount(stencil.ravel()).reshape(stencil.shape)
    return np.asarray((3 * at - 4 * next_to + beyond) / (2 * _STEP))
