"""Mean-reverting Gaussian series, by GMM on their exact conditional moments (Simon 2005, §6)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.core.estimation.estimate import Estimate
from app.core.estimation.gmm import JTest, fit_gmm
from app.core.estimation.space import Parameter, Space
from app.core.numerics.arrays import Floats

RHO = Parameter("rho", -0.999, 0.999, unit=0.5)


@dataclass(frozen=True)
class Series:
    """dx = κ(θ - x) dt + σ dW, with the names that a model gives to κ, θ and σ."""

    values: Floats
    steps: Floats
    """Years between consecutive values."""
    kappa: str
    theta: str
    sigma: str

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(self.kappa, 1e-3, 50, "log"),
            Parameter(self.theta, -1, 1, unit=0.05),
            Parameter(self.sigma, 1e-6, 1, "log"),
        ]

    def shocks(self, values: Mapping[str, float]) -> Floats:
        gap = self.values - values[self.theta]
        return np.asarray(gap[1:] - np.exp(-values[self.kappa] * self.steps) * gap[:-1])

    def shock_covariance(self, other: "Series", values: Mapping[str, float]) -> Floats:
        """At a correlation of one."""
        speed = values[self.kappa] + values[other.kappa]
        return values[self.sigma] * values[other.sigma] * -np.expm1(-speed * self.steps) / speed

    def regression(self) -> dict[str, float]:
        """The AR(1) estimates, which are exact when the steps are equal."""
        step = float(self.steps.mean())
        slope, intercept = np.polyfit(self.values[:-1], self.values[1:], 1)
        mean = intercept / (1 - slope) if slope < 0.999 else self.values.mean()
        kappa = -np.log(np.clip(slope, 1e-3, 0.9999)) / step
        values = {self.kappa: float(kappa), self.theta: float(mean), self.sigma: 1.0}
        variance = np.mean(self.shocks(values) ** 2 / self.shock_covariance(self, values))
        return values | {self.sigma: float(np.sqrt(variance))}


def fit_series(
    series: Series,
    fixed: Mapping[str, float],
    lags: int,
    instruments: Floats | None = None,
    beside: tuple[Series, Mapping[str, float]] | None = None,
) -> tuple[Estimate, JTest | None]:
    """Estimate κ, θ, σ, and also `rho` against the series and estimates given as `beside`.

    `instruments` (date, instrument) multiply every condition. Without them the conditions are
    those of least squares, and identify the parameters exactly.
    """
    parameters, start = series.parameters(), series.regression()
    if beside:
        parameters.append(RHO)
        pair = np.corrcoef(series.shocks(start), beside[0].shocks(beside[1]))
        start["rho"] = float(pair[0, 1])

    def moments(values: dict[str, float]) -> Floats:
        shock = series.shocks(values)
        expected = series.values[1:] - shock
        # Equation 40 is on the raw second moment, with the sign of its last term corrected.
        squared = series.values[1:] ** 2 - expected**2
        errors = [shock, squared - series.shock_covariance(series, values)]
        if beside:
            other, both = beside[0], {**beside[1], **values}
            covariance = values["rho"] * series.shock_covariance(other, both)
            errors.append(shock * other.shocks(both) - covariance)
        if instruments is None:
            return np.column_stack([*errors, shock * series.values[:-1]])
        return np.hstack([error[:, None] * instruments[:-1] for error in errors])

    held = {p.name: fixed[p.name] for p in parameters if p.name in fixed}
    return fit_gmm(moments, Space(parameters, held), start, lags)
