"""Fit intensities to bond prices or to risky yields, for a day or pooled over a window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Strict, Tag, model_validator

from app.core.calibration.hazard.cds import bootstrap_days, cds_days
from app.core.calibration.hazard.knots import knots_from, sources, uninformed
from app.core.calibration.hazard.prior import HIGHEST_FITTED, Prior
from app.core.calibration.shared.daily import CurveCalibration, Days, calibrated
from app.core.calibration.shared.market import Market, State, YieldHistory
from app.core.calibration.shared.parent import OverRates, averaged_parent
from app.core.calibration.shared.report import Calibrated, rmse_bp
from app.core.calibration.shared.request import Fitter, Inputs, require_enough
from app.core.calibration.shared.targets import BondTargets, Targets
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.least_squares import AtOnce, fit_least_squares
from app.core.estimation.panel import Panel
from app.core.estimation.space import Parameter, Space
from app.core.instruments.bonds.patterns import Patterns
from app.core.instruments.bonds.selection import NO_LABEL
from app.core.instruments.cds.legs import Pieces
from app.core.models.base import Curve, Model, RecoveryOf
from app.core.models.given import Given
from app.core.models.hazard import MOST_KNOTS, Hazard, Knots
from app.core.models.hazard_stack import HazardStack
from app.core.models.paths import patched
from app.core.models.seniority import OneRecovery, Recoveries, at_seniority, recovery_form
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import remembered
from app.core.schema import Label, Name, Notice

_TRIED_RECOVERIES = (0.0, 0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class _Problem:
    days: Days
    base: Hazard
    rate_states: Sequence[State]
    sources: list[int]
    """For each piece, the one whose intensity it has: see `knots.sources`."""
    prior: Prior | None
    warnings: list[Notice]

    @cached_property
    def bases(self) -> list[tuple[Hazard, Curve]]:
        """On each day, with its default-free curve."""
        models = [patched(self.base, state) for state in self.rate_states]
        return [(model, remembered(model.rates.log_discount)) for model in models]

    def fitted(self, intensities: Floats, recoveries: Floats) -> Iterator[tuple[Targets, Floats]]:
        """Each day's targets, and their values as (model, target). `intensities` are by model."""
        count, size = intensities.shape
        starts = np.tile([0.0, *self.base.knots], count)
        pieces = Pieces(np.arange(count + 1) * size, starts, intensities.flatten())
        for targets, (base, rates) in zip(self.days.targets, self.bases, strict=True):
            if isinstance(targets, BondTargets):
                stack = HazardStack(rates, pieces, recoveries, base.recovery_of)
                by_rank = partial(_at_seniority, targets, stack, base)
                ranked = base.seniorities()
                yield (
                    targets,
                    targets.by_seniority(by_rank) if ranked else targets.fitted_by(stack, count),
                )
                continue
            models = (
                patched(base, {"intensities": curve_levels, "recovery": recovery})
                for curve_levels, recovery in zip(
                    intensities.tolist(), recoveries.tolist(), strict=True
                )
            )
            yield targets, np.array(list(map(targets.fitted, models)))


def _at_seniority(
    targets: BondTargets, stack: HazardStack, base: Hazard, rank: str | None
) -> Floats:
    recoveries = np.full(len(stack.recoveries), base.for_seniority(rank or NO_LABEL).share)
    return targets.fitted_by(replace(stack, recoveries=recoveries), len(recoveries))


