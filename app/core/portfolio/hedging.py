"""The notionals that cancel a position's risks, by least squares (Zhou 2023)."""

from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats

_LEAST_SINGULAR_VALUE = 1e-9
_BARELY_DISTINCT = 0.01
"""Of the largest singular value, with every hedge's risks scaled to a length of one."""


class Hedged(NamedTuple):
    notionals: Floats
    residual: Floats
    is_unstable: bool
    """Whether some mix of the hedges has almost no risk, so that far other notionals do as well."""


def hedge(position: Floats, per_unit: Floats) -> Hedged:
    """`position` is by risk, and `per_unit` as (risk, hedge). Of equal answers, the smallest."""
    lengths = np.linalg.norm(per_unit, axis=0)
    lengths[lengths == 0] = 1
    scaled, _, _, singular = np.linalg.lstsq(per_unit / lengths, -position, _LEAST_SINGULAR_VALUE)
    notionals = scaled / lengths
    is_unstable = len(singular) < len(lengths) or singular[-1] <= _BARELY_DISTINCT * singular[0]
    return Hedged(notionals, position + per_unit @ notionals, bool(is_unstable))
