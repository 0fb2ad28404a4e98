"""What a reply states of the stored data that it rests on, and how a request pins the same."""

import datetime as dt
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator
from typing_extensions import TypedDict

from app.core.errors import listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.selection import LeftOut
from app.core.models.dynamics import HullWhite, SpreadFactor
from app.core.portfolio.life import Lives
from app.core.schema import Count, Currency, Date, Fields, Frozen, Label, Name
from app.formats.items.bonds import Version
from app.services.histories.kinds.events import EVENTS
from app.services.histories.kinds.fx import FX
from app.services.histories.kinds.quotes import QUOTES
from app.services.market.events import lives_of
from app.services.market.exchange import Exchange
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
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
    quotes_revisions: dict[str, int]
    overrides_revision: int
    events_revision: int
    fx_revision: int
    versus_revision: int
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
    quotes_revisions: dict[str, int] | None = None
    """Of the histories in `quotes_by`."""
    overrides_revision: int | None = None
    events_revision: int | None = None
    fx_revision: int | None = None
    versus_revision: int | None = None
    bonds_revision: int | None = None
    """Of all the stored bonds, with their aliases and retirements, if any was read."""
    bonds_left_out: dict[LeftOut, int] | None = None
    """By a selection, among the bonds that have its ids and labels; or among positions."""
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


PINS = {f"{name}_revision": name for name in ("positions", "overrides", "events", "fx", "versus")}
"""The fields that pin a history, with the field that names it."""


class BookInputs(Frozen):
    """The stored data that a request about a book reads. A revision is the latest by default."""

    positions: Name | None = None
    """A history whose latest book, on or before the date, gives the items."""
    positions_revision: Version | None = None
    quotes: Name | None = None
    """A history that gives each stored bond without a quote its price on the date."""
    revision: Version | None = None
    """The revision of `quotes`."""
    quotes_by: Annotated[tuple[Name, ...], Field(max_length=20)] = ()
    """In place of `quotes`: histories in order of trust. The first with a quote serves."""
    quotes_revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of the histories in `quotes_by`, by name."""
    overrides: Name | None = None
    """A history of prices that come before every quote."""
    overrides_revision: Count | None = None
    events: Name | None = None
    """A history of defaults and redemptions."""
    events_revision: Version | None = None
    reporting_currency: Currency | None = None
    """The currency of the totals. Results keep their own."""
    fx: Name | None = None
    """With `reporting_currency`: a history of exchange rates."""
    fx_revision: Version | None = None
    versus: Name | None = None
    """Another history of positions, such as an index, to set the totals against."""
    versus_revision: Version | None = None
    bonds_revision: Count | None = None
    """Of all the stored bonds, with their aliases and retirements."""
    fixings_revisions: dict[Name, Version] = Field(default_factory=dict)
    """Of floaters' indexes, by name."""

    @model_validator(mode="after")
    def _pins_have_histories(self) -> Self:
        for pin, history in {"revision": "quotes", **PINS}.items():
            if getattr(self, pin) is not None and not getattr(self, history):
                raise ValueError(f"{pin} needs {history}")
        if self.fx and not self.reporting_currency:
            raise ValueError("fx needs reporting_currency")
        if self.quotes and self.quotes_by:
            raise ValueError("give quotes or quotes_by, not both")
        if unused := sorted(self.quotes_revisions.keys() - set(self.quotes_by)):
            raise ValueError(f"quotes_revisions names {listed(unused)}, which quotes_by does not")
        return self

    @property
    def quote_histories(self) -> tuple[str, ...]:
        return (self.quotes,) if self.quotes else self.quotes_by

    def quote_sources(self, snapshot: Snapshot, stated: Provenance) -> QuoteSources:
        """Their revisions are added to `stated`."""
        if self.quotes:
            views = [snapshot.view(QUOTES, self.quotes, self.revision, "revision")]
            stated["revision"] = views[0].revision
        else:
            pins = self.quotes_revisions
            views = [
                snapshot.view(QUOTES, name, pins.get(name), "quotes_revisions")
                for name in self.quotes_by
            ]
            if views:
                stated["quotes_revisions"] = {view.name: view.revision for view in views}
        return QuoteSources(snapshot, views, self.fixings_revisions)

    def lives(self, snapshot: Snapshot, batch: BondBatch, stated: Provenance) -> Lives:
        if not self.events:
            return Lives.uneventful(len(batch))
        view = snapshot.view(EVENTS, self.events, self.events_revision, "events_revision")
        stated["events_revision"] = view.revision
        return lives_of(snapshot, view, batch)

    def exchange(self, snapshot: Snapshot, first: int, last: int, stated: Provenance) -> Exchange:
        """The rates of these days, for a request that has a `reporting_currency`."""
        view = None
        if self.fx:
            view = snapshot.view(FX, self.fx, self.fx_revision, "fx_revision")
            view, stated["fx_revision"] = view._replace(first=first, last=last), view.revision
        return Exchange.read(snapshot, view, str(self.reporting_currency))

    def of_versus(self) -> Self:
        """The same request, about the other book."""
        book = {"positions": self.versus, "positions_revision": self.versus_revision}
        unset = {"items", "bonds", "trades", "trades_revision"} & type(self).model_fields.keys()
        return self.model_copy(update=book | dict.fromkeys(unset))
