"""Quasi-maximum likelihood with a Kalman filter on zero rates (Cruz 2014, Appendix F)."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Strict

from app.core.calibration.shared.factors import factor_parameters, factor_values, feller
from app.core.calibration.shared.filtered import filtered_yields, no_noise
from app.core.calibration.shared.market import Market, Yields
from app.core.calibration.shared.report import Calibrated
from app.core.calibration.shared.request import FactorCalibration, Fitter, require_enough
from app.core.curves.tenors import years_from_label
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.likelihood import log_likelihood, maximise_likelihood
from app.core.estimation.panel import time_steps
from app.core.estimation.space import Parameter, Restriction, Space
from app.core.estimation.square_root_filter import (
    MAX_FACTORS,
    NO_LOG,
    filter_linear,
    new_log,
    trace_from_log,
)
from app.core.models.cir import Cir, NoiseByTenor
from app.core.models.given import Given
from app.core.models.square_root import Factor, exponents
from app.core.numerics.arrays import Floats, owners
from app.core.numerics.compiled import kernel
from app.core.schema import LOWEST_NOISE, Noise

_FEWEST_DATES = 12
_START_SPEEDS: dict[int, list[tuple[float, ...]]] = {
    1: [(0.1,)],
    2: [(0.05, 0.5)],
    3: [(0.03, 0.3, 1.5), (0.1, 0.6, 0.9)],
}
_FIELDS = ("kappa", "theta", "sigma", "eta")


@dataclass(frozen=True)
class CirFilter:
    """Parameter values run: shift, (κ, θ, σ, η) for each factor, each tenor's noise."""

    yields: Yields
    steps: Floats
    factor_count: int

    def innovations(self, values: Floats, log: Floats = NO_LOG) -> tuple[Floats, Floats]:
        factors = self.factors(values)
        design = _design(values[0], factors, self.yields.tenors, values[factors.size + 1 :])
        return filter_linear(factors, self.steps, *self.yields.panel.flat, design, log)

    def factors(self, values: Floats) -> Floats:
        return values[1 : 1 + 4 * self.factor_count].reshape(-1, 4)


class CirCalibration(FactorCalibration):
    """Estimate the model from a yield history, or with `parameters` only filter its states."""

    kind: Literal["cir"]
    factor_count: Annotated[int, Strict(), Field(ge=1, le=MAX_FACTORS)] | None = None
    """Two by default."""
    parameters: Annotated[Cir, Given(Cir)] | None = None
    """A model to re-mark: nothing is estimated."""
    noise: Noise | NoiseByTenor | None = None
    """Holds the measurement error's deviation: one for all tenors, or by tenor."""

    def prepare_factors(self, market: Market) -> Fitter:
        given = market.parent("parameters", Cir).model if self.parameters else None
        known = given.noise if isinstance(given, Cir) else None
        tenors = self.tenors or (tuple(map(years_from_label, known)) if known else None)
        yields = market.yields().zero_rates(self.sampling, tenors)
        steps = time_steps(yields.panel.days, self.sampling)
        noise = (known or {}) | (
            dict.fromkeys(yields.labels, self.noise)
            if isinstance(self.noise, float)
            else self.noise or {}
        )
        if isinstance(given, Cir):
            return self._prepare_remark(CirFilter(yields, steps, len(given.factors)), given, noise)

        count = self.factor_count or 2
        space = _space(count, yields, self.fixed | {f"noise.{k}": v for k, v in noise.items()})
        require_enough(len(steps), _FEWEST_DATES, "dates")
        require_enough(int(yields.panel.present.sum()), 2 * len(space.free), "observations")
        require_enough(len(yields.tenors), count, "tenors")
        return partial(self._estimate, CirFilter(yields, steps, count), space)

    def _prepare_remark(self, cir: CirFilter, given: Cir, noise: dict[str, float]) -> Fitter:
        unused = ["fixed"] if self.factor_count == len(given.factors) else ["fixed", "factor_count"]
        self.refuse(unused, "with parameters")
        if not set(cir.yields.labels) <= set(noise):
            raise no_noise()
        values = [given.shift, *(getattr(f, name) for f in given.factors for name in _FIELDS)]
        values += [noise[label] for label in cir.yields.labels]
        return lambda _progress: self._filter(cir, np.array(values), Estimate({}))

    def _estimate(self, cir: CirFilter, space: Space, progress: Progress) -> Calibrated:
        date_of = owners(cir.yields.panel.flat[0])
        estimate = maximise_likelihood(cir.innovations, space, _starts(cir), date_of, progress)
        return self._filter(cir, np.array(list(estimate.values.values())), estimate)

    def _filter(self, cir: CirFilter, values: Floats, estimate: Estimate) -> Calibrated:
        yields, factors, log = cir.yields, cir.factors(values), new_log(len(cir.steps))
        likelihood = log_likelihood(*cir.innovations(values, log))
        model = Cir(
            kind="cir",
            shift=float(values[0]),
            factors=tuple(
                Factor(**dict(zip(_FIELDS, row, strict=True)), state=0.0)
                for row in factors.tolist()
            ),
            noise=dict(zip(yields.labels, values[factors.size + 1 :].tolist(), strict=True)),
        )
        design = model.exponents(yields.tenors).as_yields(yields.tenors)
        paths = [f"factors.{i}.state" for i in range(len(factors))]
        trace = trace_from_log(log, factors, cir.steps)
        return filtered_yields(
            model, estimate, yields, self.sampling, design, trace, paths, likelihood
        )


