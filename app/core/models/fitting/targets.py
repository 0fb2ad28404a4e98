"""One day's market, as a curve is fitted to it: zero rates, or bonds valued to worst."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from app.core.bonds.cash_flows import Holdings, cash_flows
from app.core.bonds.workouts import workouts
from app.core.bonds.yields import risk_from_yield, yield_from_dirty_price
from app.core.models.base import Model
from app.core.models.fitting.quoted import Quoted
from app.core.models.payments import Payments
from app.core.numerics.arrays import Floats, Ints


class Targets(Protocol):
    @property
    def day(self) -> int: ...
    @property
    def series(self) -> Ints:
        """Each target's tenor or bond, as a column of the panel."""

    @property
    def years(self) -> Floats: ...
    @property
    def observed(self) -> Floats: ...

    def fitted(self, model: Model) -> Floats:
        """In the units of `observed`."""

    def errors(self, fitted: Floats) -> Floats:
        """Observed less fitted yield."""

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """(times, W, y) such that a curve's errors are close to y - W @ zero_rates(times)."""


@dataclass(frozen=True)
class YieldTargets:
    day: int
    series: Ints
    years: Floats
    observed: Floats

    def fitted(self, model: Model) -> Floats:
        return model.yields(self.years)

    def errors(self, fitted: Floats) -> Floats:
        return self.observed - fitted

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        return self.years, np.eye(len(self.years)), self.observed


class BondTargets:
    """Clean prices. A yield error is taken on the flows to the date that is worst at the quote."""

    def __init__(self, quoted: Quoted, date: int) -> None:
        own = slice(*quoted.panel.flat[0][date : date + 2])
        self.day, self.series = int(quoted.panel.days[date]), quoted.row[own]
        self.observed, self._dirty = quoted.panel.flat[2][own], quoted.dirty[own]
        self._settlement = quoted.settlement[own]
        self.years = (quoted.batch.terms["maturity"][self.series] - self.day) / 365.0

        self._ends = workouts(quoted.batch, self.series, self._settlement)
        holdings = self._ends.holdings
        self._payments = Payments.of(self._ends.flows, holdings.settlement, self.day)
        yields = yield_from_dirty_price(self._ends.flows, self._ends.each(self._dirty))
        worst = self._ends.lowest(yields)
        self._yields = yields[worst]
        self._flows = cash_flows(quoted.batch, Holdings(*(column[worst] for column in holdings)))

    def fitted(self, model: Model) -> Floats:
        return self._ends.least(self._payments.dirty_prices(model)) - self._flows.accrued

    def errors(self, fitted: Floats) -> Floats:
        return self._yields - yield_from_dirty_price(self._flows, fitted + self._flows.accrued)

    @cached_property
    def _linearised(self) -> tuple[Floats, Floats, Floats]:
        """Expand each log price around a flat curve at the bond's own yield."""
        flows, payments = self._flows, Payments.of(self._flows, self._settlement, self.day)
        times, owner = payments.times, payments.owner
        flat = flows.frequency * np.log1p(np.maximum(self._yields / flows.frequency, -0.9))
        elapsed = payments.elapsed
        prices = payments.dirty_prices_at(-flat[owner] * elapsed)
        shares = flows.amount * np.exp(-flat[owner] * elapsed) / prices[owner]
        weights = np.zeros((len(prices), len(times)))
        np.add.at(weights, (owner, payments.paid), shares * times[payments.paid])
        weights[np.arange(len(prices)), payments.settled] -= times[payments.settled]
        aims = flat * weights.sum(axis=1) + np.log(prices / self._dirty)
        durations = risk_from_yield(flows, self._yields).modified_duration
        return np.maximum(times, 1e-9), weights / durations[:, None], aims / durations

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        return self._linearised
