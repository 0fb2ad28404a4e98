"""Many roots at once, for functions that are dear to evaluate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.compiled import kernel

_TIGHT = 1e-8


class Roots(NamedTuple):
    roots: Floats
    """NaN where there is none."""
    slopes: Floats
    """The slope of each last secant."""


def falling_roots(
    function: Callable[[Floats, Bools], Floats],
    start: Floats,
    slopes: Floats,
    tolerance: float = _TIGHT,
) -> Roots:
    """Secant steps inside a bracket, and one more from a gap within `tolerance`.

    `function(x, rows)` falls in each x, and need only be evaluated where `rows` is true.
    """
    x, roots, open_rows = start, np.full(len(start), np.nan), np.isfinite(start)
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    gap = function(x, open_rows)
    for tries in range(60):
        step = -gap / slopes
        found = open_rows & (np.abs(gap) < (tolerance if tries else _TIGHT))
        roots[found] = (x + step)[found]
        # A function that is computed on a grid can step over zero.
        pinned = open_rows & ~found & (high - low < 1e-9)
        roots[pinned], found = x[pinned], found | pinned
        open_rows &= np.isfinite(gap) & ~found
        if not open_rows.any():
            break
        low, high = np.where(gap > 0, x, low), np.where(gap < 0, x, high)
        reach = 0.05 + np.abs(x)
        trial = x + np.clip(step, -reach, reach)
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        reached = function(trial, open_rows)
        secant = (reached - gap) / (trial - x)
        x, gap = trial, reached
        slopes = np.where(open_rows, np.where(secant < 0, secant, slopes / 4), slopes)
    return Roots(roots, slopes)


@kernel
def halley_step(gap: float, fall: float, curvature: float, exact: bool) -> tuple[float, bool]:
    """To the root of a falling function, and whether what is then left of the gap is rounding.

    `fall` is minus its slope. Far from the root this is Newton's step. If the curvature is not
    `exact`, the step is trusted no more than Newton's.
    """
    bend = curvature / fall**2
    if not abs(gap * bend) < 1:
        return gap / fall, False
    is_last = abs(gap) * (1 + abs(bend)) < (1e-5 if exact else 1e-9)
    return gap / fall / (1 - gap * bend / 2), is_last
