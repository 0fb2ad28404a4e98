"""Intensities that lean on a prior: λₖ = level × shapeₖ × exp(dₖ).

The level is free. The deviations d are penalised as a Gaussian process in log maturity would be,
so that neighbours move together and all fade to none where no bond calls for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from app.core.estimation.estimate import Estimate, NotConverged
from app.core.estimation.least_squares import Loss, cauchy_weights, quick_search
from app.core.estimation.marquardt import Batched, Linearised
from app.core.estimation.space import Parameter, Space
from app.core.models.hazard import Hazard
from app.core.numerics.arrays import Floats, Ints, root_mean_square
from app.core.schema import BASIS_POINT, Notice

USUAL_SHRINKAGE = 0.3
"""A quote's noise as a share of its spread, over the size of a usual deviation. It and the next
are the best at predicting left-out bonds of a real book: see docs/models/hazard.md."""
CORRELATION_LENGTH = 1.0
"""The length is measured in log maturity."""
_LEAST_BONDS_TO_CHOOSE = 6
_LOOSER = (0.1, 0.03, 0.01, 0.003, 0.001)
_GAIN_TO_LOOSEN = 0.6
"""A looser shrinkage must bring the leave-one-out error below this share of the usual one's."""

_LEAST_SHAPE = 0.05
"""Of the prior's mean intensity. A zero in the prior would otherwise bind every issuer."""
_LEAST_SPREAD_BP = 10.0
_LARGEST_RATIO = 1000.0
HIGHEST_FITTED = 100.0
"""The bound on an intensity in a search."""
_LEVEL = Parameter("level", 1e-7, HIGHEST_FITTED, "log")
_TRIED_LEVELS = np.log([[0.003], [0.01], [0.03], [0.1], [0.3], [1.0]])
_NO_INTENSITY = 1e-5
_ROBUST_ROUNDS = 12


class Leaning(NamedTuple):
    estimate: Estimate
    shrinkage: float
    leave_one_out_rmse_bp: float | None


class _Smoothed(NamedTuple):
    """A penalised fit, and to first order what leaving a quote out would do to it."""

    at: Linearised
    """The weighted residuals, without the penalty."""
    left_out: Floats
    """Each residual when the others are fitted, unweighted."""
    miss: float
    """Their weighted root mean square."""
    freedom: float
    """The effective number of parameters."""
    covariance: Floats
    """Of the coordinates, for residuals of unit variance."""


