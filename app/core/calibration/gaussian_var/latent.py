"""Latent factors by the Kalman filter.

The factors are identified as the model's own, noise-free yields at evenly spread tenors. Under the
pricing measure they follow a VAR(1) with the eigenvalues `roots`; further lags are physical only.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from app.core.calibration.gaussian_var.dynamics import lag_paths, regress, sigma_paths, start_roots
from app.core.calibration.shared.market import Yields
from app.core.estimation import gaussian_filter
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.gaussian_filter import StateSpace
from app.core.estimation.least_squares import fit_least_squares
from app.core.estimation.likelihood import maximise_likelihood
from app.core.estimation.space import Parameter, Space
from app.core.models.gaussian_var.recursion import Var, rotated
from app.core.numerics.arrays import Floats, owners, root_mean_square
from app.core.schema import LOWEST_NOISE

_FIRST_DEVIATION = 0.1
"""Of each factor, as an annual rate, before the first date: all but diffuse."""


def state_space(
    physical: Var, pricing: Var, tenors: Floats, per_year: int, noise: float
) -> StateSpace:
    design = pricing.exponents(tenors * per_year).as_yields(tenors)
    count, size = physical.phi.shape
    # The lags before the first date are unknown together, not apart.
    first = np.tile(np.eye(count), (size // count,) * 2) * (_FIRST_DEVIATION / per_year) ** 2
    return StateSpace(*physical.companion(), *design, noise**2, np.zeros(size), first)


@dataclass(frozen=True)
class LatentFactors:
    yields: Yields
    """With a row for every period."""
    count: int
    lags: int
    periods_per_year: int

    def space(self, fixed: Mapping[str, float]) -> Space:
        step, count = 1 / self.periods_per_year, self.count
        shock = 0.01 * step**1.5
        diagonal = {f"sigma.{i}.{i}" for i in range(count)}
        parameters = [
            *self._pricing_parameters(),
            *(Parameter(f"nu.{i}", -1, 1, unit=shock) for i in range(count)),
            *(Parameter(path, -10, 10, unit=0.2) for path in lag_paths("phi", count, self.lags)),
            *(
                Parameter(path, shock * 1e-4, 1, "log")
                if path in diagonal
                else Parameter(path, -1, 1, unit=shock)
                for path in sigma_paths(count)
            ),
            Parameter("noise", LOWEST_NOISE, 0.1, "log"),
        ]
        return Space(parameters, fixed)

    def _pricing_parameters(self) -> list[Parameter]:
        step = 1 / self.periods_per_year
        roots = [Parameter(f"roots.{i}", 0, 1 + 0.1 * step, unit=step) for i in range(self.count)]
        return [*roots, Parameter("drift", -1, 1, unit=0.01 * step**2)]

    def _pricing(self, roots_and_drift: Floats, sigma: Floats) -> Var:
        tenors = self.yields.tenors
        spread = np.linspace(0, len(tenors) - 1, self.count).round().astype(int)
        periods = tenors[spread] * self.periods_per_year
        return rotated(roots_and_drift[:-1], float(roots_and_drift[-1]), sigma, periods)

    def dynamics(self, values: Floats) -> tuple[Var, Var]:
        """The physical and the pricing dynamics."""
        count, size = self.count, self.count * self.lags
        pricing, nu, phi, lower = np.split(values[:-1], np.cumsum([count + 1, count, count * size]))
        sigma = np.zeros((count, count))
        sigma[np.tril_indices(count)] = lower
        first_lag, widen = self._pricing(pricing, sigma), np.eye(count, size)
        priced = replace(first_lag, alpha=first_lag.alpha @ widen, phi=first_lag.phi @ widen)
        return replace(priced, nu=nu, phi=phi.reshape(count, size)), priced

    def estimate(self, space: Space, progress: Progress) -> tuple[Var, Var, Estimate]:
        panel, tenors = self.yields.panel, self.yields.tenors

        def innovations(values: Floats) -> tuple[Floats, Floats]:
            system = state_space(*self.dynamics(values), tenors, self.periods_per_year, values[-1])
            return gaussian_filter.innovations(system, panel)

        estimate = maximise_likelihood(
            innovations, space, [self._start()], owners(panel.flat[0]), progress
        )
        return *self.dynamics(np.array(list(estimate.values.values()))), estimate

    def _start(self) -> dict[str, float]:
        """Fit each date's factors by regression across tenors, and then their VAR."""
        panel, tenors = self.yields.panel, self.yields.tenors
        filled = np.full(panel.values.shape, np.nan)
        for row, values, seen in zip(filled, panel.values, panel.present, strict=True):
            if seen.any():
                row[:] = np.interp(tenors, tenors[seen], values[seen])
        quoted, sigma = panel.dates_with(), np.zeros((self.count, self.count))

        def cross_section(values: Mapping[str, float]) -> tuple[Floats, Floats]:
            pricing = self._pricing(np.array(list(values.values())), sigma)
            design = pricing.exponents(tenors * self.periods_per_year).as_yields(tenors)
            factors = (filled - design.intercepts) @ np.linalg.pinv(design.loadings).T
            return factors, (filled - design.at(factors))[quoted].ravel()

        space = Space(self._pricing_parameters(), {})
        roots = start_roots(self.count, self.periods_per_year)
        starts = [dict(zip(space.names, [*chosen, 0.0], strict=True)) for chosen in roots]
        best = min(starts, key=lambda values: root_mean_square(cross_section(values)[1]))
        for _ in range(2):
            best = fit_least_squares(lambda values: cross_section(values)[1], space, [best]).values
            factors, errors = cross_section(best)
            physical, estimate, _ = regress(factors, self.lags, {})
            sigma = physical.sigma
        return best | estimate.values | {"noise": max(root_mean_square(errors), 1e-5)}
