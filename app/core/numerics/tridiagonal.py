"""A Crank-Nicolson step of a diffusion on a line, with an optional ceiling."""

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel


@kernel
def crank_nicolson(
    values: Floats, down: Floats, up: Floats, step: float, ceiling: Floats, work: Floats
) -> None:
    """Advance dV_j = down_j(V_(j-1) - V_j) + up_j(V_(j+1) - V_j) in place.

    Elimination runs downward and substitution upward, so that holding V under `ceiling` as it
    is found solves the obstacle problem when that binds at the low end (Brennan-Schwartz).
    """
    half, last = step / 2, len(values) - 1
    carried = coupling = 0.0
    for j in range(last, -1, -1):
        below, above = half * down[j], half * up[j]
        explicit = values[j] + below * (values[max(j - 1, 0)] - values[j])
        explicit += above * (values[min(j + 1, last)] - values[j])
        pivot = 1 / (1 + below + above - above * coupling)
        carried, coupling = (explicit + above * carried) * pivot, below * pivot
        work[0, j], work[1, j] = carried, coupling
    value = 0.0
    for j in range(last + 1):
        value = min(work[0, j] + work[1, j] * value, ceiling[j])
        values[j] = value
