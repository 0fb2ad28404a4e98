"""A request to try a book on the past."""

from typing import Annotated, Self

from pydantic import Field, Strict, model_validator

from app.core.errors import listed
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.selection import ByLabel
from app.core.schema import Count, Currency, Date, Flag, Frozen, Label, Name
from app.formats.items.bonds import Version
from app.services.pricing.request import PriceRequest

MOST_MOVES = 10_000


class SpreadHistory(ByLabel):
    """For the bonds that have these labels; with none, for all."""

    spreads: Name | None = None
    """A yield history with `basis=spread`."""
    quotes: Name | None = None
    """In its place: a history of the bonds' own quotes. A gap takes the move of the issuer's
    other bonds in the book, and failing that of its rating's."""
    in_proportion: Flag = False
    """Move each bond's spread by the history's relative change, and not by as many bp."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.spreads is None) == (self.quotes is None):
            raise ValueError("give either spreads or quotes")
        return self


class Past(Frozen):
    yields: Name | None = None
    """A history of par or zero yields."""
    curve: Label | None = None
    """In its place: a default-free model's name or id. Its states are read at `key_rate_tenors`."""
    yields_by_currency: Annotated[dict[Currency, Name], Field(max_length=50)] = Field(
        default_factory=dict
    )
    """In place of either, for the bonds in these currencies."""
    spreads: Annotated[tuple[SpreadHistory, ...], Field(max_length=100)] = ()
    """A bond follows the first whose labels it has."""
    start: Date | None = None
    """By default, the last 250 moves are taken."""
    end: Date | None = None
    """The request's date by default."""
    horizon: Annotated[Count, Field(ge=1, le=250)] = 1
    """How many of the histories' dates a move spans. Longer moves overlap."""
    revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of the histories, by name; the latest by default."""
    quotes_revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of the quote histories in `spreads`, by name."""
    curves: Annotated[tuple[Label, ...], Field(max_length=MOST_MOVES + 1)] | None = None
    """As a reply states them. `curve` then means these models, and no others."""

    @model_validator(mode="after")
    def _one_source_of_rates(self) -> Self:
        if (self.yields is None) == (self.curve is None):
            raise ValueError("give either yields or curve")
        if unused := sorted(
            self.revisions.keys()
            - {self.yields, *self.yields_by_currency.values(), *(s.spreads for s in self.spreads)}
        ):
            raise ValueError(f"revisions names {listed(unused)}, which yields and spreads do not")
        if unused := sorted(self.quotes_revisions.keys() - {rule.quotes for rule in self.spreads}):
            raise ValueError(f"quotes_revisions names {listed(unused)}, which spreads does not")
        if self.curves and not self.curve:
            raise ValueError("curves needs curve")
        return self


class HistoricalRequest(PriceRequest):
    """A price request for `positions`, or for `items` with notionals, and the past to try it on."""

    history: Past
    confidence: Annotated[float, Strict(), Field(ge=0.5, lt=1)] = 0.99
    default_free: ByLabel = ByLabel.model_construct(convention=GOVERNMENTS)
    """The bonds whose spreads do not move. By default, those with a government's convention."""

    @model_validator(mode="after")
    def _can_be_revalued(self) -> Self:
        for name in ("measures", "scenarios", "include", "bonds"):
            if getattr(self, name):
                raise ValueError(f"{name} has no use here")
        if self.items == [] or any(item.get("notional") is None for item in self.items or ()):
            raise ValueError("give items, each with a notional")
        if not (self.model or self.model_by or self.benchmark):
            raise ValueError("give benchmark, or a model: the moves are of its curve")
        if not self.default_free.wanted_labels():
            raise ValueError("default_free needs a label")
        return self
