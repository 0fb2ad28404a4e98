"""Observed yields and series as factors: least squares for the dynamics, and then for the prices
of risk, under the restriction that the factor yields are priced exactly (Pegoraro 2012, §4.4)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.core.calibration.gaussian_var.dynamics import lag_paths, regress, stacked, start_roots
from app.core.calibration.shared.market import Yields
from app.core.estimation.estimate import Estimate, NotConverged, Progress
from app.core.estimation.gmm import long_run_covariance
from app.core.estimation.likelihood import log_likelihood
from app.core.estimation.restricted import minimise_restricted, slopes
from app.core.models.gaussian_var.recursion import Var, rotated
from app.core.numerics.arrays import Floats, Ints

PRESAMPLE = 12
"""The likelihood leaves out this many first periods, so that AIC and BIC compare across lags."""
_NEWEY_WEST_LAGS = 12


def risk_paths(count: int, lags: int) -> list[str]:
    alphas = [f"alpha.{i}" for i in range(count * lags)]
    return [
        "beta",
        *alphas,
        *(f"gamma0.{i}" for i in range(count)),
        *lag_paths("gamma", count, lags),
    ]


@dataclass(frozen=True)
class ObservedFactors:
    yields: Yields
    """With a row for every period."""
    columns: Ints
    series: Floats
    """The factors that follow the yields, as (period, series)."""
    lags: int
    periods_per_year: int

    @cached_property
    def factors(self) -> Floats:
        per_period = self.yields.panel.values[:, self.columns] / self.periods_per_year
        return np.hstack([per_period, self.series])

    @cached_property
    def _to_annual(self) -> Floats:
        """By state: what makes it the size of an annual yield, so that a search is well scaled."""
        usual = np.nanstd(self.yields.panel.values[:, self.columns])
        of_series = [usual / (np.nanstd(values) or 1.0) for values in self.series.T]
        return np.array(
            [*[self.periods_per_year] * len(self.columns), *of_series] * self.lags, float
        )

    def unpriced(self) -> dict[str, float]:
        """Yields cannot tell the price of a series' own shock, so it is held at zero."""
        count, first = self.factors.shape[1], len(self.columns)
        rows = np.reshape(lag_paths("gamma", count, self.lags), (count, -1))[first:]
        return dict.fromkeys(
            [*(f"gamma0.{i}" for i in range(first, count)), *rows.ravel().tolist()], 0.0
        )

    @cached_property
    def states(self) -> Floats:
        return stacked(self.factors, self.lags)

    def coefficients(self, pricing: Var) -> Floats:
        """Each tenor's annual yield on (1, annualised state)."""
        tenors = self.yields.tenors
        intercepts, loadings = pricing.exponents(tenors * self.periods_per_year).as_yields(tenors)
        return np.column_stack([intercepts, loadings / self._to_annual])

    @cached_property
    def _regressors(self) -> Floats:
        return np.column_stack([np.ones(len(self.states)), self.states * self._to_annual])

    def errors(self, pricing: Var) -> Floats:
        return self.yields.panel.values - self._regressors @ self.coefficients(pricing).T

    @cached_property
    def _triangles(self) -> Floats:
        """R of each tenor's [regressors, yield]: its squared errors are those of R @ [c, -1]."""
        size, triangles = self._regressors.shape[1] + 1, []
        for column in self.yields.panel.values.T:
            data = np.column_stack([self._regressors, column])
            complete = np.vstack([data[np.isfinite(data).all(axis=1)], np.zeros((size, size))])
            triangles.append(np.linalg.qr(complete, mode="r"))
        return np.array(triangles)

    def _gaps(self, pricing: Var) -> tuple[Floats, Floats]:
        coefficients = self.coefficients(pricing)
        fitted = (self._triangles[..., :-1] @ coefficients[..., None])[..., 0]
        errors = fitted - self._triangles[..., -1]
        exact = np.eye(len(self.columns), coefficients.shape[1], k=1)
        return errors.ravel(), (coefficients[self.columns] - exact).ravel()

    def _starts(self, physical: Var) -> list[Var]:
        """Exactly pricing VAR(1)s, each with its best drift, best first."""
        periods = self.yields.tenors[self.columns] * self.periods_per_year
        count = len(periods)
        more, padding = np.subtract(physical.phi.shape, count).tolist()

        def candidate(roots: Floats, drift: float) -> Var:
            var = rotated(roots, drift, physical.sigma[:count, :count], periods)
            return replace(
                var,
                alpha=np.pad(var.alpha, (0, padding)),
                nu=np.pad(var.nu, (0, more)),
                phi=np.pad(var.phi, ((0, more), (0, padding))),
                sigma=physical.sigma,
            )

        starts = []
        for roots in start_roots(len(periods), self.periods_per_year):
            at_zero, at_one = (self._gaps(candidate(roots, drift))[0] for drift in (0.0, 1.0))
            slope = at_one - at_zero
            starts.append(candidate(roots, float(-slope @ at_zero / (slope @ slope))))
        return sorted(starts, key=lambda var: np.square(self._gaps(var)[0]).sum())

    def estimate(self, fixed: Mapping[str, float], progress: Progress) -> tuple[Var, Var, Estimate]:
        """The physical and the pricing dynamics."""
        physical, estimate, _ = regress(self.factors, self.lags, fixed)
        count, size = physical.phi.shape
        paths = np.array(risk_paths(count, self.lags))
        held = np.array([{**self.unpriced(), **fixed}.get(path, np.nan) for path in paths])
        free, shock = np.isnan(held), float(np.abs(physical.sigma[: len(self.columns)]).max())
        level = 1 / self.periods_per_year
        by_state = self._to_annual * level
        units = np.concatenate(
            [[level], by_state, [level / shock] * count, np.tile(by_state / shock, count)]
        )

        def pricing(x: Floats) -> Var:
            values = held.copy()
            values[free] = x * units[free]
            beta, alpha, gamma0, gamma = np.split(values, [1, 1 + size, 1 + size + count])
            short_rate = replace(physical, beta=float(beta[0]), alpha=alpha)
            return short_rate.priced(gamma0, gamma.reshape(count, size))

        found, starts = [], self._starts(physical)[:3]
        for done, start in enumerate(starts):
            progress(done / len(starts))
            tilts = (
                np.linalg.solve(physical.sigma, gap)
                for gap in (start.nu - physical.nu, start.phi - physical.phi)
            )
            x = (
                np.concatenate([[start.beta], start.alpha, *(tilt.ravel() for tilt in tilts)])
                / units
            )
            try:
                with np.errstate(all="ignore"):
                    found.append(minimise_restricted(lambda at: self._gaps(pricing(at)), x[free]))
            except NotConverged:
                if done == len(starts) - 1 and not found:
                    raise
        x, _, tangents = min(found, key=lambda result: result[1])

        # The sandwich, with scores summed by date and Newey-West weights over the dates.
        moves = slopes(lambda at: self.coefficients(pricing(at)), x) @ tangents
        errors = self.errors(pricing(x))
        jacobian = np.einsum("ts,hsk->thk", np.nan_to_num(self._regressors), moves)
        jacobian *= np.isfinite(errors)[..., None]
        scores = np.einsum("thk,th->tk", jacobian, np.nan_to_num(errors))
        bread = tangents @ np.linalg.pinv(np.einsum("thk,thl->kl", jacobian, jacobian), 1e-13)
        variances = (bread @ long_run_covariance(scores, _NEWEY_WEST_LAGS) @ bread.T).diagonal()
        deviations = np.sqrt(np.maximum(variances, 0)) * units[free]
        moved = np.abs(tangents).max(axis=1, initial=0) > 1e-7
        standard_errors = dict(
            zip(paths[free][moved].tolist(), deviations[moved].tolist(), strict=True)
        )
        return (
            physical,
            pricing(x),
            estimate + Estimate({}, standard_errors, (), tangents.shape[1] + 1),
        )

    def log_likelihood(self, physical: Var, pricing: Var) -> tuple[float, int] | None:
        """Of the factors' shocks and of equal, independent errors on the other yields."""
        expected = physical.nu + self.states[:-1] @ physical.phi.T
        shocks = (self.factors[1:] - expected)[PRESAMPLE - 1 :]
        units = np.repeat([self.periods_per_year, 1], [len(self.columns), self.series.shape[1]])
        shocks = shocks[np.isfinite(shocks).all(axis=1)] * units
        errors = np.delete(self.errors(pricing), self.columns, axis=1)[PRESAMPLE:]
        errors, scale = errors[np.isfinite(errors)], physical.sigma * units[:, None]
        if not len(shocks) or not errors.any() or np.linalg.matrix_rank(scale) < len(scale):
            return None
        whitened = np.linalg.solve(scale, shocks.T).ravel().astype(float)
        value = (
            log_likelihood(whitened, np.ones(len(whitened)))
            - len(shocks) * np.linalg.slogdet(scale)[1]
        )
        value += log_likelihood(errors, np.full(len(errors), np.mean(errors**2)))
        return float(value), shocks.size + errors.size
