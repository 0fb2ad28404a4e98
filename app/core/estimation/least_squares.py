"""Bounded nonlinear least squares over named parameters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from app.core.estimation.estimate import Estimate, NotConverged, estimate_at
from app.core.estimation.marquardt import Batched, Linearised, marquardt
from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats, root_mean_square
from app.core.schema import BASIS_POINT

Residuals = Callable[[dict[str, float]], Floats]
Loss = Literal["squared", "robust"]

_TIGHT = 1e-12
_EXACT_BP = 1e-3
"""On data without noise the errors can go on falling, long after it matters."""
_FAR_OFF_BP = 100.0
_CAUCHY_WIDTH = 2.385  # deviations; 95% efficient when the errors are Gaussian


class AtOnce(NamedTuple):
    """Residuals that cost little more at several sets of values than at one."""

    at: Batched
    """Takes all the parameters, in the order of the space's `names`."""


def robust_deviation(errors: Floats) -> float:
    """The median absolute error, scaled to estimate a Gaussian deviation."""
    return 1.4826 * float(np.median(np.abs(errors)))


def cauchy_weights(errors: Floats) -> Floats:
    """Of errors in basis points: the factors that turn a robust fit into an ordinary one."""
    return np.asarray(1 / np.hypot(1, errors / _cauchy_width(errors)))


def _cauchy_width(errors: Floats) -> float:
    return _CAUCHY_WIDTH * max(robust_deviation(errors), 0.01)


class Found(NamedTuple):
    best: Linearised
    cost: float
    converged: bool


def search(residuals: Batched, x: Floats, space: Space, width: float | None = None) -> Found:
    """By SciPy, with Cauchy's loss if there is a `width`."""

    def at(x: Floats) -> Floats:
        return residuals(x[None]).ravel()

    result = least_squares(
        at,
        x,
        bounds=(space.lower, space.upper),
        loss="linear" if width is None else "cauchy",
        f_scale=width or 1.0,
        ftol=1e-9,
        xtol=_TIGHT,
        gtol=_TIGHT,
        max_nfev=2000,
    )
    converged = result.success or np.abs(result.fun).max() <= _EXACT_BP
    return Found(Linearised(result.x, result.fun, np.asarray(result.jac)), result.cost, converged)


def quick_search(residuals: Batched, x: Floats, space: Space) -> Found:
    best = marquardt(residuals, x, space)
    return Found(best, best.cost / 2, True) if best else search(residuals, x, space)


def minimise(
    residuals: Residuals | AtOnce,
    space: Space,
    starts: Sequence[Mapping[str, float]],
    loss: Loss = "squared",
) -> tuple[Floats, Floats, Floats]:
    """The best coordinates over all starts, with the residuals and their Jacobian there."""

    def in_basis_points(points: Floats) -> Floats:
        if isinstance(residuals, AtOnce):
            return residuals.at(space.values(points)) / BASIS_POINT
        return np.array([residuals(space.named(x)) for x in points]) / BASIS_POINT

    if not space.free:
        errors = in_basis_points(np.empty((1, 0)))[0] * BASIS_POINT
        return np.empty(0), errors, np.empty((len(errors), 0))

    def searches(x: Floats) -> Iterator[Found]:
        """One that stumbles or ends far off may be among several minima, so both methods try."""
        is_quick = isinstance(residuals, AtOnce)
        searched = marquardt(in_basis_points, x, space, patient=False) if is_quick else None
        if not searched or root_mean_square(searched.residuals) > _FAR_OFF_BP:
            yield search(in_basis_points, x, space)
        if is_quick and not searched:
            searched = marquardt(in_basis_points, x, space)
        if searched:
            yield Found(searched, searched.cost / 2, True)

    with np.errstate(all="ignore"):
        points = np.array([space.coordinates(start) for start in starts])
        usable = points[np.isfinite(in_basis_points(points)).all(axis=1)]
        if not (found := [one for x in usable for one in searches(x)]):
            raise NotConverged("the model cannot value the data at any start value")
        lowest = min(one.cost for one in found)
        close = [one for one in found if one.converged and one.cost <= 1.001 * lowest]
        best, _, converged = min(close or found, key=lambda one: one.cost)
        for _ in range(3 if loss == "robust" else 0):
            width = _cauchy_width(best.residuals)
            best, _, converged = search(in_basis_points, best.x, space, width)
    if not converged:
        raise NotConverged("the squared errors were still falling")
    # SciPy stays strictly inside the bounds.
    x = np.where(best.x - space.lower < 1e-7, space.lower, best.x)
    return x, best.residuals * BASIS_POINT, best.jacobian * BASIS_POINT


def fit_least_squares(
    residuals: Residuals | AtOnce,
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