def _space(count: int, yields: Yields, fixed: dict[str, float]) -> Space:
    parameters = [Parameter("shift", -1, 1, unit=0.1)]
    restrictions = [feller("factors.0")]
    for i in range(count):
        parameters += factor_parameters(f"factors.{i}")
        if i:
            slower, faster = f"factors.{i - 1}.kappa", f"factors.{i}.kappa"
            restrictions.append(Restriction(f"{slower} <= {faster}", {slower: -1, faster: 1}, 1))
    for label in yields.labels:
        parameters.append(Parameter(f"noise.{label}", LOWEST_NOISE, 0.1, "square", 1e-3))
    return Space(parameters, fixed, restrictions)


def _starts(cir: CirFilter) -> list[dict[str, float]]:
    """Deep shifts make the factors almost Gaussian; a shallow one lets rates rest near zero."""
    rates = cir.yields.panel.values
    mean, lowest = float(np.nanmean(rates)), float(np.nanmin(rates))
    starts = []
    for speeds in _START_SPEEDS[cir.factor_count]:
        for shift, level_share in ((-1.0, 0.15), (-0.2, 0.5), (min(lowest, 0) - 0.02, 0.5)):
            start = {"shift": shift} | {f"noise.{label}": 2e-3 for label in cir.yields.labels}
            others = len(speeds) - 1
            for i, kappa in enumerate(speeds):
                share = (1 - level_share) / others if i else level_share if others else 1.0
                theta = share * max(mean - shift, 1e-3)
                start |= factor_values(f"factors.{i}", kappa, theta, 0.012 / theta**0.5, -0.01)
            starts.append(start)
    return starts


@kernel
def _design(shift: float, factors: Floats, tenors: Floats, noise: Floats) -> Floats:
    """The rows that `filter_linear` takes."""
    design = np.zeros((len(tenors), 5))
    for k in range(len(factors)):
        kappa, theta, sigma, eta = factors[k, 0], factors[k, 1], factors[k, 2], factors[k, 3]
        a, b = exponents(kappa * theta, kappa + eta, sigma, 1.0, tenors)
        for i in range(len(tenors)):
            design[i, 0] -= a[i] / tenors[i]
            design[i, 1 + k] = b[i] / tenors[i]
    for i in range(len(tenors)):
        design[i, 0] += shift
        design[i, 4] = noise[i] ** 2
    return design
