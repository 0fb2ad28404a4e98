"""Mark an issuer's bonds through a history of quotes, or go on from the last marks."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.calibration.evaluated.estimate import (
    USUAL,
    dynamics_from,
    estimate_until,
    space_of,
    turning_points,
)
from app.core.calibration.evaluated.memory import marks_by_date, memory_of, recalled
from app.core.calibration.evaluated.report import Errors, fit_report
from app.core.calibration.evaluated.sample import Sample, SpreadCalibration
from app.core.calibration.shared.market import Market, State
from app.core.calibration.shared.report import Calibrated, Comparison
from app.core.calibration.shared.request import Fitter, Holdout, Inputs
from app.core.curves.tenors import label_from_years
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate, Progress
from app.core.estimation.space import Space
from app.core.estimation.spreads.belief import SPREAD_FLOOR, Belief, Dynamics, Observed, Trace
from app.core.estimation.spreads.filter import run
from app.core.estimation.spreads.update import NODES, TENORS
from app.core.instruments.bonds.patterns import Patterns
from app.core.models.dynamics import (
    ExerciseDynamics,
    HullWhite,
    SpreadFactor,
    require_a_rate_factor,
)
from app.core.models.evaluated import Evaluated
from app.core.models.given import Given
from app.core.models.paths import patched, prefixed
from app.core.models.spread_index import IndexLevel, SpreadIndex
from app.core.numerics.arrays import Bools, Floats
from app.core.pricing.measures import MEASURES
from app.core.schema import Notice

MOST_BONDS = 1000


class EvaluatedCalibration(SpreadCalibration):
    """A mark and a band for each of an issuer's bonds on every date, from the quotes until then."""

    kind: Literal["evaluated"]
    market: Annotated[SpreadIndex, Given(SpreadIndex)] | None = None
    """A stored index, with which the issuer moves between its quotes."""
    hull_white: HullWhite | None = None
    """Take spreads after optimal exercise, and not to worst. A re-mark keeps its model's."""
    spread_factor: SpreadFactor | None = None
    holdout: Holdout = Holdout.model_construct()
    parameters: Annotated[Evaluated, Given(Evaluated)] | None = None
    """A model to re-mark: nothing is estimated, and the filter goes on from its last state."""
    parameters_by: Patterns = ()
    """With `group_by`: names such as `marks.{issuer}`, tried for each group before `parameters`.
    A group with neither is estimated."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        require_a_rate_factor(self.hull_white, self.spread_factor)
        if self.parameters_by and not self.group_by:
            raise ValueError("parameters_by needs group_by")
        return self

    def inputs(self) -> Inputs:
        return super().inputs()._replace(parameters_by=self.parameters_by)

    def groups_a_task(self) -> int:
        return 100 if self.parameters or self.parameters_by else 4

    def prepare(self, market: Market) -> Fitter:
        given = market.parent("parameters", Evaluated).model if self.parameters else None
        assert given is None or isinstance(given, Evaluated)
        if given:
            self.refuse(["fixed"], "with parameters")
        exercise = ExerciseDynamics(self.hull_white, self.spread_factor)
        sample = self.sample(
            market, given.exercised_under() if given and not self.hull_white else exercise
        )
        if sample.since and given and given.exercised_under() != sample.exercise:
            detail = (
                "the spreads in parameters were taken under other dynamics: "
                "give start, to filter the history again"
            )
            raise Invalid("exercise_changed", detail, field="hull_white")
        if len(sample.ids) > MOST_BONDS:
            detail = (
                f"an evaluated model takes at most {MOST_BONDS:,} bonds, and the request selects "
                f"{len(sample.ids):,}: use group_by"
            )
            raise Invalid("too_many_bonds", detail, field="bonds")
        space = space_of(self.fixed, has_market=bool(self.market))
        hidden = self.holdout.bonds_among(sample.ids)
        last = self.holdout.after.toordinal() if self.holdout.after else sample.days[-1]
        stop = int(sample.prices.days.searchsorted(last, side="right"))
        if not (sample.since or sample.prices.present[:stop, ~hidden].any()):
            raise Invalid("no_data", "the holdout leaves no quote", field="holdout")
        return _Marking(sample, given, space, hidden, stop, *_market_moves(sample, given))


def _market_moves(sample: Sample, given: Evaluated | None) -> tuple[Floats, IndexLevel | None]:
    """By date, as `Observed` holds them, and the index's last level."""
    before = given.memory.market if given and given.memory and sample.since else None
    if "market" not in sample.market.parents:
        if before:
            message = "the model moved with a market, and this re-mark names none"
            sample.warnings.append(Notice(code="parent_changed", message=message))
        return np.zeros(len(sample.days)), None
    timeline = sample.market.parent("market", SpreadIndex)
    if not len(timeline.days):
        detail = "market must be a stored model: a filter needs its states on every date"
        raise Invalid("inline_parent", detail, field="market")
    index = timeline.model_on(sample.days[-1], 0, "market")
    assert isinstance(index, SpreadIndex)
    places = np.maximum(timeline.days.searchsorted(sample.days, side="right") - 1, 0)
    levels = [timeline.states[place].get("spread", index.spread) for place in places.tolist()]
    first = levels[0]
    if before and (before.base_date, before.base_spread) == (index.base_date, index.base_spread):
        first = before.spread
    elif before:
        message = (
            f"market is another index than before, so its move on {iso(sample.days[0])} is unused"
        )
        sample.warnings.append(Notice(code="parent_changed", message=message))
    moves = np.diff(np.log(np.array([first, *levels]) + SPREAD_FLOOR))
    return moves, IndexLevel(**index.model_dump(include=set(IndexLevel.model_fields)))


