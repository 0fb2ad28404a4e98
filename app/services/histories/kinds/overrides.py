"""Prices that a person has set in place of a bond's quote, each with its reason."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.instruments.bonds.terms import Price
from app.core.schema import Date, Fields, Label
from app.formats.uploads.histories.columns import BOND_ID, CLEAN_PRICE, Column
from app.services.histories.kind import BondHistoryQuery, DatedRecord, HistoryKind
from app.store.histories import DayChanges, in_shared_table

Reason = Annotated[
    str,
    Field(max_length=2000, pattern=r"^[^\x00-\x08\x0b-\x1f]*[^\s\x00-\x1f][^\x00-\x08\x0b-\x1f]*$"),
]


class OverrideRecord(DatedRecord):
    id: Label
    clean_price: Price
    reason: Reason
    until: Date | None = None
    """The last date on which it holds; by default only `date`."""

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.until and self.until < self.date:
            raise ValueError("until is before date")
        return self


class Overrides(HistoryKind[Fields]):
    """Add a revision, which may correct earlier ones."""

    name = "overrides"
    record = OverrideRecord
    key = ("id",)
    columns = {
        "id": BOND_ID,
        "clean_price": CLEAN_PRICE,
        "reason": Column(r"reason|rationale|justification|comments?|notes?", "text"),
        "until": Column(r"(valid_)?(until|to)|end(_date)?|expiry|expires", "date"),
    }
    storage: DayChanges[Fields] = in_shared_table(name)
    query = BondHistoryQuery
    example = {
        "date": "2024-03-15",
        "id": "ACME-35",
        "clean_price": 96.4,
        "reason": "A stale quote",
    }
    example_file = "date,id,price,reason\n2024-03-15,ACME-33,107.1,Traded there late\n"


KIND = OVERRIDES = Overrides()
