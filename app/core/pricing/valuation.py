"""The quantities that measures share, each computed once for a batch and only if it is needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.cash_flows import CashFlows, cash_flows, to_maturity
from app.core.bonds.provisions import Provisions, provisions
from app.core.bonds.workouts import Workouts, workouts
from app.core.bonds.yields import YieldRisk, risk_from_yield, yield_from_dirty_price
from app.core.curves.compounding import PERIODS_PER_YEAR
from app.core.errors import Invalid
from app.core.models.base import CallModel, Model
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.exercise.optimal import Optimal
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.payments import Curve, Payments
from app.core.pricing.request import (
    CLEAN_PRICE,
    DIRTY_PRICE,
    NO_QUOTE,
    OAS,
    YIELD,
    Z_SPREAD,
    Setting,
)
from app.core.pricing.term_structure import series_diverges


@dataclass(frozen=True)
class Valuation:
    """Sound, unmatured bonds, each with at most one quote. Prices here are dirty."""

    setting: Setting
    batch: BondBatch
    settlement: Ints
    quote_kinds: Ints
    quotes: Floats

    def part(self, rows: Ints) -> "Valuation":
        batch = self.batch.take(rows)
        return Valuation(
            self.setting, batch, self.settlement[rows], self.quote_kinds[rows], self.quotes[rows]
        )

    @property
    def today(self) -> int:
        return self.setting.asked.date.toordinal()

    @property
    def model(self) -> Model:
        assert self.setting.model is not None
        return self.setting.model

    @property
    def curve(self) -> Model:
        if (curve := self.setting.curve) is None:
            raise no_curve()
        return curve

    @property
    def frequency(self) -> int:
        return PERIODS_PER_YEAR[self.setting.asked.spread_compounding]

    @cached_property
    def flows(self) -> CashFlows:
        rows = np.arange(len(self.batch))
        return cash_flows(self.batch, to_maturity(self.batch, rows, self.settlement))

    @cached_property
    def payments(self) -> Payments:
        return Payments.of(self.flows, self.settlement, self.today)

    @cached_property
    def option_rows(self) -> Ints:
        return self.provisions.any.nonzero()[0]

    @cached_property
    def provisions(self) -> Provisions:
        return provisions(self.batch, np.arange(len(self.batch)), self.settlement)

    @cached_property
    def options(self) -> "Valuation":
        """The bonds that have a call, a put or a make-whole."""
        return self if len(self.option_rows) == len(self.batch) else self.part(self.option_rows)

    @cached_property
    def exercise(self) -> ToWorst | Optimal:
        """Of `options`."""
        terms = self.options.batch, self.options.settlement, self.today, self.frequency
        rates = self.setting.asked.hull_white
        return Optimal(*terms, rates) if rates else ToWorst(*terms)

    def with_options(self, straight: Floats, values: Floats) -> Floats:
        merged = straight.copy()
        merged[self.option_rows] = values
        return merged

    @cached_property
    def straight_price(self) -> Floats:
        """The model's, with no provision."""
        return self.payments.dirty_prices(self.model)

    @cached_property
    def default_free_price(self) -> Floats:
        """On the model's own default-free curve, with no provision."""
        return self.payments.dirty_prices(self.model.default_free() or self.curve)

    @cached_property
    def model_price(self) -> Floats:
        return self.price_on(self.model, self.straight_price)

    def price_on(self, model: Model, straight: Floats) -> Floats:
        """A model's price after exercise, given its price with no provision."""
        if not len(self.option_rows):
            return straight
        if isinstance(model, CallModel):
            return self.with_options(straight, self.options.intensity_price(model))
        return self.with_options(
            straight, self.exercise.model_prices(model, self.setting.benchmark)
        )

    def intensity_price(self, model: CallModel) -> Floats:
        """The call spread is evaluated once for each distinct pair of a day and an exposure."""
        payments, exposures = self.payments, model.exposures(self.batch.terms, self.provisions)
        distinct, kind = np.unique(np.nan_to_num(exposures), return_inverse=True)
        count, owner = len(payments.times), payments.owner
        keys = np.concatenate(
            [kind[owner] * count + payments.paid, kind * count + payments.settled]
        )
        pairs, place = np.unique(keys, return_inverse=True)
        by_pair = model.log_call_discount(payments.times, pairs % count, distinct[pairs // count])
        if not np.isfinite(by_pair).all() and model.exact() is not model:
            raise series_diverges()
        logs = by_pair[place]
        added = logs[: len(owner)] - logs[len(owner) :][owner]
        prices = payments.dirty_prices_at(
            payments.forward(model.log_discount(payments.times)) + added
        )
        return np.where(np.isnan(exposures), payments.dirty_prices(model), prices)

    def price_at(self, curve: Curve, spreads: Floats) -> Floats:
        """After exercise: optimal with `hull_white`, and else to worst."""
        straight = self.payments.prices_at_spread(curve, spreads, self.frequency)
        if not len(self.option_rows):
            return straight
        return self.with_options(straight, self.exercise.prices(curve, spreads[self.option_rows]))

    @cached_property
    def kinds_present(self) -> list[int]:
        return sorted(set(self.quote_kinds.tolist()))

    def _price_from(self, kind: int, quotes: Floats) -> Floats:
        if kind == NO_QUOTE:
            return self.model_price
        if kind == CLEAN_PRICE:
            return quotes + self.flows.accrued
        if kind == DIRTY_PRICE:
            return quotes
        if kind == YIELD:
            return risk_from_yield(self.flows, quotes).dirty_price
        if kind == Z_SPREAD:
            return self.payments.prices_at_spread(self.curve.log_discount, quotes, self.frequency)
        return self.price_at(self.curve.log_discount, quotes)

    @cached_property
    def dirty(self) -> Floats:
        """At the quote, or else at the model's price."""
        if len(self.kinds_present) == 1:
            return self._price_from(self.kinds_present[0], self.quotes)
        dirty = np.empty(len(self.batch))
        for kind in self.kinds_present:
            rows = self.quote_kinds == kind
            dirty[rows] = self._price_from(kind, np.where(rows, self.quotes, np.nan))[rows]
        return dirty

    def as_quoted(self, kind: int, solved: Floats) -> Floats:
        """A quote comes back to the last digit."""
        return (
            np.where(self.quote_kinds == kind, self.quotes, solved)
            if kind in self.kinds_present
            else solved
        )

    @cached_property
    def yields(self) -> Floats:
        return self.as_quoted(YIELD, yield_from_dirty_price(self.flows, self.dirty))

    @cached_property
    def risk(self) -> YieldRisk:
        return risk_from_yield(self.flows, self.yields)

    @cached_property
    def calls(self) -> tuple[Workouts, Floats]:
        """Of `option_rows`: every way to end, and the yield to each."""
        ends = workouts(self.batch, self.option_rows, self.settlement[self.option_rows])
        yields = yield_from_dirty_price(ends.flows, ends.each(self.dirty[self.option_rows]))
        yields[ends.offsets[1:] - 1] = self.yields[self.option_rows]
        return ends, yields

    @cached_property
    def worst(self) -> tuple[Floats, Ints, Floats]:
        """The yield, the day and the modified duration to worst."""
        maturity = self.batch.terms["maturity"]
        if not len(self.option_rows):
            return self.yields, maturity, self.risk.modified_duration
        ends, yields = self.calls
        chosen, days = ends.lowest(yields), maturity.copy()
        days[self.option_rows] = ends.holdings.end[chosen]
        durations = risk_from_yield(ends.flows, yields).modified_duration[chosen]
        return (
            self.with_options(self.yields, yields[chosen]),
            days,
            self.with_options(self.risk.modified_duration, durations),
        )

    @cached_property
    def z_spread(self) -> Floats:
        solved = self.payments.spreads_at_price(self.curve.log_discount, self.dirty, self.frequency)
        return self.as_quoted(Z_SPREAD, solved)

    @cached_property
    def held_spread(self) -> Floats:
        """The spread after exercise, which risk measures hold constant."""
        spreads = self.z_spread
        if len(self.option_rows):
            unknown = np.where(self.quote_kinds == OAS, np.nan, self.dirty)[self.option_rows]
            spreads = self.with_options(
                spreads, self.exercise.spreads(self.curve.log_discount, unknown)
            )
        return self.as_quoted(OAS, spreads)

    @cached_property
    def oas(self) -> Floats:
        if self.setting.asked.hull_white or not len(self.option_rows):
            return self.held_spread
        return self.with_options(
            self.as_quoted(OAS, self.z_spread), np.full(len(self.option_rows), np.nan)
        )


def no_curve() -> Invalid:
    detail = "spreads need a default-free curve: give a benchmark, or a model that has one"
    return Invalid("no_curve", detail, field="benchmark")
