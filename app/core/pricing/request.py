"""What a price request says about its bonds, and about how to value them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import AfterValidator, Field, Strict, field_validator

from app.core.curves.compounding import PERIODS_PER_YEAR, Compounding
from app.core.curves.tenors import Tenor, Tenors, years_from_label
from app.core.dates.calendars import Calendar
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.selection import ByLabel
from app.core.instruments.bonds.settlement import default_settlement
from app.core.instruments.cds.dates import CdsCoupon, CdsTenor
from app.core.models.base import Model
from app.core.models.coverage import Coverage
from app.core.models.dynamics import HullWhite, SpreadFactor
from app.core.models.marks import MarksBonds
from app.core.models.stack import Stack, stack_of
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.pricing.coupons import Fixings, MarketDay
from app.core.schema import Date, Frozen, Label, Notice, Recovery, require_rising

QuoteName = Literal[
    "clean_price",
    "dirty_price",
    "yield",
    "z_spread",
    "oas",
    "yield_to_worst",
    "discount_margin",
    "g_spread",
    "discount_rate",
]
QUOTE_NAMES: tuple[QuoteName, ...] = get_args(QuoteName)


class Quote(IntEnum):
    """What an item's price is given as, in the order of `QUOTE_NAMES`."""

    CLEAN_PRICE = 0
    DIRTY_PRICE = 1
    YIELD = 2
    Z_SPREAD = 3
    OAS = 4
    YIELD_TO_WORST = 5
    DISCOUNT_MARGIN = 6
    G_SPREAD = 7
    DISCOUNT_RATE = 8
    NONE = 9


Shift = Annotated[float, Strict(), Field(gt=-0.5, lt=0.5)]


class SpreadShift(ByLabel):
    """Of the bonds that have all these labels."""

    shift: Shift = 0.0
    proportion: Annotated[float, Strict(), Field(ge=-1, le=10)] = 0.0
    """Of each bond's own spread: 0.25 widens it by a quarter."""


class Scenario(Frozen):
    """Shifts as decimals; they add up."""

    name: Label
    rate_shift: Shift = 0.0
    """Of the whole continuously compounded zero curve."""
    rate_shifts: Annotated[dict[str, Shift], Field(max_length=100)] = Field(default_factory=dict)
    """By tenor, such as `{"2Y": 0.001}`: linear between those given, and flat outside."""
    spread_shift: Shift = 0.0
    spread_shifts: Annotated[tuple[SpreadShift, ...], Field(max_length=1000)] = ()
    """By label, such as `[{"rating": "BBB", "shift": 0.005}]`."""

    @field_validator("rate_shifts")
    @classmethod
    def _keys_are_tenors(cls, shifts: dict[str, float]) -> dict[str, float]:
        if len({years_from_label(label) for label in shifts}) < len(shifts):
            raise ValueError("a tenor is listed twice")
        return shifts


def _is_always_open(tenor: float) -> float:
    if tenor == 0:
        raise ValueError("a hedge needs a tenor of 3M or more")
    return tenor


class StandardCds(Frozen):
    tenor: Annotated[CdsTenor, AfterValidator(_is_always_open)] = 5.0
    coupon: CdsCoupon = 0.01


def _key_rates_rise(tenors: tuple[Tenor, ...]) -> tuple[Tenor, ...]:
    require_rising(tenors, "key_rate_tenors")
    return tenors


KeyRateTenors = Annotated[Tenors, AfterValidator(_key_rates_rise)]
KEY_RATE_TENORS = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)


class PlainInstructions(Frozen):
    """The fields of a price request that hold for all its items, and name no model."""

    date: Date
    settlement: Date | None = None
    """By default `date` plus each bond's settlement days."""
    holidays: dict[Calendar, Annotated[tuple[Date, ...], Field(max_length=300)]] = Field(
        default_factory=dict
    )
    """Further days on which a calendar is closed."""
    spread_compounding: Compounding = "continuous"
    recovery: Recovery | None = None
    """For the default measures, if the model has none."""
    key_rate_tenors: KeyRateTenors = KEY_RATE_TENORS
    cds_hedge: StandardCds = StandardCds.model_construct()
    """The contract that the measure of that name buys."""
    scenarios: Annotated[tuple[Scenario, ...], Field(max_length=1000)] = ()

    @field_validator("scenarios")
    @classmethod
    def _names_differ(cls, scenarios: tuple[Scenario, ...]) -> tuple[Scenario, ...]:
        if len({scenario.name for scenario in scenarios}) < len(scenarios):
            raise ValueError("two scenarios have the same name")
        return scenarios

    def settlements_of(self, batch: BondBatch) -> Ints:
        """The stated one, or else each bond's usual one."""
        count = len(batch)
        if self.settlement:
            return np.full(count, self.settlement.toordinal())
        return default_settlement(batch, np.arange(count), np.full(count, self.date.toordinal()))


class Instructions(PlainInstructions):
    hull_white: HullWhite | None = None
    spread_factor: SpreadFactor | None = None


@dataclass(frozen=True)
class Setting:
    """The instructions, with the models of some items that can be priced together."""

    asked: Instructions
    models: Sequence[Model] = ()
    """One, or several with one `stack_key`."""
    benchmark: Model | None = None
    coverages: Sequence[Coverage] = ()
    """Of each of `models`, if they are stored."""
    currency: str | None = None
    warnings: list[Notice] = field(default_factory=list)
    """Those that hold for every result."""
    asked_for_quotes: bool = False
    """Whether the items' quotes were sought in a history."""
    fixings: Fixings = field(default_factory=dict)

    @property
    def model(self) -> Model | None:
        """For what the models share: their kind, default-free curve and recovery rule."""
        return self.models[0] if self.models else None

    @lazy
    def stack(self) -> Stack:
        return stack_of(self.models)

    @property
    def as_marked(self) -> "Setting":
        """A spread gives back its price only under the exercise that it was taken under."""
        if not isinstance(self.model, MarksBonds):
            return self
        as_fitted = self.model.exercised_under()
        if as_fitted == (self.asked.hull_white, self.asked.spread_factor):
            return self
        return self.but(**as_fitted._asdict())

    def but(self, **instructions: object) -> "Setting":
        return replace(self, asked=self.asked.model_copy(update=instructions))

    @lazy
    def coverage(self) -> tuple[Floats, Labels]:
        """By model: the longest maturity that it was fitted to, or NaN, and its issuer."""
        years = np.array([coverage.max_years for coverage in self.coverages], float)
        return years, np.array([coverage.issuer for coverage in self.coverages], object)

    @property
    def today(self) -> int:
        return self.asked.date.toordinal()

    @property
    def spread_frequency(self) -> int:
        """How often a year spreads compound; 0 for continuously."""
        return PERIODS_PER_YEAR[self.asked.spread_compounding]

    @lazy
    def curve(self) -> Model | None:
        """What spreads are over."""
        return self.benchmark or (self.model.default_free() if self.model else None)

    @lazy
    def day(self) -> MarketDay:
        curve = self.curve.log_discount if self.curve else None
        return MarketDay(self.today, self.fixings, curve, self.asked.hull_white)
