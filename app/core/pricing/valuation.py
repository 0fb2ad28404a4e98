"""The quantities that measures share, each computed once for a batch and only if it is needed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.dates.days import CALENDAR_YEAR, DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows
from app.core.instruments.bonds.periods import to_maturity
from app.core.instruments.bonds.provisions import Provisions, provisions
from app.core.instruments.bonds.workouts import Workouts, workouts
from app.core.instruments.bonds.yields import YieldRisk
from app.core.models.base import Curve, Model, RateModel
from app.core.models.marks import BondMarks, FlatSpreads, MarksBonds
from app.core.numerics.arrays import Bools, Floats, Ints, row_sums
from app.core.numerics.lazy import lazy
from app.core.pricing.coupons import Resolved, resolve
from app.core.pricing.exercise.base import Exercise, Outcomes
from app.core.pricing.exercise.choice import exercise_for
from app.core.pricing.make_whole import par_yields_on
from app.core.pricing.payments import Models, Payments
from app.core.pricing.quoting import Quoting
from app.core.pricing.request import Quote, Setting

BILL_YEAR = 360
_PRICE_SLACK = 1e-9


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
    """Every way in which the bonds with options may end."""

    ends: Workouts
    resolved: Resolved
    quoting: Quoting
    is_known: Bools
    """Whether its flows are: a floating coupon needs a fixing or a curve."""


class Worst(NamedTuple):
    """At the workout with the lowest yield."""

    rate: Floats
    day: Ints
    duration: Floats
    """The modified duration."""
    chosen: Ints
    """For each bond with options, its place among the workouts."""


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

    @lazy
    def marks(self) -> BondMarks:
        """Of models that mark each bond."""
        members, found = self.positions.members, np.empty((3, len(self)))
        order = members.argsort(kind="stable")
        for rows in np.split(order, np.diff(members[order]).nonzero()[0] + 1):
            model = self.setting.models[members[rows[0]]]
            assert isinstance(model, MarksBonds)
            found[:, rows] = model.marks_of(self.batch, rows, self.setting.today)
        return BondMarks(*found)

    @property
    def models(self) -> Models:
        if isinstance(self.model, MarksBonds):
            return self.at_spreads(self.marks.spreads)
        return Models(self.setting.stack, self.positions.members)

    def at_spreads(self, spreads: Floats) -> Models:
        """Each bond at its own, over the model's default-free curve."""
        rates = self.model.default_free() or self.curve
        return Models(FlatSpreads(rates.log_discount, spreads), np.arange(len(self)))

    @lazy
    def _as_marked(self) -> "Valuation | None":
        setting = self.setting.as_marked
        return None if setting is self.setting else replace(self, setting=setting)

    @property
    def as_marked(self) -> "Valuation":
        """With the exercise that the model's own prices need."""
        return self._as_marked or self

    @property
    def curve(self) -> Model:
        """What spreads are over."""
        if (curve := self.setting.curve) is None:
            raise no_curve()
        return curve

    # Flows and provisions

    @lazy
    def resolved(self) -> Resolved:
        """The cash flows to maturity."""
        holdings = to_maturity(self.batch, np.arange(len(self)), self.settlement)
        return resolve(self.batch, holdings, self.setting.day)

    @property
    def flows(self) -> CashFlows:
        return self.resolved.flows

    @lazy
    def payments(self) -> Payments:
        return Payments.resolved(self.resolved, self.setting.today)

    @lazy
    def quoting(self) -> Quoting:
        return Quoting.of(self.batch, self.resolved)

    @lazy
    def index_levels(self) -> Floats:
        """Where each floater's index is held for its yield; NaN for a fixed bond."""
        coupons = self.resolved.coupons
        return coupons.levels() if coupons else np.full(len(self), np.nan)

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
        return self.models.dirty_prices(self.as_marked.payments)

    @lazy
    def default_free_price(self) -> Floats:
        """On the model's own default-free curve, with no provision."""
        return self.as_marked.payments.dirty_prices(self.model.default_free() or self.curve)

    @lazy
    def model_price(self) -> Floats:
        return self.after_exercise(self.models, self.straight_price)

    def after_exercise(self, models: Models, straight: Floats) -> Floats:
        """The models' prices, given those with no provision."""
        if not len(self.option_rows):
            return straight
        exercised = self.as_marked.exercise.model_prices(models.take(self.option_rows))
        return self.with_options(straight, exercised)

    def prices_on(self, models: Models) -> Floats:
        """What `model_price` would be on these."""
        return self.after_exercise(models, models.dirty_prices(self.as_marked.payments))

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
                return self.quoting.dirty_prices(quotes)
            case Quote.Z_SPREAD:
                return self.straight_at(self.curve.log_discount, quotes)
            case Quote.OAS:
                return self.prices_at([self.curve.log_discount], quotes[None]).ravel()
            case Quote.YIELD_TO_WORST:
                return self._price_to_worst(quotes)
            case Quote.DISCOUNT_MARGIN:
                return self.quoting.dirty_prices(self.index_levels + quotes)
            case Quote.G_SPREAD:
                return self.quoting.dirty_prices(self.par_yields_to_maturity + quotes)
            case Quote.DISCOUNT_RATE:
                share = 1 - quotes * self.days_left / BILL_YEAR
                return np.asarray(self.batch.terms["redemption"] * share)

    def _price_to_worst(self, yields: Floats) -> Floats:
        straight = self.quoting.dirty_prices(yields)
        if not len(self.option_rows):
            return straight
        ends, _, quoting, is_known = self.to_calls
        prices = np.where(
            is_known, quoting.dirty_prices(ends.each(yields[self.option_rows])), np.inf
        )
        chosen = ends.lowest(prices)
        is_sure = self._is_surely_worst(chosen, prices[chosen])
        return self.with_options(straight, np.where(is_sure, prices[chosen], np.nan))

    def _is_surely_worst(self, chosen: Ints, dirty: Floats) -> Bools:
        """For each bond with options. If its later coupons are unknown, only a call that is at or
        below its price is taken to be worst: at a discount, maturity is likely to be."""
        ends, is_known = self.to_calls.ends, self.to_calls.is_known
        clean = dirty - self.flows.accrued[self.option_rows]
        at_a_premium = is_known[chosen] & (clean >= ends.holdings.price[chosen] - _PRICE_SLACK)
        return np.asarray(is_known[ends.offsets[1:] - 1] | at_a_premium)

    @property
    def days_left(self) -> Ints:
        return np.asarray(self.batch.terms["maturity"] - self.settlement)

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
        return self.as_quoted(Quote.CLEAN_PRICE, self.dirty - self.flows.accrued)

    def as_quoted(self, kind: Quote, solved: Floats) -> Floats:
        """A quote comes back to the last digit."""
        if kind not in self.quoted_as:
            return solved
        return np.where(self.positions.quote_kinds == kind.value, self.positions.quotes, solved)

    # Yields

    @lazy
    def yields(self) -> Floats:
        return self.as_quoted(Quote.YIELD, self.quoting.yields(self.dirty))

    @lazy
    def risk(self) -> YieldRisk:
        return self.quoting.risk(self.yields)

    @lazy
    def to_calls(self) -> ToCalls:
        rows = self.option_rows
        ends = workouts(self.batch, rows, self.settlement[rows])
        resolved = resolve(self.batch, ends.holdings, self.setting.day)
        quoting = Quoting.of(self.batch, resolved)
        is_known = np.isfinite(row_sums(quoting.flows.amount, quoting.flows.offsets))
        return ToCalls(ends, resolved, quoting, is_known)

    @lazy
    def yields_to_calls(self) -> Floats:
        """The yield to each workout."""
        ends, rows = self.to_calls.ends, self.option_rows
        yields = self.to_calls.quoting.yields(ends.each(self.dirty[rows]))
        yields[ends.offsets[1:] - 1] = self.yields[rows]
        return yields

    @lazy
    def worst(self) -> Worst:
        rates, days = self.yields, self.batch.terms["maturity"]
        durations, chosen = self.risk.modified_duration, np.empty(0, np.int64)
        if len(self.option_rows):
            rows, yields = self.option_rows, self.yields_to_calls
            ends, _, quoting, is_known = self.to_calls
            chosen = ends.lowest(np.where(is_known, yields, np.inf))
            is_sure = self._is_surely_worst(chosen, self.dirty[rows])
            chosen, days = np.where(is_sure, chosen, ends.offsets[1:] - 1), days.copy()
            days[rows] = ends.holdings.end[chosen]
            rates = self.with_options(rates, yields[chosen])
            durations = self.with_options(durations, quoting.risk(yields).modified_duration[chosen])
        return Worst(self.as_quoted(Quote.YIELD_TO_WORST, rates), days, durations, chosen)

    def par_yields(self, days: Ints | Floats) -> Floats:
        """The default-free one to each day, compounded as each bond's yield is.

        It is measured as the curve's inputs were, so that each of those has no spread over it: a
        quoted par yield is in model time, and a bond's coupons follow the calendar.
        """
        of_bonds = isinstance(self.curve, RateModel) and self.curve.fitted_to_bonds
        year = CALENDAR_YEAR if of_bonds else DAYS_PER_YEAR
        par = par_yields_on(self.curve, self.setting.today, days, year)
        frequency = self.flows.frequency
        return np.asarray(frequency * np.expm1(np.log1p(par / 2) * 2 / frequency))

    @lazy
    def par_yields_to_maturity(self) -> Floats:
        return self.par_yields(self.batch.terms["maturity"])

    # Spreads

    @lazy
    def z_spread(self) -> Floats:
        curve, frequency = self.curve.log_discount, self.setting.spread_frequency
        solved = self.payments.spreads_at_price(curve, self.dirty, frequency)
        return self.as_quoted(Quote.Z_SPREAD, solved)

    @lazy
    def held_spread(self) -> Floats:
        """The spread after exercise, which risk measures hold constant."""
        spreads = self.z_spread
        if len(self.option_rows):
            unsolved = np.where(self.positions.quote_kinds == Quote.OAS, np.nan, self.dirty)
            solved = self.exercise.spreads(self.curve.log_discount, unsolved[self.option_rows])
            spreads = self.with_options(spreads, solved)
        return self.as_quoted(Quote.OAS, spreads)

    @lazy
    def outcomes(self) -> Outcomes:
        """How the options end, at the OAS."""
        none = np.zeros(len(self))
        if not len(self.option_rows):
            return Outcomes(none, none)
        found = self.exercise.outcomes(self.curve.log_discount, self.oas[self.option_rows])
        return Outcomes(*(self.with_options(none, outcome) for outcome in found))

    @lazy
    def oas(self) -> Floats:
        """NaN for a bond with options, unless the exercise adjusts for them."""
        if not len(self.option_rows) or self.exercise.adjusts_for_options:
            return self.held_spread
        unknown = np.full(len(self.option_rows), np.nan)
        return self.with_options(self.as_quoted(Quote.OAS, self.z_spread), unknown)


def no_curve() -> Invalid:
    detail = "spreads need a default-free curve: give a benchmark, or a model that has one"
    return Invalid("no_curve", detail, field="benchmark")
