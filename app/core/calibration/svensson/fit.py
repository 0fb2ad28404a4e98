"""Fit a Nelson-Siegel or Svensson curve to each day's yields or bond prices."""

from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np

from app.core.calibration.shared.daily import CurveCalibration, Days, calibrated
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.report import Calibrated
from app.core.calibration.shared.request import Fitter, require_enough
from app.core.calibration.shared.targets import Targets
from app.core.calibration.svensson.search import HIGHEST_TAU, LARGEST_BETA, LOWEST_TAU, TauSearch
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.space import Parameter, Space
from app.core.models.given import Given
from app.core.models.svensson import HumpedCurve, NelsonSiegel, Svensson
from app.core.numerics.arrays import Floats
from app.core.schema import BASIS_POINT

_SLACK = 0.01 * BASIS_POINT
_RIVAL, _DISTANT_RIVAL = 1.002, 1.05
"""Minima with an RMSE within this factor of the best are refined too; the second factor holds
when the fit minimises something other than the squared yield errors that the search sees."""
_STEADY = 1.02
"""Yesterday's minimum is kept while its RMSE is within this factor of the best."""


class HumpedCalibration(CurveCalibration):
    curve: ClassVar[type[HumpedCurve]]
    humps: ClassVar[int]

    start_from: Annotated[HumpedCurve, Given(NelsonSiegel, Svensson)] | None = None
    """An earlier day's curve of the same kind, to stay close to."""

    def prepare(self, market: Market) -> Fitter:
        betas = [
            Parameter(f"betas.{i}", -LARGEST_BETA, LARGEST_BETA, unit=0.05)
            for i in range(self.humps + 2)
        ]
        taus = [Parameter(f"taus.{i}", LOWEST_TAU, HIGHEST_TAU, "log") for i in range(self.humps)]
        space = Space([*betas, *taus], self.fixed)
        days = self.days(market).keeping(lambda targets: len(targets.years) >= len(space.free))
        require_enough(len(days.targets[-1].years), len(space.free), "tenors or bonds")
        previous = None
        if self.start_from is not None:
            previous = np.array(vars(market.parent("start_from", self.curve).model)["taus"])
        return partial(self._fit, days, space, previous)

    def _fit(
        self, days: Days, space: Space, previous: Floats | None, progress: Progress
    ) -> Calibrated:
        base = self.curve(kind=self.kind, betas=(0.0,) * (self.humps + 2), taus=(1.0,) * self.humps)
        states = []
        for done, targets in enumerate(days.targets):
            progress(done / len(days.targets))
            estimate = self._fit_day(targets, base, space, previous)
            previous = np.array([estimate.values[f"taus.{i}"] for i in range(self.humps)])
            states.append({**estimate.values, "max_years": float(targets.years.max())})
        return calibrated(days, base, states, estimate)

    def _fit_day(
        self, targets: Targets, base: HumpedCurve, space: Space, previous: Floats | None
    ) -> Estimate:
        search = TauSearch(targets, base, self.fixed)
        minima = search.minima()
        factor = _RIVAL if (self.errors, self.loss) == ("yield", "squared") else _DISTANT_RIVAL
        least = minima[0].rmse
        rivals = [values for rmse, values in minima[:3] if rmse <= factor * least + _SLACK]
        if previous is not None:
            held = [self.fixed.get(f"taus.{i}", tau) for i, tau in enumerate(previous)]
            (near,) = search.descend(np.clip([held], LOWEST_TAU, HIGHEST_TAU))
            if near.rmse <= _STEADY * least + _SLACK:
                rivals = [near.values]
        return self.estimate([(targets, base)], space, rivals)


class NelsonSiegelCalibration(HumpedCalibration):
    """The best Nelson-Siegel curve for a day, or for each day of a range."""

    curve = NelsonSiegel
    humps = 1
    kind: Literal["nelson_siegel"]


class SvenssonCalibration(HumpedCalibration):
    """The best Svensson curve for a day, or for each day of a range."""

    curve = Svensson
    humps = 2
    kind: Literal["svensson"]
