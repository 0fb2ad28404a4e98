"""What has happened to bonds: defaults, and calls or tenders."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, field_validator, model_validator

from app.core.schema import Fields, Label
from app.formats.uploads.histories.columns import BOND_ID, Column
from app.services.histories.kind import BondHistoryQuery, BondRemoval, DatedRecord, HistoryKind
from app.store.histories import DayChanges, Key, in_shared_table

_REDEMPTIONS = ("call", "called", "partial_call", "tender", "redeemed")


class EventRecord(DatedRecord):
    """Give an `id` or an `issuer`."""

    type: Literal["default", "redemption"]
    price: Annotated[float, Strict(), Field(ge=0, le=1000)]
    """Per 100: what a defaulted bond is worth without a quote, or a redemption's clean price."""
    id: Label | None = None
    issuer: Label | None = None
    seniority: Label | None = None
    """With `issuer`: only its bonds of this seniority."""
    fraction: Annotated[float, Strict(), Field(gt=0, le=1)] | None = None
    """The share of the face then outstanding that is redeemed; all of it by default."""

    @field_validator("type", mode="before")
    @classmethod
    def _by_other_names(cls, given: Any) -> Any:
        return "redemption" if given in _REDEMPTIONS else given

    @model_validator(mode="after")
    def _names_its_bonds(self) -> Self:
        if not (self.id or self.issuer):
            raise ValueError("give id or issuer")
        if self.type == "default" and self.fraction not in (None, 1):
            raise ValueError("a default is of the whole face, so give no fraction")
        return self


class EventRemoval(BondRemoval):
    issuer: Annotated[list[Label], Field(default_factory=list)]
    """Only the events that name these issuers."""


class Events(HistoryKind[Fields]):
    """Add a revision, which may correct earlier ones."""

    name = "events"
    record = EventRecord
    key = ("id", "issuer", "seniority", "type")
    columns = {
        "id": BOND_ID,
        "issuer": Column(r"issuer(_name)?|obligor", "text"),
        "seniority": Column(r"seniority|rank", "text"),
        "type": Column(r"(event_)?type|event", "word"),
        "price": Column(r"((recovery|redemption|call|tender)_)?price", "price"),
        "fraction": Column(r"fraction", "number"),
    }
    storage: DayChanges[Fields] = in_shared_table(name)
    query = BondHistoryQuery
    removal = EventRemoval
    example = {"date": "2024-06-17", "type": "default", "issuer": "ACME", "price": 35.0}
    example_file = "date,type,id,price,fraction\n2024-05-15,redemption,ACME-33,101,0.25\n"

    def entry(self, record: EventRecord, options: Any) -> tuple[str, Fields]:
        """Beside an id, an issuer and a seniority only describe the bond."""
        described = {"issuer": None, "seniority": None} if record.id else {}
        return super().entry(record.model_copy(update=described), options)

    def named_by_labels(self, keys: Iterable[Key]) -> set[tuple[str, str | None]]:
        named = (self.key_fields(key) for _, key in keys)
        return {(one["issuer"], one.get("seniority")) for one in named if "issuer" in one}


KIND = EVENTS = Events()
