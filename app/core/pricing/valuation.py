"""The quantities that measures share, each computed once for a batch and only if it is needed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.cash_flows import CashFlows, cash_flows
from app.core.bonds.periods import to_maturity
from app.core.bonds.provisions import Provisions, provisions
from app.core.bonds.workouts import Workouts, workouts
from app.core.bonds.yields import YieldRisk, risk_from_yield, yield_from_dirty_price
from app.core.errors import Invalid
from app.core.models.base import Curve, Model
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.pricing.exercise.base import Exercise
from app.core.pricing.exercise.choice import exercise_for
from app.core.pricing.payments import Models, Payments
from app.core.pricing.request import Quote, Setting


class Positions(NamedTuple):
    """Bonds, each with at most one quote."""

    batch: BondBatch
    quote_kinds: Ints
    quotes: Floats
    members: Ints
    """Each one's model, as its place among those of the setting."""
    notionals: Floats | None = None
    """NaN for an item without one; None if no item has one."""

    @classmethod
    def unquoted(cls, batch: BondBatch) -> "Positions":
        count = len(batch)
        return cls(
            batch,
            np.full(count, Quote.NONE.value),
            np.full(count, np.nan),
            np.zeros(count, np.int64),
        )

    def take(self, rows: Ints) -> "Positions":
        notionals = None if self.notionals is None else self.notionals[rows]
        quoted = self.quote_kinds[rows], self.quotes[rows]
        return Positions(self.batch.take(rows), *quoted, self.members[rows], notionals)


class ToCalls(NamedTuple):
    """Every way in which the bonds with options may end, and the yield to each."""

    ends: Workouts
    yields: Floats


class Worst(NamedTuple):
    """At the workout with the lowest yield."""

    rate: Floats
    day: Ints
    duration: Floats
    """Modified."""


