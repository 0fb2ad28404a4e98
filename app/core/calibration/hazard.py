"""Fit intensities to bond prices or to risky yields, for a day or pooled over a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from app.core.calibration.shared.daily import CurveCalibration, Days, calibrated
from app.core.calibration.shared.market import Market, State, YieldHistory
from app.core.calibration.shared.parent import OverRates, averaged_parent
from app.core.calibration.shared.report import Calibrated, rmse_bp
from app.core.calibration.shared.request import Fitter, require_enough
from app.core.calibration.shared.targets import Targets
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.panel import Panel
from app.core.estimation.space import Parameter, Space
from app.core.models.base import Model, RecoveryOf
from app.core.models.hazard import HIGHEST_INTENSITY, Hazard, Knots
from app.core.models.paths import patched
from app.core.schema import Notice, Recovery

_TRIED_RECOVERIES = (0.0, 0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class _Problem:
    days: Days
    base: Hazard
    rate_states: Sequence[State]
    shared: dict[str, str]
    """Intensities that no bond informs, and the neighbour whose value each takes."""
    warnings: list[Notice]

    def paths(self, values: dict[str, float]) -> dict[str, float]:
        return values | {name: values[source] for name, source in self.shared.items()}

    def models(self, values: dict[str, float]) -> list[tuple[Targets, Model]]:
        models = [patched(self.base, state | values) for state in self.rate_states]
        return list(zip(self.days.targets, models, strict=True))


class HazardCalibration(CurveCalibration, OverRates):
    """Least squares on `quotes`, or a bootstrap of risky `yields`. A range is pooled."""

    kind: Literal["hazard"]
    recovery: Recovery | Literal["fit"]
    """`fit` estimates it with the intensities, which prices hardly allow."""
    recovery_of: RecoveryOf = "treasury"
    knots: Knots | None = None
    """By default none for `quotes`, and for `yields` each tenor but the last."""

    def prepare(self, market: Market) -> Fitter:
        days = self._risky_days(market)
        days, rate_states = self.with_rates(market, days)
        years = np.concatenate([targets.years for targets in days.targets])
        default = np.unique(years)[:-1].tolist() if self.yields else ()
        knots = tuple(sorted(set(default if self.knots is None else self.knots)))
        base = Hazard(
            kind="hazard",
            rates=self.rates_on(market, days.targets[-1].day),
            recovery=0.4 if self.recovery == "fit" else self.recovery,
            recovery_of=self.recovery_of,
            knots=knots,
            intensities=(0.0,) * (len(knots) + 1),
        )
        shared, warnings = self._uninformed(
            knots, np.unique(np.searchsorted(knots, years)).tolist()
        )
        warnings += averaged_parent(market.parents["rates"])
        problem = _Problem(days, base, rate_states, shared, warnings)
        require_enough(len(years), len(self._space(problem, self.recovery).free), "quotes")
        return partial(self._fit, problem)

    def _risky_days(self, market: Market) -> Days:
        if not self.yields or market.histories["yields"].basis != "spread":
            return self.days(market)
        spreads = self.chosen_yields(market.histories["yields"]).zero_rates("daily", None)
        days = spreads.panel.days
        curves = [self.rates_on(market, day).yields(spreads.tenors) for day in days]
        risky = Panel(days, spreads.panel.values + curves)
        return Days.of_yields(YieldHistory(self.yields, "zero", 0, spreads.tenors, risky))

    def _uninformed(
        self, knots: tuple[float, ...], informed: list[int]
    ) -> tuple[dict[str, str], list[Notice]]:
        shared, warnings, edges = {}, [], (0, *knots, np.inf)
        for piece in range(len(knots) + 1):
            name = f"intensities.{piece}"
            if piece not in informed and name not in self.fixed:
                source = next((later for later in informed if later > piece), informed[-1])
                shared[name] = f"intensities.{source}"
                message = (
                    f"nothing matures between {edges[piece]:g} and {edges[piece + 1]:g} years, "
                    f"so {name} is set equal to {shared[name]}"
                )
                warnings.append(Notice(code="uninformed_knot", message=message))
        return shared, warnings

    def _space(self, problem: _Problem, recovery: float | str) -> Space:
        names = [f"intensities.{i}" for i in range(len(problem.base.intensities))]
        parameters = [
            Parameter(name, 0, HIGHEST_INTENSITY, unit=0.01)
            for name in names
            if name not in problem.shared
        ]
        if recovery == "fit":
            parameters.append(Parameter("recovery", 0, 0.95, unit=0.2))
        return Space(parameters, self.fixed)

    def _estimate(self, problem: _Problem, recovery: float | str) -> Estimate:
        space = self._space(problem, recovery)
        starts = [dict.fromkeys(space.names, 0.02) | {"recovery": 0.4}]
        held = {} if isinstance(recovery, str) else {"recovery": recovery}
        estimate = self.estimate(problem.models(held), space, starts, problem.paths)
        return replace(estimate, values=problem.paths(estimate.values) | held)

    def _fit(self, problem: _Problem, progress: Progress) -> Calibrated:
        estimate, warnings = self._estimate(problem, self.recovery), list(problem.warnings)
        profile = None
        if self.recovery == "fit" and "recovery" not in self.fixed:
            progress(0.3)
            profile = {f"{held:g}": self._rmse_bp(problem, held) for held in _TRIED_RECOVERIES}
            error = estimate.standard_errors.get("recovery")
            message = (
                "recovery and intensity offset each other"
                + (f" (recovery's standard error is {error:.2g})" if error else "")
                + f": with recovery held anywhere from 0 to 0.8 the RMSE runs from "
                f"{min(profile.values()):.2f} to {max(profile.values()):.2f} bp; prefer to fix it"
            )
            warnings.append(Notice(code="weakly_identified", message=message))
        if any(estimate.values[name] == 0 for name in estimate.values if name != "recovery"):
            message = "an intensity is held at zero where the market's forward spread is negative"
            warnings.append(Notice(code="negative_spread", message=message))
        states = [state | estimate.values for state in problem.rate_states]
        result = calibrated(
            problem.days, problem.base, states, estimate, warnings, rmse_bp_by_recovery=profile
        )
        # Pooled intensities draw on the whole window, so they may not price an earlier date.
        return replace(result, days=result.days[-1:], states=result.states[-1:])

    def _rmse_bp(self, problem: _Problem, recovery: float) -> float:
        models = problem.models(self._estimate(problem, recovery).values)
        return rmse_bp(np.concatenate([t.errors(t.fitted(model)) for t, model in models])) or 0.0
