"""Conversions between compounding conventions."""

from typing import Literal

import numpy as np

from app.core.numerics.arrays import Floats

Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly"]
PERIODS_PER_YEAR: dict[Compounding, int] = {
    "continuous": 0,
    "annual": 1,
    "semiannual": 2,
    "quarterly": 4,
    "monthly": 12,
}


def continuous_from_compounded(rates: Floats, frequency: int) -> Floats:
    """A frequency of 0 is continuous."""
    return frequency * np.log1p(rates / frequency) if frequency else rates