@dataclass(frozen=True)
class Valuation:
    """Of sound, unmatured bonds. Prices here are dirty, and per 100 of face."""

    setting: Setting
    positions: Positions
    settlement: Ints

    def __len__(self) -> int:
        return len(self.settlement)

    def part(self, rows: Ints) -> "Valuation":
        return Valuation(self.setting, self.positions.take(rows), self.settlement[rows])

    @property
    def batch(self) -> BondBatch:
        return self.positions.batch

    @property
    def model(self) -> Model:
        """For what the bonds' models share. Prices come from `models`."""
        assert self.setting.model is not None
        return self.setting.model

    @property
    def models(self) -> Models:
        return Models(self.setting.stack, self.positions.members)

    @property
    def curve(self) -> Model:
        """What spreads are over."""
        if (curve := self.setting.curve) is None:
            raise no_curve()
        return curve

    # Flows and provisions

    @lazy
    def flows(self) -> CashFlows:
        """To maturity."""
        rows = np.arange(len(self))
        return cash_flows(self.batch, to_maturity(self.batch, rows, self.settlement))

    @lazy
    def payments(self) -> Payments:
        return Payments.of(self.flows, self.settlement, self.setting.today)

    @lazy
    def provisions(self) -> Provisions:
        return provisions(self.batch, np.arange(len(self)), self.settlement)

    @lazy
    def option_rows(self) -> Ints:
        """The bonds that still have a call, a put or a make-whole."""
        return self.provisions.any.nonzero()[0]

    @lazy
    def exercise(self) -> Exercise:
        """Values the bonds of `option_rows`, in that order."""
        rows = self.option_rows
        return exercise_for(self.setting)(
            self.batch.take(rows), self.settlement[rows], self.setting
        )

    def with_options(self, straight: Floats, values: Floats) -> Floats:
        """`straight`, with `values` in the place of the bonds of `option_rows`."""
        merged = straight.copy()
        merged[..., self.option_rows] = values
        return merged

    # Prices

    @lazy
    def straight_price(self) -> Floats:
        """The model's, with no provision."""
        return self.models.dirty_prices(self.payments)

    @lazy
    def default_free_price(self) -> Floats:
        """On the model's own default-free curve, with no provision."""
        return self.payments.dirty_prices(self.model.default_free() or self.curve)

    @lazy
    def model_price(self) -> Floats:
        return self.after_exercise(self.models, self.straight_price)

    def after_exercise(self, models: Models, straight: Floats) -> Floats:
        """The models' prices, given those with no provision."""
        if not len(self.option_rows):
            return straight
        exercised = self.exercise.model_prices(models.take(self.option_rows))
        return self.with_options(straight, exercised)

    def straight_at(self, curve: Curve, spreads: Floats) -> Floats:
        return self.payments.prices_at_spread(curve, spreads, self.setting.spread_frequency)

    def prices_at(self, curves: list[Curve], spreads: Floats) -> Floats:
        """After exercise. The result and `spreads` are (curve, bond)."""
        straight = np.array(list(map(self.straight_at, curves, spreads)))
        if not len(self.option_rows):
            return straight
        exercised = self.exercise.prices(curves, spreads[:, self.option_rows])
        return self.with_options(straight, exercised)

    @lazy
    def quoted_as(self) -> list[Quote]:
        """The kinds of quote that occur."""
        counts = np.bincount(self.positions.quote_kinds)
        return [Quote(kind) for kind in counts.nonzero()[0].tolist()]

    def _price_from(self, kind: Quote, quotes: Floats) -> Floats:
        match kind:
            case Quote.NONE:
                return self.model_price
            case Quote.CLEAN_PRICE:
                return quotes + self.flows.accrued
            case Quote.DIRTY_PRICE:
                return quotes
            case Quote.YIELD:
                return risk_from_yield(self.flows, quotes).dirty_price
            case Quote.Z_SPREAD:
                return self.straight_at(self.curve.log_discount, quotes)
            case Quote.OAS:
                return self.prices_at([self.curve.log_discount], quotes[None]).ravel()

    @lazy
    def dirty(self) -> Floats:
        """At the quote, or else at the model's price."""
        kinds, quotes = self.positions.quote_kinds, self.positions.quotes
        if len(self.quoted_as) == 1:
            return self._price_from(self.quoted_as[0], quotes)
        dirty = np.empty(len(self))
        for kind in self.quoted_as:
            rows = kinds == kind
            dirty[rows] = self._price_from(kind, np.where(rows, quotes, np.nan))[rows]
        return dirty

    @lazy
    def clean(self) -> Floats:
        return self._as_quoted(Quote.CLEAN_PRICE, self.dirty - self.flows.accrued)

    def _as_quoted(self, kind: Quote, solved: Floats) -> Floats:
        """A quote comes back to the last digit."""
        if kind not in self.quoted_as:
            return solved
        return np.where(self.positions.quote_kinds == kind.value, self.positions.quotes, solved)

    # Yields

    @lazy
    def yields(self) -> Floats:
        return self._as_quoted(Quote.YIELD, yield_from_dirty_price(self.flows, self.dirty))

    @lazy
    def risk(self) -> YieldRisk:
        return risk_from_yield(self.flows, self.yields)

    @lazy
    def to_calls(self) -> ToCalls:
        rows = self.option_rows
        ends = workouts(self.batch, rows, self.settlement[rows])
        yields = yield_from_dirty_price(ends.flows, ends.each(self.dirty[rows]))
        yields[ends.offsets[1:] - 1] = self.yields[rows]
        return ToCalls(ends, yields)

    @lazy
    def worst(self) -> Worst:
        held = Worst(self.yields, self.batch.terms["maturity"], self.risk.modified_duration)
        if not len(self.option_rows):
            return held
        ends, yields = self.to_calls
        chosen, days = ends.lowest(yields), held.day.copy()
        days[self.option_rows] = ends.holdings.end[chosen]
        durations = risk_from_yield(ends.flows, yields).modified_duration[chosen]
        return Worst(
            self.with_options(held.rate, yields[chosen]),
            days,
            self.with_options(held.duration, durations),
        )

    # Spreads

    @lazy
    def z_spread(self) -> Floats:
        curve, frequency = self.curve.log_discount, self.setting.spread_frequency
        solved = self.payments.spreads_at_price(curve, self.dirty, frequency)
        return self._as_quoted(Quote.Z_SPREAD, solved)

    @lazy
    def held_spread(self) -> Floats:
        """The spread after exercise, which risk measures hold constant."""
        spreads = self.z_spread
        if len(self.option_rows):
            unsolved = np.where(self.positions.quote_kinds == Quote.OAS, np.nan, self.dirty)
            solved = self.exercise.spreads(self.curve.log_discount, unsolved[self.option_rows])
            spreads = self.with_options(spreads, solved)
        return self._as_quoted(Quote.OAS, spreads)

    @lazy
    def oas(self) -> Floats:
        """NaN for a bond with options, unless the exercise adjusts for them."""
        if not len(self.option_rows) or self.exercise.adjusts_for_options:
            return self.held_spread
        unknown = np.full(len(self.option_rows), np.nan)
        return self.with_options(self._as_quoted(Quote.OAS, self.z_spread), unknown)


def no_curve() -> Invalid:
    detail = "spreads need a default-free curve: give a benchmark, or a model that has one"
    return Invalid("no_curve", detail, field="benchmark")
