"""A Crank-Nicolson step of a diffusion on a line, with an optional ceiling."""

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel


@kernel
def crank_nicolson(
    values: Floats,
    down: Floats,
    up: Floats,
    step: float,
    ceiling: Floats,
    carried: Floats,
    couplings: Floats,
) -> None:
    """Advance dV_j = down_j(V_(j-1) - V_j) + up_j(V_(j+1) - V_j) in place.

    `values` and `ceiling` are (node, lane): the lanes share one elimination. `carried`, with one
    node more and zeros there, and `couplings`, by node, are room to work in.

    Elimination runs downward and substitution upward, so that holding V under `ceiling` as it
    is found solves the obstacle problem when that binds at the low end (Brennan-Schwartz).
    """
    nodes, lanes = values.shape
    half, coupling = step / 2, 0.0
    for j in range(nodes - 1, -1, -1):
        below, above = half * down[j], half * up[j]
        pivot = 1 / (1 + below + above - above * coupling)
        couplings[j] = coupling = below * pivot
        lower, upper = max(j - 1, 0), min(j + 1, nodes - 1)
        for lane in range(lanes):
            centre = values[j, lane]
            explicit = centre + below * (values[lower, lane] - centre)
            explicit += above * (values[upper, lane] - centre)
            carried[j, lane] = (explicit + above * carried[j + 1, lane]) * pivot
    for lane in range(lanes):
        values[0, lane] = min(carried[0, lane], ceiling[0, lane])
    for j in range(1, nodes):
        coupling = couplings[j]
        for lane in range(lanes):
            free = carried[j, lane] + coupling * values[j - 1, lane]
            values[j, lane] = min(free, ceiling[j, lane])
