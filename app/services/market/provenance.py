"""What a reply states of the stored data that it rests on, and how a request pins the same."""

import datetime as dt
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator
from typing_extensions import TypedDict

from app.core.instruments.bonds.selection import LeftOut
from app.core.models.dynamics import HullWhite, SpreadFactor
from app.core.schema import Count, Date, Fields, Frozen, Label, Name
from app.formats.items.bonds import Version
from app.services.models.resolver import ModelUsed


class Provenance(TypedDict, total=False):
    """`Stated` describes the fields. A reply has those that apply to it."""

    date: dt.date
    model: str | None
    as_of: dt.date | None
    models: dict[str, ModelUsed]
    benchmark: str | None
    hull_white: Fields
    spread_factor: Fields
    revision: int | None
    bonds_revision: int
    bonds_left_out: dict[LeftOut, int]
    fixings_revisions: dict[str, int]
    positions_revision: int
    positions_date: dt.date


class Stated(Frozen):
    """Give the revisions and `models` back in the request to reproduce the reply."""

    date: dt.date
    model: str | None
    """The id of the stored model; null if it was inline."""
    as_of: dt.date | None
    """The date of the state that was used."""
    benchmark: str | None
    revision: int | None
    """Of the quotes that were read."""
    models: dict[str, dict[str, str]]
    """The `id` and `as_of` of every stored model that the request named or used."""
    hull_white: HullWhite | None = None
    """What a stored model gave for it."""
    spread_factor: SpreadFactor | None = None
    """What a stored model gave for it."""
    bonds_revision: int | None = None
    """Of all the stored bonds, with their aliases and retirements, if any was read."""
    bonds_left_out: dict[LeftOut, int] | None = None
    """By a selection, among the bonds that have its ids and labels; or of positions, as matured."""
    fixings_revisions: dict[str, int] | None = None
    """Of the floaters' indexes that were read."""
    positions_revision: int | None = None
    positions_date: dt.date | None = None
    """Of the book that was priced."""

    @field_validator("models", mode="before")
    @classmethod
    def _with_dates_as_text(cls, models: dict[str, ModelUsed]) -> dict[str, dict[str, str]]:
        return {
            ref: {"id": used["id"], "as_of": str(used["as_of"])} for ref, used in models.items()
        }


class PinnedModel(Frozen):
    id: Label
    as_of: Date | None = None
    """As a reply states it. The id and the date settle it, so it is not read."""


PinnedModels = Annotated[dict[Label, PinnedModel], Field(max_length=200_000)]


class BookInputs(Frozen):
    """The stored data that a request about a book reads. A revision is the latest by default."""

    positions: Name | None = None
    """A history whose latest book, on or before the date, gives the items."""
    positions_revision: Version | None = None
    quotes: Name | None = None
    """A history that gives each stored bond without a quote its price on the date."""
    revision: Version | None = None
    """The revision of `quotes`."""
    bonds_revision: Count | None = None
    """Of all the stored bonds, with their aliases and retirements."""
    fixings_revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of floaters' indexes, by name."""

    @model_validator(mode="after")
    def _pins_have_histories(self) -> Self:
        for pin, history in (("revision", "quotes"), ("positions_revision", "positions")):
            if getattr(self, pin) and not getattr(self, history):
                raise ValueError(f"{pin} needs {history}")
        return self