@dataclass(frozen=True)
class Prior:
    shape: Floats
    """By piece of the curve, with a mean of one."""
    deviation_of: Ints
    """By piece of the curve: which deviation it has."""
    roughness: Floats
    """R such that |R·x|² is the penalty of x, which is the log level and then the deviations."""

    @classmethod
    def of(cls, prior: Hazard, knots: Sequence[float], own_knots: Sequence[float]) -> "Prior":
        """`knots` are the prior's together with `own_knots`, between which deviations are flat."""
        starts = [0.0, *knots]
        shape = np.array(prior.intensities, float)[np.searchsorted(prior.knots, starts, "right")]
        shape = np.maximum(shape / shape.mean(), _LEAST_SHAPE) if shape.any() else shape + 1
        edges = np.log([min(own_knots, default=1) / 4, *own_knots, 2 * max(own_knots, default=1)])
        middles = (edges[1:] + edges[:-1]) / 2
        correlation = np.exp(-np.abs(np.subtract.outer(middles, middles)) / CORRELATION_LENGTH)
        roughness = np.linalg.inv(np.linalg.cholesky(correlation))
        deviation_of = np.searchsorted(own_knots, starts, "right")
        return cls(shape, deviation_of, np.column_stack([np.zeros(len(middles)), roughness]))

    def intensities(self, x: Floats) -> Floats:
        """From (point, coordinate) to (point, piece)."""
        unbounded = self.shape * np.exp(x[:, :1] + x[:, 1 + self.deviation_of])
        return np.minimum(unbounded, HIGHEST_FITTED)

    def fit(self, errors: Batched, loss: Loss, shrinkage: float | None) -> Leaning:
        """`errors` go from intensities, as (point, piece), to (point, quote)."""

        def in_basis_points(x: Floats) -> Floats:
            return errors(self.intensities(x)) / BASIS_POINT

        start = self._level_alone(in_basis_points, loss)
        # A quote's noise grows with its spread, and this is the spread to first order.
        spread = max(root_mean_square(start.jacobian[:, 0]), _LEAST_SPREAD_BP)
        chosen = shrinkage or USUAL_SHRINKAGE
        best = last = usual = self._penalised(in_basis_points, start.x, chosen * spread, loss)
        may_choose = not shrinkage and len(start.residuals) >= _LEAST_BONDS_TO_CHOOSE
        for looser in _LOOSER if may_choose else ():
            tried = self._penalised(in_basis_points, last.at.x, looser * spread, loss)
            if tried.miss > 0.9 * last.miss:
                break
            last = tried
            if tried.miss < _GAIN_TO_LOOSEN * usual.miss:
                best, chosen = tried, looser
        left_out = root_mean_square(best.left_out) if len(best.left_out) > 1 else None
        return Leaning(self._estimate(best), chosen, left_out)

    def _penalised(self, errors: Batched, x: Floats, size: float, loss: Loss) -> _Smoothed:
        """The fit at one size of the penalty. A robust one is reweighted until it settles."""
        deviations = [
            Parameter(f"ratios.{k}", 1 / _LARGEST_RATIO, _LARGEST_RATIO, "log")
            for k in range(len(self.roughness))
        ]
        space, rough = Space([_LEVEL, *deviations], {}), size * self.roughness

        def with_penalty(weights: Floats, points: Floats) -> Floats:
            return np.hstack([errors(points) * weights, points @ rough.T])

        weights = cauchy_weights(errors(x[None]).ravel()) if loss == "robust" else np.ones(1)
        for _ in range(_ROBUST_ROUNDS):
            (x, residuals, slopes), _, converged = quick_search(
                partial(with_penalty, weights), x, space
            )
            at, used = Linearised(x, residuals[: -len(rough)], slopes[: -len(rough)]), weights
            weights = cauchy_weights(at.residuals / used) if loss == "robust" else used
            if np.abs(weights - used).max() < 0.01:
                break
        if not converged:
            raise NotConverged("the squared errors were still falling")
        information = at.jacobian.T @ at.jacobian + rough.T @ rough + 1e-12 * np.eye(len(x))
        covariance = np.asarray(np.linalg.inv(information), float)
        leverage = np.einsum("ij,jk,ik->i", at.jacobian, covariance, at.jacobian)
        left_out = at.residuals / np.maximum(1 - leverage, 1e-9)
        return _Smoothed(
            at, left_out / used, root_mean_square(left_out), leverage.sum(), covariance
        )

    def _level_alone(self, errors: Batched, loss: Loss) -> Linearised:
        """The best level with no deviation."""
        none, space = np.zeros(len(self.roughness)), Space([_LEVEL], {})

        def at_levels(levels: Floats, weights: Floats | float = 1.0) -> Floats:
            return errors(np.column_stack([levels, np.tile(none, (len(levels), 1))])) * weights

        misses = np.nan_to_num(np.abs(at_levels(_TRIED_LEVELS)).sum(axis=1), nan=np.inf)
        if not np.isfinite(misses.min()):
            raise NotConverged("the model cannot value the data at any start value")
        level = quick_search(at_levels, _TRIED_LEVELS[misses.argmin()], space).best.x
        for _ in range(_ROBUST_ROUNDS if loss == "robust" else 0):
            weighted = partial(at_levels, weights=cauchy_weights(at_levels(level[None]).ravel()))
            level = quick_search(weighted, level, space).best.x
        return Linearised.at(np.append(level, none), errors)

    def _estimate(self, smoothed: _Smoothed) -> Estimate:
        at = smoothed.at
        curve = Linearised.at(at.x, self.intensities)
        names = [f"intensities.{piece}" for piece in range(len(self.shape))]
        spare, deviations, warnings = len(at.residuals) - smoothed.freedom, {}, []
        if curve.residuals.max() >= HIGHEST_FITTED * (1 - 1e-9):
            message = f"an intensity is at its upper bound, {HIGHEST_FITTED:g}"
            warnings.append(Notice(code="at_bound", message=message))
        elif curve.residuals.max() < _NO_INTENSITY:
            message = "the bonds show no spread, so the intensities are all but zero"
            warnings.append(Notice(code="negative_spread", message=message))
        elif spare >= 0.5:
            variances = np.einsum(
                "ij,jk,ik->i", curve.jacobian, smoothed.covariance, curve.jacobian
            )
            errors = np.sqrt(np.maximum(variances, 0) * at.cost / spare)
            deviations = dict(zip(names, errors.tolist(), strict=True))
        values = dict(zip(names, curve.residuals.tolist(), strict=True))
        return Estimate(values, deviations, tuple(warnings), max(round(smoothed.freedom), 1))
