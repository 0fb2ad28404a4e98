"""Zero rates between the nodes of a curve. All are flat in the zero rate outside the nodes."""

from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from app.core.numerics.arrays import Floats

Interpolation = Literal["linear", "log_linear", "monotone_cubic"]


def zero_rates_at(times: Floats, tenors: Floats, rates: Floats, method: Interpolation) -> Floats:
    """`log_linear` is linear in log discount factors; `monotone_cubic` is Fritsch-Butland."""
    if method == "linear" or len(tenors) == 1:
        return np.interp(times, tenors, rates)
    inside = np.clip(times, tenors[0], tenors[-1])
    if method == "log_linear":
        return np.interp(inside, tenors, rates * tenors) / inside
    return np.asarray(PchipInterpolator(tenors, rates)(inside))