class HazardCalibration(CurveCalibration, OverRates):
    """Least squares on `quotes`, or a bootstrap of risky `yields` or of `cds`.

    A range is pooled, except that `cds` gives a curve for each date.
    """

    kind: Literal["hazard"]
    recovery: Annotated[
        OneRecovery | Recoveries | Annotated[Literal["fit"], Tag("fit")],
        Discriminator(recovery_form),
    ]
    """One value, or with `quotes` one for each seniority. `fit` estimates it with the intensities,
    which prices hardly allow."""
    recovery_of: RecoveryOf = "treasury"
    knots: Knots | Literal["auto"] | None = None
    """By default the prior's, or none for `quotes`, or for `yields` each tenor but the last.
    `auto` chooses them from the maturities."""
    prior: Annotated[Model, Given(Hazard)] | None = None
    """A curve whose shape is borrowed where the bonds say little."""
    prior_by: Patterns = ()
    """With `group_by`: names such as `rating.{rating}`, tried for each group before `prior`."""
    shrinkage: Annotated[float, Strict(), Field(ge=1e-4, le=1e4)] | None = None
    """How hard the curve is held to the prior's shape. By default, chosen by leaving bonds out."""

    cds: Name | None = None
    """A history of CDS par spreads. Recovery is then of face."""
    issuer: Label | None = None
    """Whose spreads in `cds`; or give `"group_by": "issuer"` for all."""

    def sources(self) -> dict[str, str | None]:
        return super().sources() | {"cds": self.cds}

    @model_validator(mode="after")
    def _cds_are_of_an_issuer(self) -> Self:
        if self.issuer and not self.cds:
            raise ValueError("issuer needs cds: select bonds by bonds.issuer")
        if self.cds and self.group_by != (() if self.issuer else ("issuer",)):
            raise ValueError('with cds, give either issuer or "group_by": "issuer"')
        if self.cds and "recovery_of" in self.model_fields_set and self.recovery_of != "face":
            raise ValueError("a CDS recovers face: leave recovery_of out")
        if self.cds and self.recovery == "fit":
            raise ValueError("with cds, give the recovery")
        if isinstance(self.recovery, dict) and not self.quotes:
            raise ValueError("a recovery by seniority needs quotes, whose bonds have one")
        return self

    @model_validator(mode="after")
    def _priors_are_by_group(self) -> Self:
        if self.prior_by and not self.group_by:
            raise ValueError("prior_by needs group_by")
        return self

    def inputs(self) -> Inputs:
        by_knot = (
            super()
            .inputs()
            ._replace(grid=("cds", self.cds) if self.cds else None, issuer=self.issuer)
        )
        return by_knot._replace(prior_by=self.prior_by, max_age_days=self.max_age_days)

    def groups_a_task(self) -> int:
        if self.start or self.end:
            return 1
        return 100 if self.loss == "squared" and self.recovery != "fit" else 20

    def _prepare_cds(self, market: Market) -> Fitter:
        unused = ("bonds", "errors", "loss", "fixed", "knots", "prior", "prior_by", "shrinkage")
        self.refuse(unused, "with cds")
        history = market.grid[str(self.issuer)]
        chosen = replace(history, panel=self.chosen(history.panel)).sampled("daily", self.tenors)
        days, rate_states = self.with_rates(market, cds_days(chosen, self.issuer))
        rates = self.rates_on(market, days.targets[-1].day)
        base = Hazard(
            kind="hazard",
            rates=rates,
            recovery=self.recovery,
            recovery_of="face",
            currency=history.currency,
            intensities=(0.0,),
        )
        warnings = averaged_parent(market.parents["rates"])
        return lambda _progress: bootstrap_days(days, base, rate_states, warnings)

    def prepare(self, market: Market) -> Fitter:
        if self.cds:
            return self._prepare_cds(market)
        days = self._risky_days(market)
        days, rate_states = self.with_rates(market, days)
        years = np.concatenate([targets.years for targets in days.targets])
        knots, prior = self._knots_and_prior(market, days)
        base = Hazard(
            kind="hazard",
            rates=self.rates_on(market, days.targets[-1].day),
            recovery=0.4 if self.recovery == "fit" else self.recovery,
            recovery_of=self.recovery_of,
            knots=knots,
            intensities=(0.0,) * (len(knots) + 1),
        )
        for targets in days.targets:
            for rank in (
                set(targets.seniorities.tolist()) if isinstance(targets, BondTargets) else ()
            ):
                at_seniority(base, rank)
        taken_from = sources(knots, years, self.fixed)
        warnings = [] if prior else uninformed(knots, years, taken_from)
        warnings += averaged_parent(market.parents["rates"])
        problem = _Problem(days, base, rate_states, taken_from, prior, warnings)
        if not prior:
            require_enough(len(years), len(self._space(problem, self._held(base)).free), "quotes")
        return partial(self._fit, problem)

    def _knots_and_prior(
        self, market: Market, days: Days
    ) -> tuple[tuple[float, ...], Prior | None]:
        last = days.targets[-1]
        stated = knots_from(last.years) if self.knots == "auto" else self.knots
        if not self.prior:
            self.refuse(["shrinkage"], "without a prior")
            years = np.unique(np.concatenate([targets.years for targets in days.targets]))
            usual = years[:-1].tolist() if self.yields else ()
            return tuple(sorted(set(usual if stated is None else stated))), None
        self.refuse(["fixed"], "with a prior")
        if self.recovery == "fit":
            raise Invalid("invalid_request", "with a prior, give the recovery", field="recovery")
        model = market.parent("prior", Hazard).model_on(last.day, self.max_age_days, "prior")
        assert isinstance(model, Hazard)
        rising = sorted(set(model.knots if stated is None else stated))
        knots = tuple(sorted({*rising, *model.knots}))
        if len(knots) > MOST_KNOTS:
            detail = f"with the prior's there would be more than {MOST_KNOTS} knots"
            raise Invalid("invalid_request", detail, field="knots")
        return knots, Prior.of(model, knots, rising)

    def _risky_days(self, market: Market) -> Days:
        if not self.yields or market.histories["yields"].basis != "spread":
            return self.days(market)
        spreads = self.chosen_yields(market.histories["yields"]).zero_rates("daily", None)
        days = spreads.panel.days
        curves = [self.rates_on(market, day).yields(spreads.tenors) for day in days]
        risky = Panel(days, spreads.panel.values + curves)
        return Days.of_yields(YieldHistory(self.yields, "zero", 0, spreads.tenors, risky))

    def _held(self, base: Hazard) -> float | str:
        return "fit" if self.recovery == "fit" else base.share

    def _space(self, problem: _Problem, recovery: float | str) -> Space:
        parameters = [
            Parameter(f"intensities.{piece}", 0, HIGHEST_FITTED, unit=0.01)
            for piece in sorted(set(problem.sources))
        ]
        if recovery == "fit":
            parameters.append(Parameter("recovery", 0, 0.95, unit=0.2))
        return Space(parameters, self.fixed)

    def _errors(self, problem: _Problem, intensities: Floats, recovery: Floats | float) -> Floats:
        """The errors, with a row for each model and a column for each quote."""
        recoveries = np.full(len(intensities), recovery, float)
        return np.hstack(
            [
                [self.residuals(targets, candidate) for candidate in fitted]
                for targets, fitted in problem.fitted(intensities, recoveries)
            ]
        )

    def _estimate(self, problem: _Problem, recovery: float | str) -> Estimate:
        space = self._space(problem, recovery)
        columns = [space.names.index(f"intensities.{source}") for source in problem.sources]

        def errors(values: Floats) -> Floats:
            kept = values[:, -1] if isinstance(recovery, str) else recovery
            return self._errors(problem, values[:, columns], kept)

        starts = [dict.fromkeys(space.names, 0.02) | {"recovery": 0.4}]
        estimate = fit_least_squares(AtOnce(errors), space, starts, self.loss)
        found = list(estimate.values.values())
        by_piece = {f"intensities.{piece}": found[i] for piece, i in enumerate(columns)}
        held = (
            {}
            if isinstance(recovery, str) or problem.base.seniorities()
            else {"recovery": recovery}
        )
        return replace(estimate, values=estimate.values | by_piece | held)

    def _fit(self, problem: _Problem, progress: Progress) -> Calibrated:
        warnings, more = list(problem.warnings), {}
        if problem.prior:
            errors = partial(self._errors, problem, recovery=problem.base.share)
            more = problem.prior.fit(errors, self.loss, self.shrinkage)._asdict()
            estimate = more.pop("estimate")
        else:
            estimate = self._estimate(problem, self._held(problem.base))
        if self.recovery == "fit" and "recovery" not in self.fixed:
            progress(0.3)
            profile = {f"{held:g}": self._rmse_bp(problem, held) for held in _TRIED_RECOVERIES}
            more["rmse_bp_by_recovery"], error = profile, estimate.standard_errors.get("recovery")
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
        result = calibrated(problem.days, problem.base, states, estimate, warnings, **more)
        # Pooled intensities draw on the whole window, so they may not price an earlier date.
        return replace(result, days=result.days[-1:], states=result.states[-1:])

    def _rmse_bp(self, problem: _Problem, recovery: float) -> float:
        values = self._estimate(problem, recovery).values
        models = [patched(base, values) for base, _ in problem.bases]
        pairs = zip(problem.days.targets, models, strict=True)
        return rmse_bp(np.concatenate([t.errors(t.fitted(model)) for t, model in pairs])) or 0.0
