"""A small bounded least-squares search whose every step takes one batched evaluation.

On a handful of parameters SciPy's own bookkeeping costs ten times the residuals, and a book has
thousands of such fits. SciPy takes over whenever this does not converge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats

Batched = Callable[[Floats], Floats]
"""From (point, coordinate) to (point, residual). Coordinates and residuals are of order one."""

_STEP = 1e-6
_TOLERANCE = 1e-11
_LEAST_GAIN = 1e-9
_NEGLIGIBLE_COST = 1e-18
_MOST_STEPS = 200


class Linearised(NamedTuple):
    x: Floats
    residuals: Floats
    jacobian: Floats

    @classmethod
    def at(cls, x: Floats, residuals: Batched) -> "Linearised":
        steps = _STEP * np.maximum(np.abs(x), 1)
        values = residuals(x + np.eye(len(x) + 1, len(x), -1) * steps)
        return cls(x, values[0], (values[1:] - values[0]).T / steps)

    @property
    def cost(self) -> float:
        """Infinite where the residuals or their slopes are not finite."""
        return (
            float(self.residuals @ self.residuals) if np.isfinite(self.jacobian).all() else np.inf
        )


def marquardt(
    residuals: Batched, x: Floats, space: Space, *, patient: bool = True
) -> Linearised | None:
    """Levenberg and Marquardt's method, on the coordinates that no bound holds.

    None if it does not converge, or if a step makes things worse and it is not `patient`.
    """
    best, damping = Linearised.at(x, residuals), 1e-9
    cost, lower, upper = best.cost, space.lower, space.upper
    for _ in range(_MOST_STEPS if np.isfinite(cost) else 0):
        x, gradient = best.x, best.residuals @ best.jacobian
        free = ~((x <= lower) & (gradient > 0) | (x >= upper) & (gradient < 0))
        slopes, step = best.jacobian[:, free], np.zeros(len(x))
        curvature = slopes.T @ slopes
        curvature[np.diag_indices(len(curvature))] += damping * curvature.diagonal() + 1e-14
        step[free] = np.linalg.solve(curvature, -gradient[free])
        if -gradient @ step <= _TOLERANCE * cost + _NEGLIGIBLE_COST:
            return best
        step /= max(np.abs(step / space.longest_steps).max(), 1)
        trial = Linearised.at(np.clip(x + step, lower, upper), residuals)
        if (tried := trial.cost) < cost:
            if cost - tried < _LEAST_GAIN * cost:
                return trial
            best, cost, damping = trial, tried, damping / 4
        elif not patient:
            return None
        else:
            damping = max(8 * damping, 1e-4)
    return None
