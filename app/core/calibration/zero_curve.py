"""Bootstrap a zero curve from yields, or fit its nodes to bond prices."""

from functools import partial
from typing import Literal

import numpy as np

from app.core.calibration.shared.daily import CurveCalibration, Days, calibrated
from app.core.calibration.shared.market import Market, YieldHistory
from app.core.calibration.shared.report import Calibrated
from app.core.calibration.shared.request import Fitter, require_enough
from app.core.calibration.shared.targets import SwapTargets, Targets
from app.core.curves.bootstrap import bootstrap
from app.core.curves.interpolation import Interpolation
from app.core.curves.swaps import Swaps
from app.core.curves.tenors import label_from_years
from app.core.dates.calendars import business_days
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.space import Parameter, Space
from app.core.models.coverage import Coverage
from app.core.models.zero_curve import ZeroCurve
from app.core.numerics.arrays import Floats

_USUAL_NODES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 200])


class ZeroCurveCalibration(CurveCalibration):
    """From `yields` or swap rates exactly, or from `quotes` by least squares on `tenors`."""

    kind: Literal["zero_curve"]
    interpolation: Interpolation = "linear"

    def prepare(self, market: Market) -> Fitter:
        if self.yields:
            self.refuse(("fixed", "loss"), "in a bootstrap")
            history = self.chosen_yields(market.yields(bases=("par", "zero", "swap")))
            if history.basis == "swap":
                return self._prepare_swaps(history)
            days = Days.of_yields(history)
            rates = [targets.observed for targets in days.targets]
            if history.basis == "par":
                panel = history.panel
                solved = bootstrap(
                    history.tenors, panel.values, history.frequency, self.interpolation
                )
                rates = [row[seen] for row, seen in zip(solved, panel.present, strict=True)]
            return partial(self._from_yields, days, rates)
        days = self.bond_days(market)
        days = days.keeping(lambda targets: len(targets.years) >= len(self._nodes(targets)))
        last = days.targets[-1]
        require_enough(len(last.years), len(self._space(last).free), "bonds")
        return partial(self._from_bonds, days)

    def _prepare_swaps(self, history: YieldHistory) -> Fitter:
        panel, targets = history.panel, []
        for day, rates, seen in zip(panel.days.tolist(), panel.values, panel.present, strict=True):
            swaps = Swaps.quoted(
                history.currency, day, history.tenors[seen].tolist(), business_days()
            )
            targets.append(
                SwapTargets(day, seen.nonzero()[0], swaps.last_payments, rates[seen], swaps)
            )
        labels = list(map(label_from_years, history.tenors))
        days = Days(targets, labels, Coverage(max_years=float(targets[-1].years[-1])))

        def solved(of_date: SwapTargets) -> Floats:
            return of_date.swaps.bootstrap(of_date.observed, self.interpolation)

        solved(targets[-1])
        return lambda progress: self._from_yields(days, list(map(solved, targets)), progress)

    def _curve(self, tenors: Floats) -> ZeroCurve:
        return ZeroCurve(
            kind="zero_curve",
            tenors=tuple(tenors.tolist()),
            zero_rates=(0.0,) * len(tenors),
            interpolation=self.interpolation,
        )

    def _from_yields(self, days: Days, rates: list[Floats], _progress: Progress) -> Calibrated:
        states = [
            {"tenors": targets.years.tolist(), "zero_rates": zeros.tolist()}
            for targets, zeros in zip(days.targets, rates, strict=True)
        ]
        return calibrated(days, self._curve(days.targets[-1].years), states, Estimate({}))

    def _nodes(self, targets: Targets) -> Floats:
        """Those asked for, or else the last maturity in each of the usual buckets."""
        if self.tenors:
            nodes = np.unique(self.tenors)
            if len(nodes) > 1 and nodes[-2] >= targets.years.max():
                detail = f"no bond matures after {nodes[-2]:g} years: drop the later tenors"
                raise Invalid("no_data", detail, field="tenors")
            return nodes
        years = np.sort(targets.years)
        return np.asarray(years[np.diff(np.searchsorted(_USUAL_NODES, years), append=99) > 0])

    def _space(self, targets: Targets) -> Space:
        nodes = range(len(self._nodes(targets)))
        return Space([Parameter(f"zero_rates.{i}", -1, 5, unit=0.01) for i in nodes], self.fixed)

    def _from_bonds(self, days: Days, progress: Progress) -> Calibrated:
        states = []
        for done, targets in enumerate(days.targets):
            progress(done / len(days.targets))
            curve, space = self._curve(self._nodes(targets)), self._space(targets)
            estimate = self.estimate([(targets, curve)], space, [dict.fromkeys(space.names, 0.03)])
            states.append({"tenors": list(curve.tenors), "zero_rates": [*estimate.values.values()]})
        return calibrated(days, curve, states, estimate)
