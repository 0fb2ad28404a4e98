"""Bounded nonlinear least squares over named parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from app.core.estimation.estimate import Estimate, NotConverged, estimate_at
from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats
from app.core.schema import BASIS_POINT

Residuals = Callable[[dict[str, float]], Floats]
Loss = Literal["squared", "robust"]

_TIGHT = 1e-12
_EXACT_BP = 1e-3
"""On data without noise the errors can go on falling, long after it matters."""
_CAUCHY_WIDTH = 2.385  # deviations; 95% efficient when the errors are Gaussian


def robust_deviation(errors: Floats) -> float:
    """The median absolute error, scaled to estimate a Gaussian deviation."""
    return 1.4826 * float(np.median(np.abs(errors)))


def minimise(
    residuals: Residuals,
    space: Space,
    starts: Sequence[Mapping[str, float]],
    loss: Loss = "squared",
) -> tuple[Floats, Floats, Floats]:
    """The best coordinates over all starts, with the residuals and their Jacobian there."""
    if not space.free:
        errors = residuals(space.named(np.empty(0)))
        return np.empty(0), errors, np.empty((len(errors), 0))

    def in_basis_points(x: Floats) -> Floats:
        return residuals(space.named(x)) / BASIS_POINT

    def search(x: Floats, width: float | None = None) -> OptimizeResult:
        return least_squares(
            in_basis_points,
            x,
            bounds=(space.lower, space.upper),
            loss="linear" if width is None else "cauchy",
            f_scale=width or 1.0,
            ftol=1e-9,
            xtol=_TIGHT,
            gtol=_TIGHT,
            max_nfev=2000,
        )

    with np.errstate(all="ignore"):
        points = [space.coordinates(start) for start in starts]
        found = [search(x) for x in points if np.isfinite(in_basis_points(x)).all()]
        if not found:
            raise NotConverged("the model cannot value the data at any start value")
        best = min(found, key=lambda result: result.cost)
        for _ in range(3 if loss == "robust" else 0):
            best = search(best.x, _CAUCHY_WIDTH * max(robust_deviation(best.fun), 0.01))
    if not best.success and np.abs(best.fun).max() > _EXACT_BP:
        raise NotConverged("the squared errors were still falling")
    # The search stays strictly inside its bounds.
    x = np.where(best.x - space.lower < 1e-7, space.lower, best.x)
    return x, best.fun * BASIS_POINT, best.jac * BASIS_POINT


def fit_least_squares(
    residuals: Residuals,
    space: Space,
    starts: Sequence[Mapping[str, float]],
    loss: Loss = "squared",
) -> Estimate:
    """Standard errors take the errors as independent; an exact fit has none."""
    x, errors, jacobian = minimise(residuals, space, starts, loss)
    spare = len(errors) - len(x)
    variance = float(errors @ errors) / max(spare, 1)
    if loss == "robust":
        variance = robust_deviation(errors) ** 2
    information = jacobian.T @ jacobian / BASIS_POINT**2
    estimate = estimate_at(space, x, information, information * variance / BASIS_POINT**2)
    return estimate if spare > 0 else Estimate(estimate.values, {}, estimate.warnings, len(x))
