"""Find the minima in the taus. Given them, the errors are (almost) linear in the betas."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from app.core.models.fitting.targets import Targets
from app.core.models.svensson.model import slope_and_hump
from app.core.numerics.arrays import Floats

LOWEST_TAU, HIGHEST_TAU = 0.1, 30.0
LARGEST_BETA = 2.0
"""Where the taus meet, the two humps cancel and unbounded betas run to ±1e11."""

_GRID = np.geomspace(LOWEST_TAU, HIGHEST_TAU, 40)
_CANDIDATES = 10
_RIDGE = 1e-6
_DIFFERENCE = 1e-6


class TauSearch:
    def __init__(self, targets: Targets, humps: int, fixed: Mapping[str, float]) -> None:
        self._times, self._weights, self._aims = targets.linearised()
        self._held_betas = np.array([fixed.get(f"betas.{i}", np.nan) for i in range(humps + 2)])
        self._held_taus = [fixed.get(f"taus.{i}") for i in range(humps)]
        # A rotation leaves the sums of squares as they are, with fewer rows.
        span = np.column_stack([self._columns(_GRID).reshape(len(self._aims), -1), self._aims])
        if len(self._aims) > 40:
            basis = np.linalg.svd(span, full_matrices=False)[0][:, :40]
            self._weights, self._aims = basis.T @ self._weights, basis.T @ self._aims

    def minima(self) -> list[tuple[float, dict[str, float]]]:
        """The distinct local minima with their sums of squares, best first."""
        axes = [_GRID if held is None else np.array([held]) for held in self._held_taus]
        taus = np.array(list(product(*axes)))
        costs = np.square(self._solve(taus)[1]).sum(axis=1).reshape([len(axis) for axis in axes])
        padded, lowest = np.pad(costs, 1, constant_values=np.inf), np.ones(costs.shape, bool)
        inner = (slice(1, -1),) * costs.ndim
        for axis, shift in product(range(costs.ndim), (1, -1)):
            lowest &= costs <= np.roll(padded, shift, axis)[inner]
        order = np.argsort(costs[lowest], kind="stable")[: 3 * _CANDIDATES]
        found = self.descend(taus[lowest.ravel()][order])
        distinct = {tuple(round(np.log(v[f"taus.{i}"]), 1) for i in range(len(axes))): (cost, v)
                    for cost, v in reversed(found)}  # fmt: skip
        return sorted(distinct.values(), key=lambda minimum: minimum[0])[:_CANDIDATES]

    def descend(self, taus: Floats) -> list[tuple[float, dict[str, float]]]:
        """Damped Gauss-Newton steps in the log taus, from every row of `taus` at once."""
        count, size = taus.shape
        moves = np.diag([float(held is None) for held in self._held_taus])
        stencil = np.exp(_DIFFERENCE * np.vstack([np.zeros(size), moves]))
        damping = np.full(count, 1e-2)
        for _ in range(25):
            around = self._solve((taus[:, None] * stencil).reshape(-1, size))[1]
            around = around.reshape(count, size + 1, -1)
            errors, slopes = around[:, 0], (around[:, 1:] - around[:, :1]) / _DIFFERENCE
            costs = np.square(errors).sum(axis=1)
            damped = (damping * costs + 1e-30)[:, None, None] * np.eye(size)
            steps = np.linalg.solve(
                slopes @ slopes.swapaxes(1, 2) + damped, slopes @ errors[..., None]
            )
            trial = np.clip(taus * np.exp(-np.clip(steps[..., 0], -1, 1)), LOWEST_TAU, HIGHEST_TAU)
            better = np.square(self._solve(trial)[1]).sum(axis=1) < costs
            taus = np.where(better[:, None], trial, taus)
            damping *= np.where(better, 0.3, 8.0)
        betas, errors = self._solve(taus)
        costs = np.square(errors).sum(axis=1)
        return [
            (float(costs[i]), _named(betas[i], taus[i])) for i in np.argsort(costs, kind="stable")
        ]

    def _columns(self, taus: Floats) -> Floats:
        """The targets' loadings on each tau's slope and hump, as (target, 2, tau)."""
        return np.stack(
            [self._weights @ part for part in slope_and_hump(self._times, taus)], axis=1
        )

    def _solve(self, taus: Floats) -> tuple[Floats, Floats]:
        """The best betas for each row of `taus`, and the errors there."""
        distinct, place = np.unique(taus, return_inverse=True)
        place, (slopes, humps) = (
            place.reshape(taus.shape),
            self._columns(distinct).transpose(1, 2, 0),
        )
        level = np.broadcast_to(self._weights.sum(axis=1), (len(taus), 1, len(self._aims)))
        design = np.concatenate([level, slopes[place[:, :1]], humps[place]], axis=1)
        free, held = np.isnan(self._held_betas), np.nan_to_num(self._held_betas)
        aims, design = self._aims - held @ design, design[:, free]
        gram = design @ design.swapaxes(1, 2) + _RIDGE**2 * np.eye(free.sum())
        solved = np.linalg.solve(gram, design @ aims[..., None])[..., 0]
        # Where a beta would pass its bound, a ridge pulls it back at little cost in fit.
        for ridge in (1e-5, 1e-4, 1e-3, 1e-2):
            wild = np.abs(solved).max(axis=1, initial=0) > LARGEST_BETA
            if wild.any():
                stiff = gram[wild] + ridge**2 * np.eye(free.sum())
                solved[wild] = np.linalg.solve(stiff, design[wild] @ aims[wild, :, None])[..., 0]
        betas = np.tile(held, (len(taus), 1))
        betas[:, free] = solved
        return betas, aims - (solved[:, None] @ design)[:, 0]


def _named(betas: Floats, taus: Floats) -> dict[str, float]:
    named = {f"betas.{i}": beta for i, beta in enumerate(betas.tolist())}
    return named | {f"taus.{i}": tau for i, tau in enumerate(taus.tolist())}
