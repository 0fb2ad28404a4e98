"""Fits to one day's yields or bond prices, repeated or pooled over a range of dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.calibration.shared.market import Market, State, YieldHistory
from app.core.calibration.shared.quoted import usable_quotes
from app.core.calibration.shared.report import Calibrated, Comparison, Residual, report
from app.core.calibration.shared.request import BondCalibration, Inputs
from app.core.calibration.shared.targets import BondTargets, ParTargets, Targets, YieldTargets
from app.core.curves.compounding import continuous_from_compounded
from app.core.curves.tenors import Tenors, label_from_years
from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.estimation.estimate import Estimate
from app.core.estimation.least_squares import Loss, fit_least_squares, robust_deviation
from app.core.estimation.panel import Panel
from app.core.estimation.space import Space
from app.core.models.base import Model, RateModel
from app.core.models.coverage import Coverage
from app.core.models.paths import flattened, patched
from app.core.numerics.arrays import Bools, Floats
from app.core.schema import BASIS_POINT, Date, Name, Notice

_OUTLIER_DEVIATIONS = 4.0
_OUTLIER_FLOOR = 5 * BASIS_POINT


@dataclass(frozen=True)
class Days:
    """The targets of each date that has any."""

    targets: Sequence[Targets]
    labels: Sequence[str]
    coverage: Coverage
    dropped_bonds: Sequence[str] = ()
    dropped_dates: Sequence[int] = ()
    warnings: Sequence[Notice] = ()

    @classmethod
    def of_yields(cls, history: YieldHistory) -> "Days":
        panel, tenors, frequency = history.panel, history.tenors, history.frequency
        targets = [
            ParTargets(day, seen.nonzero()[0], tenors[seen], row[seen], frequency)
            if history.basis == "par"
            else YieldTargets(
                day,
                seen.nonzero()[0],
                tenors[seen],
                continuous_from_compounded(row[seen], frequency),
            )
            for day, row, seen in zip(panel.days.tolist(), panel.values, panel.present, strict=True)
        ]
        labels = [label_from_years(tenor) for tenor in tenors]
        return cls(targets, labels, Coverage(max_years=float(tenors[-1])))

    def keeping(self, keep: Callable[[Targets], bool]) -> "Days":
        """Drop the other dates, unless none would be left: then the last stays, to be refused."""
        kept = [targets for targets in self.targets if keep(targets)] or self.targets[-1:]
        days = {targets.day for targets in kept}
        lost = [targets.day for targets in self.targets if targets.day not in days]
        return replace(self, targets=kept, dropped_dates=sorted([*self.dropped_dates, *lost]))


class DailyCalibration(BondCalibration):
    date: Date | None = None
    """One day. Give `start` or `end` instead for a range; with neither, the latest day."""
    sampling: Literal["daily", "weekly", "monthly"] = "daily"
    """Which dates of a range are fitted."""
    errors: Literal["yield", "price"] = "yield"
    """Which errors on bonds are minimised. Those reported are yield errors either way."""
    loss: Loss = "squared"
    """`robust` is Cauchy's loss, which all but ignores outliers."""

    @model_validator(mode="after")
    def _a_day_or_a_range(self) -> Self:
        if self.date and (self.start or self.end):
            raise ValueError("give date, or start and end, not both")
        return self

    def inputs(self) -> Inputs:
        start, end = self.date or self.start, self.date or self.end
        return super().inputs()._replace(start=start, end=end, latest_only=not (start or end))

    def chosen(self, panel: Panel) -> Panel:
        return panel.sampled(self.sampling) if self.start or self.end else panel.on(np.array([-1]))

    def bond_days(self, market: Market) -> Days:
        assert market.quotes is not None
        quoted, dropped = usable_quotes(market, self.chosen(market.quotes.panel), self.bonds)
        seen = quoted.panel.dates_with()
        targets = [BondTargets(quoted, date) for date in seen.nonzero()[0].tolist()]
        empty = quoted.panel.days[~seen].tolist()
        return Days(
            targets, quoted.ids, quoted.coverage(), dropped, empty, quoted.left_out(["puts"])
        )

    def residuals(self, targets: Targets, fitted: Floats) -> Floats:
        """The errors whose squares are minimised."""
        return (
            (fitted - targets.observed) / 100 if self.errors == "price" else targets.errors(fitted)
        )

    def estimate(
        self,
        bases: Sequence[tuple[Targets, Model]],
        space: Space,
        starts: Sequence[Mapping[str, float]],
    ) -> Estimate:
        """One set of values for all the days."""

        def residuals(values: dict[str, float]) -> Floats:
            models = ((targets, patched(base, values)) for targets, base in bases)
            return np.concatenate([self.residuals(t, t.fitted(model)) for t, model in models])

        return fit_least_squares(residuals, space, starts, self.loss)


