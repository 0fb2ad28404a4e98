"""One day's market, as a curve is fitted to it: zero rates, par yields, or bond prices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.core.calibration.shared.quoted import Quoted
from app.core.curves.bootstrap import bootstrap, par_coupons, par_yields
from app.core.curves.compounding import continuous_from_compounded
from app.core.curves.interpolation import Interpolation
from app.core.curves.swaps import Swaps
from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.workouts import workouts
from app.core.models.base import Model, face_recovered
from app.core.models.seniority import at_seniority
from app.core.models.stack import Discounts, Points, Stack
from app.core.numerics.arrays import Floats, Ints, owners
from app.core.pricing.coupons import resolve
from app.core.pricing.payments import Payments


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


@dataclass(frozen=True)
class ParTargets(YieldTargets):
    """A par bond recovers as any other does, so par yields are fitted as they are quoted."""

    frequency: int

    def fitted(self, model: Model) -> Floats:
        recovered = face_recovered(model, self.years)
        return par_yields(model.log_discount, self.years, self.frequency, recovered)

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """Around a flat curve at each tenor's own yield."""
        offsets, times, accruals = par_coupons(self.years, self.frequency)
        bond, rates = owners(offsets), continuous_from_compounded(self.observed, self.frequency)
        amounts = accruals * self.observed[bond]
        amounts[offsets[:-1]] += 1
        distinct, place = np.unique(times, return_inverse=True)
        weights = np.zeros((len(self.years), len(distinct)))
        weights[bond, place] = amounts * np.exp(-rates[bond] * times) * times
        return distinct, weights / weights.sum(axis=1, keepdims=True), rates

    def zero_rates(self, method: Interpolation = "linear") -> Floats:
        """Those of the default-free curve through the par yields."""
        return np.asarray(bootstrap(self.years, self.observed[None], self.frequency, method)[0])


class BondTargets:
    """Clean prices. A yield error is taken on the flows to the date that is worst at the quote."""

    def __init__(self, quoted: Quoted, date: int) -> None:
        of_date = slice(*quoted.panel.flat[0][date : date + 2])
        self.day, self.series = int(quoted.panel.days[date]), quoted.row[of_date]
        self.observed, dirty = quoted.panel.flat[2][of_date], quoted.dirty[of_date]
        settlement = quoted.settlement[of_date]
        self.seniorities = quoted.batch.label("seniority")[self.series]
        self.years = (quoted.batch.terms["maturity"][self.series] - self.day) / DAYS_PER_YEAR

        self._ends = workouts(quoted.batch, self.series, settlement)
        holdings, market = self._ends.holdings, quoted.day(date)
        self._payments = Payments.resolved(resolve(quoted.batch, holdings, market), self.day)
        yields = self._payments.yields(self._ends.each(dirty))
        worst = self._ends.lowest(yields)
        flows = resolve(quoted.batch, holdings.take(worst), market).flows
        self._yields, self._to_worst = yields[worst], Payments.of(flows, settlement, self.day)

    def fitted(self, model: Model) -> Floats:
        if model.seniorities():
            return self.by_seniority(lambda rank: self.fitted(at_seniority(model, rank)))
        return self._ends.least(self._payments.dirty_prices(model)) - self._to_worst.flows.accrued

    def by_seniority(self, values_at: Callable[[str | None], Floats]) -> Floats:
        """Each bond's value, from those of all the bonds at its seniority."""
        ranks = set(self.seniorities.tolist())
        return np.select([self.seniorities == rank for rank in ranks], list(map(values_at, ranks)))

    def fitted_by(self, stack: Stack, count: int) -> Floats:
        """As (member, bond). The stack's default-free curve is the parent's."""
        payments, size = self._payments, len(self._payments.times)
        members, at = np.divmod(np.arange(count * size), size)
        logs, recovered = stack.discounts(Points(payments.times, at, members))
        each = map(Discounts, logs.reshape(count, size), recovered.reshape(count, size))
        dirty = self._ends.least(np.array(list(map(payments.dirty_prices_from, each))))
        return dirty - self._to_worst.flows.accrued

    def errors(self, fitted: Floats) -> Floats:
        return self._yields - self._to_worst.yields(fitted + self._to_worst.flows.accrued)

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """Around a flat curve at each bond's own yield."""
        payments, bonds = self._to_worst, np.arange(len(self._yields))
        times, weights = payments.times, np.zeros((len(bonds), len(payments.times)))
        exposures = payments.shares(self._yields) * times[payments.paid]
        np.add.at(weights, (payments.owner, payments.paid), exposures)
        weights[bonds, payments.settled] -= times[payments.settled]
        return times, weights / weights.sum(axis=1, keepdims=True), self._yields


@dataclass(frozen=True)
class SwapTargets(YieldTargets):
    """`years` are the swaps' last payments."""

    swaps: Swaps

    def fitted(self, model: Model) -> Floats:
        return self.swaps.par_rates(model.log_discount)
