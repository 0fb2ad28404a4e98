"""Quotes as spreads, on the dates that are to be marked."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.calibration.shared.market import Market, State
from app.core.calibration.shared.parent import averaged_parent
from app.core.calibration.shared.request import BondCalibration, Inputs
from app.core.dates.days import iso
from app.core.errors import Invalid, Problem, listed
from app.core.estimation.panel import Panel
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Model
from app.core.models.dynamics import ExerciseDynamics
from app.core.models.marks import goes_on_from
from app.core.models.paths import patched, prefixed
from app.core.models.rate_kinds import RATE_KINDS, AnyRateModel
from app.core.numerics.arrays import Floats
from app.core.pricing.book import price_positions
from app.core.pricing.measures import HELD_SPREAD, Measure
from app.core.pricing.request import Instructions, Quote, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.core.schema import Date, Name, Notice

TO_WORST = ExerciseDynamics(None, None)
_WIDEST_SPREAD = 10.0
_LAST_DAYS = 7
_TOLD = {
    "provision_ignored",
    "floor_option_ignored",
    "cap_option_ignored",
    "calls_unknown",
    "reset_approximated",
    "last_period_inferred",
    "convention_assumed",
    "unusual_day_count",
    "beyond_curve",
}


@dataclass(frozen=True)
class Sample:
    batch: BondBatch
    prices: Panel
    """Clean. A date may have none."""
    market: Market
    rate_states: Sequence[State]
    exercise: ExerciseDynamics
    since: int | None
    """The day of the state that the filter goes on from."""
    dropped_dates: list[int]
    warnings: list[Notice]

    @cached_property
    def ids(self) -> list[str]:
        return list(self.batch.label("id"))

    @property
    def days(self) -> list[int]:
        return list(self.prices.days.tolist())

    def state_on(self, date: int) -> State:
        return prefixed("rates", self.rate_states[date])

    def rates_on(self, date: int) -> Model:
        return patched(self.market.parents["rates"].model, self.rate_states[date])

    def valued(
        self, date: int, model: Model, measure: Measure, prices: Floats
    ) -> tuple[Floats, Results]:
        """By bond: a measure of those that have a price, as a price request gives it."""
        rows, values = np.isfinite(prices).nonzero()[0], np.full(len(prices), np.nan)
        results, day = Results(len(prices)), dt.date.fromordinal(int(self.prices.days[date]))
        if len(rows):
            asked = Instructions(date=day, **self.exercise._asdict())
            kinds = np.full(len(rows), Quote.CLEAN_PRICE.value)
            positions = Positions(self.batch.take(rows), kinds, prices[rows], np.zeros_like(rows))
            setting = Setting(asked, [model], fixings=self.market.fixings)
            price_positions(setting, [measure], positions, rows, results)
        for part in results.parts:
            if isinstance(column := part.columns[measure.name], np.ndarray):
                values[part.places] = column
        return values, results

    def spreads(self) -> tuple[Floats, list[Notice]]:
        """After exercise, as (date, bond), with what a reader should know of them."""
        spreads = np.full(self.prices.values.shape, np.nan)
        failures: dict[int, Problem] = {}
        flagged: dict[tuple[str, str], set[int]] = {}
        for date in self.prices.dates_with().nonzero()[0].tolist():
            pricing, results = self.valued(
                date, self.rates_on(date), HELD_SPREAD, self.prices.values[date]
            )
            spreads[date] = np.where(np.abs(pricing) < _WIDEST_SPREAD, pricing, np.nan)
            failures |= results.failures
            for part in results.parts:
                for rows, code, message in part.warnings:
                    if code in _TOLD:
                        flagged.setdefault((code, message), set()).update(
                            part.places[rows].tolist()
                        )
        warnings = [
            Notice(code=code, message=f"{listed([self.ids[i] for i in sorted(rows)])}: {message}")
            for (code, message), rows in flagged.items()
        ]
        if (lost := self.prices.present & np.isnan(spreads)).any():
            reasons = [
                f"{self.ids[i]} ({failures[i].detail if i in failures else 'no spread gives it'})"
                for i in lost.any(axis=0).nonzero()[0].tolist()
            ]
            message = f"{lost.sum()} quotes cannot be valued and are left out: {listed(reasons, 5)}"
            if self.since is None and np.isnan(spreads).all():
                raise Invalid("no_data", message, field="bonds")
            warnings.append(Notice(code="quotes_unvalued", message=message))
        return spreads, warnings


class SpreadCalibration(BondCalibration):
    """A filter of spreads, with a state on each date that `rates` has one."""

    quotes: Name
    rates: AnyRateModel
    date: Date | None = None
    """The last date to mark, like `end`. `rates` must have a state on it."""
    sampling: Literal["daily", "weekly", "monthly"] = "daily"
    """Thins the dates of `rates`."""

    @model_validator(mode="after")
    def _one_last_date(self) -> Self:
        if self.date and self.end:
            raise ValueError("give date or end, not both")
        if self.date and self.start and self.start > self.date:
            raise ValueError("start is after date")
        return self

    def inputs(self) -> Inputs:
        return super().inputs()._replace(end=self.date or self.end, goes_on=True)

    def sample(self, market: Market, exercise: ExerciseDynamics = TO_WORST) -> Sample:
        assert market.quotes is not None
        quotes, rates = market.quotes, market.parent("rates", *RATE_KINDS)
        batch = BondBatch.of(quotes.bonds)
        given = market.parents.get("parameters")
        since = goes_on_from(
            given.model if given else None, batch.label("id"), self.start, quotes.last_day
        )
        days_left = batch.terms["maturity"] - quotes.panel.days[:, None]
        # In its last week a bond's price says next to nothing of its spread.
        usable = (days_left > _LAST_DAYS) & self.bonds.spans(days_left)
        panel = Panel(quotes.panel.days, np.where(usable, quotes.panel.values, np.nan))
        panel = panel.on(panel.dates_with() & (panel.days > (since or 0)))

        days = rates.days if len(rates.days) else np.union1d(panel.days, quotes.last_day)
        days = days[(days > (since or 0)) & (days <= quotes.last_day)]
        skipped = np.setdiff1d(panel.days, days).tolist()
        days = Panel(days, np.ones((len(days), 1))).sampled(self.sampling).days
        panel = panel.on(np.isin(panel.days, days))
        if since is None:
            days = days[days >= panel.days[0]] if len(panel.days) else days[:0]
        if not len(days) or (self.date and days[-1] != quotes.last_day):
            raise _nothing_to_mark(quotes.last_day, has_quotes=bool(since or skipped or len(days)))
        values = np.full((len(days), len(batch)), np.nan)
        values[days.searchsorted(panel.days)] = panel.values

        warnings = averaged_parent(rates)
        if skipped:
            message = (
                f"rates has no state on {listed(list(map(iso, skipped)))}: those quotes are unused"
            )
            warnings.append(Notice(code="dates_dropped", message=message))
        states = [rates.state_on(day, 0) or {} for day in days.tolist()]
        prices = Panel(days, values)
        return Sample(batch, prices, market, states, exercise, since, skipped, warnings)


def _nothing_to_mark(last_day: int, *, has_quotes: bool) -> Invalid:
    if not has_quotes:
        detail = "no selected bond has a quote on the sampled dates while it is outstanding"
        return Invalid("no_data", detail, field="bonds")
    detail = (
        f"rates has no state on the dates to be marked, up to {iso(last_day)}: "
        "calibrate it on those dates first"
    )
    return Invalid("no_data", detail, field="rates")
