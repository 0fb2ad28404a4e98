"""Many roots at once, for functions that are dear to evaluate."""

from collections.abc import Callable

import numpy as np

from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.compiled import kernel


def falling_roots(
    function: Callable[[Floats, Bools], Floats], start: Floats, slopes: Floats
) -> Floats:
    """Secant steps inside a bracket; NaN where there is no root.

    `function(x, rows)` falls in each x, and need only be evaluated where `rows` is true.
    """
    x, roots, open_rows = start, np.full(len(start), np.nan), np.isfinite(start)
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    gap = function(x, open_rows)
    for _ in range(60):
        step = -gap / slopes
        found = open_rows & (np.abs(gap) < 1e-8)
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
        x, gap, slopes = trial, reached, np.where(secant < 0, secant, slopes / 4)
    return roots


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
