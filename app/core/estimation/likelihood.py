"""Quasi-maximum likelihood for any filter, by Fisher scoring under linear constraints.

A filter gives each observation's innovation v and its variance F. Differences of those give the
score and the information matrix at once (Harvey 1989), and that matrix copes with the
long, flat ridges of term-structure likelihoods, where a plain quasi-Newton search crawls.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from app.core.estimation.estimate import Estimate, NotConverged, Progress, estimate_at
from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats, Ints

Innovations = Callable[[Floats], tuple[Floats, Floats]]
"""From all parameter values to (v, F), each flat over the observations."""

_DIFFERENCE = 1e-6
_PATIENCE = 8


def log_likelihood(innovations: Floats, variances: Floats) -> float:
    """Gaussian, with the 2π term; -inf where the filter broke down."""
    total = np.log(variances).sum() + innovations @ (innovations / variances)
    value = -0.5 * float(total + len(innovations) * math.log(2 * math.pi))
    return value if math.isfinite(value) else -math.inf


@dataclass(frozen=True)
class _Point:
    x: Floats
    value: float
    converged: bool = False


def maximise_likelihood(
    innovations: Innovations,
    space: Space,
    starts: Sequence[Mapping[str, float]],
    date_of: Ints,
    progress: Progress,
    tolerance: float = 1e-4,
) -> Estimate:
    """Climb roughly from each start, then finish from the highest point.

    `date_of` gives each observation's date, by which scores are summed for the standard errors.
    """
    if not space.free:
        return Estimate(space.named(np.empty(0)))
    surface = _Surface(innovations, space)
    with np.errstate(all="ignore"):
        reached = []
        for done, start in enumerate(starts):
            progress(done / (len(starts) + 1))
            point = surface.point(surface.inside(space.coordinates(start)))
            if math.isfinite(point.value):
                reached.append(surface.climb(point, tolerance=0.05, iterations=80))
        if not reached:
            raise NotConverged("the filter breaks down at every start value")
        progress(len(starts) / (len(starts) + 1))
        best = surface.climb(max(reached, key=lambda p: p.value), tolerance, 1500)
        if not best.converged:
            raise NotConverged(f"the likelihood was still rising at {best.value:.2f}")
        scores, information = surface.scores(best.x)
    by_date = np.add.reduceat(scores, np.flatnonzero(np.diff(date_of, prepend=-1)), axis=1)
    return estimate_at(space, best.x, information, by_date @ by_date.T)


@dataclass(frozen=True)
class _Surface:
    innovations: Innovations
    space: Space

    def point(self, x: Floats) -> _Point:
        return _Point(x, log_likelihood(*self.innovations(self.space.values(x))))

    def inside(self, x: Floats) -> Floats:
        """The nearest point that meets every constraint."""
        return self.step(x, np.zeros(len(x)), np.eye(len(x)))

    def scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Each observation's score (parameter, observation), and the information matrix."""
        v, variance = self.innovations(self.space.values(x))
        dv, dlog = np.empty((2, len(x), len(v)))
        steps = _DIFFERENCE * np.maximum(np.abs(x), 1)
        steps[x + steps > self.space.upper] *= -1
        for i, step in enumerate(steps):
            moved = x.copy()
            moved[i] += step
            dv[i], dlog[i] = self.innovations(self.space.values(moved))
        deviation = np.sqrt(variance)
        dv -= v
        dv /= deviation * steps[:, None]
        dlog /= variance
        np.log(dlog, out=dlog)
        dlog /= steps[:, None]
        error = v / deviation
        return dlog * (0.5 * (error**2 - 1)) - dv * error, dv @ dv.T + 0.5 * (dlog @ dlog.T)

    def step(self, x: Floats, gradient: Floats, curvature: Floats) -> Floats:
        """Maximise the quadratic model inside the constraints, through its dual."""
        scale = 1 / np.sqrt(curvature.diagonal())
        strengths, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
        root = scale[:, None] * axes / np.sqrt(np.maximum(strengths, 1e-14))
        target = x + root @ (root.T @ gradient)
        shortfall = self.space.floors - self.space.rows @ target
        if shortfall.max() > 0:
            # Least-distance programming (Lawson and Hanson 1974).
            rows = self.space.rows @ root
            norms = np.linalg.norm(rows, axis=1)
            reach = (shortfall / norms).max()
            system = np.vstack([rows.T, shortfall / reach]) / norms
            system /= np.linalg.norm(system, axis=0)
            goal = np.eye(len(x) + 1)[-1]
            residual = system @ nnls(system, goal, maxiter=50 * len(norms))[0] - goal
            target -= reach * root @ (residual[:-1] / residual[-1])
        return np.asarray(np.clip(target, self.space.lower, self.space.upper))

    def climb(self, point: _Point, tolerance: float, iterations: int) -> _Point:
        """Damped scoring. It ends when `_PATIENCE` steps together gain less than `tolerance`.

        Under a misspecified model the information is not the Hessian and scoring converges only
        linearly, so near the top the curvature is learnt by BFGS updates instead.
        """
        damping, trail = 1.0, [point.value]
        learnt: tuple[Floats, Floats, Floats] | None = None
        for _ in range(iterations):
            scores, curvature = self.scores(point.x)
            gradient = scores.sum(axis=1)
            if not np.isfinite(curvature).all():
                return point
            if learnt is not None:
                curvature = _bfgs(learnt[2], point.x - learnt[0], learnt[1] - gradient)
            better, damping = self._improve(point, gradient, curvature, damping)
            if better is None and learnt is None:
                return replace(point, converged=True)
            if better is None:
                learnt, damping = None, 1.0
                continue
            near_top = better.value - point.value < 1.0
            learnt = (point.x, gradient, curvature) if near_top else None
            point = better
            trail.append(point.value)
            if len(trail) > _PATIENCE and trail[-1] - trail[-1 - _PATIENCE] < tolerance:
                return replace(point, converged=True)
        return point

    def _improve(
        self, point: _Point, gradient: Floats, curvature: Floats, damping: float
    ) -> tuple[_Point | None, float]:
        """Raise the damping until a step gains; None if even the shortest does not."""
        # Coordinates are scaled so that a move of 1 is a large one, whatever its information.
        metric = np.diag(1 + 1e-6 * curvature.diagonal())
        while damping < 1e12:
            x = self.step(point.x, gradient, curvature + damping * metric)
            move = x - point.x
            expected = gradient @ move - 0.5 * move @ curvature @ move
            if abs(expected) < 1e-9:
                break
            trial = self.point(x)
            if trial.value > point.value:
                agreement = (trial.value - point.value) / expected
                factor = 0.2 if agreement > 0.6 else 1.0 if agreement > 0.25 else 3.0
                return trial, max(damping * factor, 1e-6)
            damping = max(damping * 6, 1e-3)
        return None, 1.0


def _bfgs(curvature: Floats, move: Floats, change: Floats) -> Floats:
    """Powell's damped update, which stays positive definite."""
    pushed = curvature @ move
    modelled, seen = move @ pushed, move @ change
    if modelled <= 0:
        return curvature
    if seen < 0.2 * modelled:
        weight = 0.8 * modelled / (modelled - seen)
        change = weight * change + (1 - weight) * pushed
    return (
        curvature + np.outer(change, change) / (move @ change) - np.outer(pushed, pushed) / modelled
    )