@dataclass(frozen=True)
class _Marking:
    sample: Sample
    given: Evaluated | None
    space: Space
    hidden: Bools
    """The bonds whose quotes the filter never sees."""
    stop: int
    """The first date that the estimation does not see."""
    market_moves: Floats
    market_level: IndexLevel | None

    def __call__(self, progress: Progress) -> Calibrated:
        sample, (spreads, warnings) = self.sample, self.sample.spreads()
        seen, maturities = np.where(self.hidden, np.nan, spreads), sample.batch.terms["maturity"]
        observed = Observed(sample.prices.days, seen, maturities.copy(), self.market_moves)
        belief, baselines = recalled(self.given if sample.since else None, sample.ids)
        quoted_before = belief.bonds["quoted"].copy()
        trace, in_force, estimate = self._filtered(belief, observed, progress)
        rules = baselines.misses(seen)

        marks = marks_by_date(trace, observed, sample.ids, quoted_before, in_force)
        dates = np.isfinite(trace.marks[:, 0]).nonzero()[0].tolist()
        if not dates:
            raise Invalid("no_data", "no quote outside the holdout can be valued", field="bonds")
        base = Evaluated(
            kind="evaluated",
            rates=sample.rates_on(-1),
            **sample.exercise._asdict(),
            marks=marks[-1],
            **dynamics_from(estimate.values)._asdict(),
        )
        states = {date: sample.state_on(date) | prefixed("marks", marks[date]) for date in dates}
        fitted, errors = self._against_quotes(base, states, spreads, trace, rules)

        held_out = self.hidden | (np.arange(len(spreads)) >= self.stop)[:, None]
        marked = (quoted_before > 0) | np.isfinite(seen).any(axis=0)
        fit = fit_report(sample, estimate, trace, errors, held_out, fitted[-1], marked, warnings)
        days = sample.prices.days
        history = Comparison(days, sample.ids, sample.prices.values, fitted, errors.own).history(
            {f"curve.{label_from_years(t)}": trace.marks[:, i] for i, t in enumerate(TENORS)}
            | {f"spreads.{bond}": trace.marks[:, NODES + i] for i, bond in enumerate(sample.ids)}
        )
        *earlier, last = states.values()
        model = patched(base, last | {"memory": memory_of(belief, baselines, self.market_level)})
        kept = [*(state | {"memory": None} for state in earlier), last]
        return Calibrated(model, days[dates].tolist(), kept, fit, history)

    def _filtered(
        self, belief: Belief, observed: Observed, progress: Progress
    ) -> tuple[Trace, list[Dynamics], Estimate]:
        """With the dynamics that each date was filtered by, and the last that were estimated."""
        count, trace = len(observed.days), Trace.blank(*observed.spreads.shape)
        if self.given:
            estimate, turns = Estimate(self.given.model_dump(include=set(Dynamics._fields))), []
        else:
            estimate = Estimate(self.space.named(self.space.coordinates(USUAL._asdict())))
            turns = list(turning_points(observed, self.stop))
        in_force: list[Dynamics] = []
        for first, stop in pairwise([0, *turns, count]):
            dynamics = dynamics_from(estimate.values)
            if first:
                estimate = estimate_until(observed, first, self.space, dynamics)
                dynamics = dynamics_from(estimate.values)
                progress(first / count)
            run(belief, dynamics, observed, (first, stop), trace, True)
            in_force += [dynamics] * (stop - first)
        return trace, in_force, estimate

    def _against_quotes(
        self,
        base: Evaluated,
        states: dict[int, State],
        spreads: Floats,
        trace: Trace,
        rules: Floats,
    ) -> tuple[Floats, Errors]:
        """The marks' clean prices where there is a quote, and the errors in spread."""
        sample, fitted = self.sample, np.full(spreads.shape, np.nan)
        bond_parts, left_out = spreads - trace.marks[:, NODES:], trace.misses.copy()
        bands, hidden = trace.by_date[:, 2:] * np.sqrt(trace.variances), self.hidden.nonzero()[0]
        for date, state in states.items():
            if np.isfinite(spreads[date]).any():
                model, prices = patched(base, state), sample.prices.values[date] + 0 * spreads[date]
                fitted[date] = sample.valued(date, model, MEASURES["model_price"], prices)[0]
                if len(hidden):
                    marks, bands[date, hidden], _ = model.marks_of(
                        sample.batch, hidden, sample.days[date]
                    )
                    bond_parts[date, hidden] = left_out[date, hidden] = (
                        spreads[date, hidden] - marks
                    )
        covered = (np.abs(left_out) <= bands) + 0 * left_out
        return fitted, Errors(bond_parts, left_out, trace.surprises, rules[0], rules[1], covered)
