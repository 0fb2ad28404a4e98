"""Least squares under equality restrictions, by Gauss-Newton steps along their surface."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import null_space

from app.core.estimation.estimate import NotConverged
from app.core.numerics.arrays import Floats

Restricted = Callable[[Floats], tuple[Floats, Floats]]
"""From coordinates, scaled alike, to the residuals and to the gaps that must be zero."""

_MET = 1e-11


def slopes(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """The Jacobian by central differences, with the coordinate last."""
    steps = 1e-6 * np.eye(len(x))
    return np.stack([(function(x + step) - function(x - step)) / 2e-6 for step in steps], axis=-1)


def minimise_restricted(problem: Restricted, x: Floats) -> tuple[Floats, float, Floats]:
    """The minimum, its sum of squares, and the directions there that keep the restrictions."""
    count = len(problem(x)[0])

    def linearise(at: Floats) -> tuple[Floats, Floats]:
        jacobian = slopes(lambda point: np.concatenate(problem(point)), at)
        if not np.isfinite(jacobian).all():
            raise NotConverged("the model's yields overflow")
        return jacobian[:count], jacobian[count:]

    def restore(point: Floats, inverse: Any) -> tuple[Floats, Floats | None]:
        for _ in range(25):
            residuals, gaps = problem(point)
            if np.abs(gaps).max() < _MET:
                return point, residuals
            point = point - inverse @ gaps
        return point, None

    for _ in range(50):
        inverse = np.linalg.pinv(linearise(x)[1], 1e-10)
        restored, residuals = restore(x, inverse)
        if residuals is not None:
            break
        x = x - inverse @ problem(x)[1] / 2
    if residuals is None:
        raise NotConverged("no parameters were found that meet the restrictions")
    x, damping, costs = restored, 1e-3, [float(residuals @ residuals)]
    for _ in range(2000):
        jacobian, normals = linearise(x)
        tangents, inverse = null_space(normals, 1e-10), np.linalg.pinv(normals, 1e-10)
        along = jacobian @ tangents
        while damping < 1e8 and tangents.size:
            damped = along.T @ along + damping * costs[-1] * np.eye(tangents.shape[1])
            trial, errors = restore(
                x - tangents @ np.linalg.solve(damped, along.T @ residuals), inverse
            )
            if errors is not None and errors @ errors < costs[-1]:
                x, residuals, damping = trial, errors, max(damping / 5, 1e-9)
                break
            damping *= 4
        costs.append(float(residuals @ residuals))
        if costs[-1] == costs[-2] or (len(costs) > 10 and costs[-11] < costs[-1] * (1 + 1e-4)):
            return x, costs[-1], tangents
    raise NotConverged("the squared errors were still falling")