class CurveCalibration(DailyCalibration):
    yields: Name | None = None
    """A yield history to fit, in place of `quotes`."""
    tenors: Tenors | None = None
    """Of `yields`; all by default."""

    def sources(self) -> dict[str, str | None]:
        """The fields that name what is fitted."""
        return {"yields": self.yields, "quotes": self.quotes}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, self.sources().values())) != 1:
            raise ValueError(f"give either {' or '.join(self.sources())}")
        return self

    def inputs(self) -> Inputs:
        return super().inputs()._replace(histories={"yields": self.yields} if self.yields else {})

    def chosen_yields(self, history: YieldHistory) -> YieldHistory:
        self.refuse(("bonds", "group_by", "errors"), "with yields")
        chosen = replace(history, panel=self.chosen(history.panel)).sampled("daily", self.tenors)
        if not len(chosen.panel.days):
            raise Invalid("no_data", f"{history.name} has no yields then", field="date")
        return chosen

    def days(self, market: Market) -> Days:
        if self.yields:
            return Days.of_yields(self.chosen_yields(market.yields()))
        self.refuse(("tenors",), "with quotes")
        return self.bond_days(market)


def outliers(errors: Floats) -> Bools:
    limit = max(_OUTLIER_DEVIATIONS * robust_deviation(errors), _OUTLIER_FLOOR)
    return np.abs(errors) > limit


def calibrated(
    days: Days,
    base: Model,
    states: Sequence[State],
    estimate: Estimate,
    warnings: Sequence[Notice] = (),
    **more: Any,
) -> Calibrated:
    """Report on `base` in each day's state. Residuals and outliers are those of the last day."""
    observed, fitted, errors = np.full((3, len(states), len(days.labels)), np.nan)
    for row, (targets, state) in enumerate(zip(days.targets, states, strict=True)):
        cells, model = (row, targets.series), patched(base, state)
        observed[cells], fitted[cells] = targets.observed, targets.fitted(model)
        errors[cells] = targets.errors(fitted[cells])
        if isinstance(targets, ParTargets) and isinstance(model, RateModel):
            # A default-free curve's history is in zero rates, whatever it was fitted to.
            observed[cells] = targets.zero_rates(getattr(model, "interpolation", "linear"))
            fitted[cells] = model.yields(targets.years)
    warnings = [*days.warnings, *warnings]
    last = days.targets[-1]
    names = [days.labels[series] for series in last.series]
    flagged = outliers(errors[cells])
    if flagged.any():
        worst_first = np.argsort(-np.abs(errors[cells]))[: flagged.sum()]
        far = [f"{names[i]} ({errors[cells][i] / BASIS_POINT:+.0f} bp)" for i in worst_first]
        message = f"far from the curve, so check terms and quotes: {listed(far, 25)}"
        warnings = [*warnings, Notice(code="outliers", message=message)]
    if isinstance(last, BondTargets):
        columns = (names, last.years, observed[cells], fitted[cells], errors[cells], flagged)
        more["residuals"] = [_residual(*cell) for cell in zip(*columns, strict=True)]
        more["dropped_bonds"] = days.dropped_bonds
        if isinstance(model, RateModel):
            model = patched(model, {"fitted_to_bonds": True})
        if np.isfinite(errors).sum() <= estimate.free_count:
            message = "there are no more quotes than parameters, so a small error proves nothing"
            warnings = [*warnings, Notice(code="exact_fit", message=message)]

    dates = [targets.day for targets in days.targets]
    dropped = [iso(day) for day in days.dropped_dates]
    fit = report(
        estimate,
        errors,
        days.labels,
        warnings,
        coverage=days.coverage,
        dropped_dates=dropped,
        **more,
    )
    flat = [flattened(state) for state in states]
    series = {
        path: np.array([state.get(path, np.nan) for state in flat])
        for path in flat[-1]
        if not path.endswith("max_years")
    }
    history = Comparison(np.array(dates), days.labels, observed, fitted, errors).history(series)
    return Calibrated(model, dates, states, fit, history)


def _residual(
    name: str, years: float, price: float, model_price: float, error: float, outlier: bool
) -> Residual:
    return Residual(
        id=name,
        years=years,
        clean_price=price,
        model_price=model_price,
        price_error=price - model_price,
        yield_error_bp=error / BASIS_POINT,
        outlier=bool(outlier),
    )
