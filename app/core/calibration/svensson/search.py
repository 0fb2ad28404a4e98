"""Find the minima in the taus. Given them, the errors are (almost) linear in the betas."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from app.core.calibration.shared.targets import Targets
from app.core.models.paths import patched
from app.core.models.svensson import HumpedCurve, slope_and_hump
from app.core.numerics.arrays import Floats

LOWEST_TAU, HIGHEST_TAU = 0.1, 30.0
LARGEST_BETA = 2.0
"""Where the taus meet, the two humps cancel and unbounded betas run to ±1e11."""

_SIZE = 40
_GRID = np.geomspace(LOWEST_TAU, HIGHEST_TAU, _SIZE)
_CANDIDATES = 40
_RIDGES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_DIFFERENCE = 1e-6

# A loading is so smooth in log tau that a Chebyshev series gives it to 1e-9.
_MIDDLE, _REACH = np.sqrt(HIGHEST_TAU * LOWEST_TAU), np.log(HIGHEST_TAU / LOWEST_TAU) / 2 + 1e-3
_NODES = _MIDDLE * np.exp(_REACH * chebpts1(_SIZE))


def _polynomials(taus: Floats) -> Floats:
    angles = np.arccos(np.log(taus / _MIDDLE) / _REACH)
    return np.asarray(np.cos(angles[..., None] * np.arange(_SIZE)))


_TO_SERIES = np.linalg.inv(_polynomials(_NODES))


class Minimum(NamedTuple):
    rmse: float
    values: dict[str, float]


class TauSearch:
    def __init__(self, targets: Targets, base: HumpedCurve, fixed: Mapping[str, float]) -> None:
        times, weights, aims = targets.linearised()
        self._count = len(aims)
        self._held_betas = np.array(
            [fixed.get(f"betas.{i}", np.nan) for i in range(len(base.betas))]
        )
        self._held_taus = [fixed.get(f"taus.{i}") for i in range(len(base.taus))]

        # A rotation leaves the sums of squares as they are, with fewer rows.
        level, (slopes, humps) = weights.sum(axis=1), weights @ slope_and_hump(times, _NODES)
        basis = np.linalg.qr(np.column_stack([aims, level, slopes]))[0]
        self._aims, self._level = aims @ basis, level @ basis
        self._slopes, self._humps = (_TO_SERIES @ part.T @ basis for part in (slopes, humps))

        # What the linear errors miss is nearly the same for every curve that fits well.
        self._starts = self._lowest_on_grid()
        pilot = patched(base, _named(self._solve(self._starts[:1])[0][0], self._starts[0]))
        aims = targets.errors(targets.fitted(pilot)) + weights @ pilot.yields(times.clip(1e-9))
        if np.isfinite(aims).all():
            self._aims = aims @ basis

    def minima(self) -> list[Minimum]:
        """The distinct local minima, best first."""
        distinct: dict[bytes, Minimum] = {}
        for minimum in self.descend(self._starts):
            taus = [minimum.values[f"taus.{i}"] for i in range(len(self._held_taus))]
            distinct.setdefault(np.log(taus).round(1).tobytes(), minimum)
        return list(distinct.values())

    def descend(self, taus: Floats) -> list[Minimum]:
        """Damped Gauss-Newton steps in the log taus, from every row of `taus` at once."""
        taus, around, damping = taus.copy(), self._around(taus), np.full(len(taus), 1e-2)
        for done in range(25):
            errors, slopes = around[:, 0], (around[:, 1:] - around[:, :1]) / _DIFFERENCE
            costs, gradient = np.square(errors).sum(axis=1), slopes @ errors[..., None]
            damped = (damping * costs + 1e-30)[:, None, None] * np.eye(taus.shape[1])
            steps = np.linalg.solve(slopes @ slopes.swapaxes(1, 2) + damped, gradient)
            # After a few steps, a row goes on only if a hundred like this could make it the best.
            hope = costs - 100 * (steps * gradient).sum(axis=(1, 2))
            if not len(rows := np.flatnonzero((hope < (1 - 1e-4) * costs.min()) | (done < 5))):
                break
            trial = taus[rows] * np.exp(-steps[rows, :, 0].clip(-1, 1))
            trial = trial.clip(LOWEST_TAU, HIGHEST_TAU)
            there = self._around(trial)
            better = np.square(there[:, 0]).sum(axis=1) < costs[rows]
            taus[rows[better]], around[rows[better]] = trial[better], there[better]
            damping[rows] *= np.where(better, 0.3, 8.0)
        betas, errors = self._solve(taus)
        rmse = np.linalg.norm(errors, axis=1) / np.sqrt(self._count)
        order = np.argsort(rmse, kind="stable")
        return [Minimum(float(rmse[i]), _named(betas[i], taus[i])) for i in order]

    def _lowest_on_grid(self) -> Floats:
        """The taus that beat their neighbours, best first."""
        axes = [_GRID if held is None else np.array([held]) for held in self._held_taus]
        taus = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        costs = np.square(self._solve(taus)[1]).sum(axis=1).reshape([len(axis) for axis in axes])
        padded, lowest = np.pad(costs, 1, constant_values=np.inf), np.ones(costs.shape, bool)
        inner = (slice(1, -1),) * costs.ndim
        for axis, shift in product(range(costs.ndim), (1, -1)):
            lowest &= costs <= np.roll(padded, shift, axis)[inner]
        # A narrow valley can pass between the nodes, so the best of some lines are tried too.
        for axis in range(costs.ndim):
            lines = (np.indices(costs.shape)[axis - 1] % 4 == 0) | (costs.ndim == 1)
            lowest |= lines & (costs == costs.min(axis, keepdims=True))
        return taus[lowest.ravel()][np.argsort(costs[lowest], kind="stable")[:_CANDIDATES]]

    def _around(self, taus: Floats) -> Floats:
        """The errors at each row, and then with each free tau moved a little."""
        count, size = taus.shape
        moves = np.eye(size + 1, size, -1) * [held is None for held in self._held_taus]
        stencil = taus[:, None] * np.exp(_DIFFERENCE * moves)
        return self._solve(stencil.reshape(-1, size))[1].reshape(count, size + 1, -1)

    def _solve(self, taus: Floats) -> tuple[Floats, Floats]:
        """The best betas for each row of `taus`, and the errors there."""
        distinct, place = np.unique(taus, return_inverse=True)
        series, place = _polynomials(distinct), place.reshape(taus.shape)
        design = np.empty((len(taus), len(self._held_betas), len(self._aims)))
        design[:, 0], design[:, 1] = self._level, (series @ self._slopes)[place[:, 0]]
        design[:, 2:] = (series @ self._humps)[place]
        free, betas = np.isnan(self._held_betas), np.tile(self._held_betas, (len(taus), 1))
        aims = self._aims - self._held_betas[~free] @ design[:, ~free]
        design = design[:, free]
        gram, moments = design @ design.swapaxes(1, 2), design @ aims[..., None]
        solved, wild = np.empty(moments.shape[:2]), np.ones(len(taus), bool)
        # Where a beta would pass its bound, a stiffer ridge pulls it back at little cost in fit.
        for ridge in _RIDGES:
            stiff = gram[wild] + ridge**2 * np.eye(solved.shape[1])
            solved[wild] = np.linalg.solve(stiff, moments[wild])[..., 0]
            wild[:] = (np.abs(solved) > LARGEST_BETA).any(axis=1)
            if not wild.any():
                break
        betas[:, free] = solved
        return betas, aims - (solved[:, None] @ design)[:, 0]


def _named(betas: Floats, taus: Floats) -> dict[str, float]:
    named = {f"betas.{i}": beta for i, beta in enumerate(betas.tolist())}
    return named | {f"taus.{i}": tau for i, tau in enumerate(taus.tolist())}
