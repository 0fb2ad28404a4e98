"""A request to explain a book's profit."""

import datetime as dt
from typing import Annotated, Literal, Required, Self

from pydantic import ConfigDict, Field, model_validator, with_config
from typing_extensions import TypedDict

from app.core.curves.compounding import Compounding
from app.core.dates.calendars import Calendar
from app.core.instruments.bonds.patterns import Patterns
from app.core.instruments.bonds.selection import AnyLabel, LabelName
from app.core.instruments.bonds.terms import Price, Redemption
from app.core.models.dynamics import require_a_rate_factor
from app.core.models.kinds import AnyModel
from app.core.models.rate_kinds import AnyRateModel
from app.core.portfolio.attribution import PARTS
from app.core.pricing.request import KEY_RATE_TENORS, KeyRateTenors
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Currency, Date, Label, Name, Number
from app.formats.items.bonds import StoredOrInline, Version
from app.services.market.provenance import BookInputs, PinnedModels
from app.services.models.dynamics import GivenHullWhite, GivenSpreadFactor
from app.services.pricing.request import Included, PriceRequest


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class HeldItem(TypedDict, total=False):
    """Held throughout. Its clean prices come before those of `quotes`."""

    bond: Required[StoredOrInline]
    bond_version: Version | None
    notional: Required[Number]
    start_price: Price | None
    end_price: Price | None
    model: AnyModel | None


class AttributionRequest(BookInputs):
    """Give `items` or `positions`. The fields that a price request has too mean the same here."""

    start: Date
    end: Date
    benchmark: AnyRateModel
    """Looked up on each date."""
    start_run: Label | None = None
    """In place of `start`: this run's date, book, marks and curve."""
    end_run: Label | None = None
    """In place of `end`. The days in between are read as this run knew them."""
    items: list[HeldItem] | None = None
    model: AnyModel | None = None
    model_by: Patterns = ()
    """This and `model` mark the bonds that have no quote."""
    benchmark_by_currency: Annotated[dict[Currency, AnyRateModel], Field(max_length=50)] = Field(
        default_factory=dict
    )
    """In place of `benchmark`, for the bonds in these currencies."""
    trades: Name | None = None
    """With `positions`: a history of the book's trades, each taken at its own price."""
    trades_revision: Version | None = None
    called: dict[Label, Date | Redemption] = Field(default_factory=dict)
    """By id: the day on which a bond was called at its call price, or a `date` and a `price`."""
    hull_white: GivenHullWhite | None = None
    spread_factor: GivenSpreadFactor | None = None
    spread_compounding: Compounding = "continuous"
    key_rate_tenors: KeyRateTenors = KEY_RATE_TENORS
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    holidays: dict[Calendar, Annotated[tuple[Date, ...], Field(max_length=300)]] = Field(
        default_factory=dict
    )
    models: dict[Date, PinnedModels] | None = None
    """By date, as a reply states them. Names then mean these models, and no others."""
    include: Annotated[tuple[Included, ...], Field(max_length=100)] = ()
    totals_by: Annotated[
        tuple[Literal[LabelName, "maturity_bucket"] | AnyLabel, ...], Field(max_length=20)
    ] = ()

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if self.start > self.end:
            raise ValueError("start is after end")
        if (self.items is None) == (self.positions is None):
            raise ValueError("give either items or positions")
        if self.trades and not self.positions:
            raise ValueError("trades needs positions")
        if self.trades_revision and not self.trades:
            raise ValueError("trades_revision needs trades")
        require_a_rate_factor(self.hull_white, self.spread_factor)
        return self

    @property
    def parts(self) -> list[str]:
        """The figures of each result."""
        has = {"trading": self.trades, "default": self.events, "fx": False}
        return [name for name in PARTS if has.get(name, True)]

    def prices_on(self, date: dt.date) -> PriceRequest:
        """For the marks of that day's items, which are loaded apart from it."""
        shared = set(PriceRequest.model_fields) - {
            "include",
            "totals_by",
            "reporting_currency",
            "fx",
            "versus",
        }
        fields = {name: value for name, value in self if name in shared}
        fields |= {"date": date, "items": None, "measures": ("dirty_price",)}
        fields["models"] = (self.models or {}).get(date)
        return PriceRequest.model_construct(None, **fields)
