"""Simon (2005, §6): GMM for the physical dynamics, then least squares for the prices of risk."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import exprel

from app.core.calibration.shared.filtered import observed_yields
from app.core.calibration.shared.market import Market, Yields
from app.core.calibration.shared.report import Calibrated
from app.core.calibration.shared.request import FactorCalibration, Fitter, require_enough
from app.core.curves.tenors import Tenor
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate, Progress, estimate_at
from app.core.estimation.gmm import JTest, long_run_covariance
from app.core.estimation.least_squares import minimise
from app.core.estimation.ornstein_uhlenbeck import RHO, Series, fit_series
from app.core.estimation.panel import time_steps
from app.core.estimation.space import Parameter, Space
from app.core.models.essentially_affine import (
    LARGEST_PRICE_OF_RISK,
    EssentiallyAffine,
    GaussianFactor,
)
from app.core.models.paths import patched
from app.core.models.short_rate import Exponents
from app.core.numerics.arrays import Floats
from app.core.schema import BASIS_POINT, Count

_FEWEST_DATES = 24
_PRICES_OF_RISK = {
    1: ("lambda0.1", "lambda1.1.1"),
    2: ("lambda0.0", "lambda0.1", "lambda1.0.0", "lambda1.1.0"),
}
_UNSET = GaussianFactor.model_construct(kappa=1.0, theta=0.0, sigma=1.0, state=0.0)


def _series(name: str, values: Floats, steps: Floats) -> Series:
    return Series(values, steps, f"{name}.kappa", f"{name}.theta", f"{name}.sigma")


class EssentiallyAffineCalibration(FactorCalibration):
    """`tenors` are the yields that the prices of risk are fitted to."""

    kind: Literal["essentially_affine"]
    factor_count: Literal[1, 2] = 1
    short_rate_tenor: Tenor = 0.5
    """The yield that stands for the short rate."""
    instrument_tenor: Tenor | None = 7.0
    """An instrument beside a constant and the short rate. With null, GMM is the exact AR(1)."""
    proxy_tenors: tuple[Tenor, Tenor] = (1.0, 7.0)
    """The two yields that the second factor is backed out of."""
    newey_west_lags: Count = 12

    def prepare_factors(self, market: Market) -> Fitter:
        history, two = market.yields(), self.factor_count == 2
        if not two:
            self.refuse(["proxy_tenors"], "with one factor")
        elif len(history.columns(self.proxy_tenors)) < 2:
            raise Invalid("collinear_factors", "proxy_tenors must differ", field="proxy_tenors")
        needed = [
            self.short_rate_tenor,
            *filter(None, [self.instrument_tenor]),
            *self.proxy_tenors * two,
        ]
        complete = history.panel.present[:, history.columns(needed)].all(axis=1)
        history = replace(history, panel=history.panel.on(np.flatnonzero(complete)))
        require_enough(len(history.panel.sampled(self.sampling).days), _FEWEST_DATES, "dates")
        everything = history.zero_rates(self.sampling, None)
        priced = history.zero_rates(self.sampling, self.tenors)
        names = ("short_rate", "factor")[: self.factor_count]
        dynamics = [
            p for name in names for p in _series(name, np.empty(0), np.empty(0)).parameters()
        ]
        Space([*dynamics, *[RHO] * two, *self._prices_of_risk()], self.fixed)
        return partial(self._fit, everything, priced)

    def _prices_of_risk(self) -> list[Parameter]:
        limit = LARGEST_PRICE_OF_RISK
        names = _PRICES_OF_RISK[self.factor_count]
        return [Parameter(n, -limit, limit, unit=1 if "lambda0" in n else 10) for n in names]

    def _dynamics(
        self, yields: Yields
    ) -> tuple[Estimate, dict[str, Floats], dict[str, JTest | None]]:
        def at(tenor: float) -> Floats:
            return yields.panel.values[:, yields.column(tenor)]

        steps = time_steps(yields.panel.days, self.sampling)[1:]
        rate, instruments = _series("short_rate", at(self.short_rate_tenor), steps), None
        if self.instrument_tenor:
            instruments = np.column_stack(
                [np.ones(len(steps) + 1), rate.values, at(self.instrument_tenor)]
            )
        estimate, test = fit_series(rate, self.fixed, self.newey_west_lags, instruments)
        states, tests = {"short_rate.state": rate.values}, {"short_rate": test}
        if self.factor_count == 2:
            # Equation 43: this combination of two yields does not load on the short rate.
            near, far = exprel(-estimate.values["short_rate.kappa"] * np.array(self.proxy_tenors))
            proxy = at(self.proxy_tenors[1]) - far / near * at(self.proxy_tenors[0])
            beside = rate, estimate.values
            second, tests["factor"] = fit_series(
                _series("factor", proxy, steps),
                self.fixed,
                self.newey_west_lags,
                instruments,
                beside,
            )
            estimate, states = estimate + second, {"factor.state": proxy} | states
        return estimate, states, tests

    def _fit(self, everything: Yields, priced: Yields, progress: Progress) -> Calibrated:
        estimate, states, tests = self._dynamics(everything)
        progress(0.5)
        factor = _UNSET if self.factor_count == 2 else None
        model = EssentiallyAffine(kind=self.kind, short_rate=_UNSET, factor=factor)
        model, state = patched(model, estimate.values), np.column_stack(list(states.values()))
        used = slice(2 - self.factor_count, 2)

        def design(values: dict[str, float]) -> Exponents:
            intercepts, loadings = (
                patched(model, values).exponents(priced.tenors).as_yields(priced.tenors)
            )
            return Exponents(intercepts, loadings[:, used])

        def residuals(values: dict[str, float]) -> Floats:
            return (priced.panel.values - design(values).at(state))[priced.panel.present]

        parameters = self._prices_of_risk()
        space = Space(
            parameters, {p.name: self.fixed[p.name] for p in parameters if p.name in self.fixed}
        )
        x, errors, jacobian = minimise(residuals, space, [dict.fromkeys(space.names, 0.0)])
        # Pricing errors persist for months, so their scores take Newey-West weights too.
        scores = np.zeros((*priced.panel.values.shape, len(x)))
        scores[priced.panel.present] = jacobian * errors[:, None] / BASIS_POINT**2
        variance = long_run_covariance(scores.sum(axis=1), self.newey_west_lags)
        estimate += estimate_at(space, x, jacobian.T @ jacobian / BASIS_POINT**2, variance)

        model = patched(model, estimate.values)
        maps = model.physical().mean_maps(time_steps(priced.panel.days, self.sampling)[1:])[:, used]
        ahead = np.einsum("tij,tj->ti", maps[..., used], state[:-1]) + maps[..., -1]
        predicted = np.vstack([np.nan * state[0], ahead])
        j_tests = {name: test for name, test in tests.items() if test}
        return observed_yields(
            model,
            estimate,
            priced,
            design({}),
            states,
            predicted,
            sampling=self.sampling,
            j_tests=j_tests,
        )
