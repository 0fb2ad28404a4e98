"""A book's purchases and sales, at their own prices."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from app.core.errors import Invalid
from app.core.instruments.bonds.terms import Price
from app.core.schema import Date, Fields, Label, Number
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.columns import BOND_ID, CLEAN_PRICE, NOTIONAL, Column
from app.formats.uploads.upload import Upload
from app.services.histories.kind import (
    KEY_SEPARATOR,
    BondHistoryQuery,
    BondRemoval,
    DatedRecord,
    HistoryKind,
)
from app.store.histories import DayChanges, Key, in_shared_table

_SIDES = {
    "b": "buy",
    "bought": "buy",
    "purchase": "buy",
    "s": "sell",
    "sold": "sell",
    "sale": "sell",
}


class TradeRecord(DatedRecord):
    id: Label
    notional: Number
    """The face that was bought; negative for a sale, unless `side` says so."""
    clean_price: Price
    side: Literal["buy", "sell"] | None = None
    settlement: Date | None = None
    """By default the bond's usual one."""
    reference: Label | None = None
    """Tells two trades of one bond on one date apart."""

    @field_validator("side", mode="before")
    @classmethod
    def _by_other_names(cls, given: Any) -> Any:
        return _SIDES.get(given.lower(), given.lower()) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if self.settlement and self.settlement < self.date:
            raise ValueError("settlement is before date")
        if self.side == "buy" and self.notional < 0:
            raise ValueError("side says a purchase, and the notional's sign a sale")
        return self


class TradeRemoval(BondRemoval):
    reference: Annotated[list[Label], Field(default_factory=list)]
    """Only the trades with these references."""


class _Blotter(Upload[Key, Fields]):
    """Two rows that agree may be two trades, so neither is dropped unasked."""

    def add(self, row: int, key: Key, value: Fields) -> None:
        bond, _, reference = key[1].partition(KEY_SEPARATOR)
        if reference or key not in self.records or self.options.duplicates != "refuse":
            super().add(row, key, value)
            return
        detail = f"row {row} is a second trade of {bond} on its date: give each a reference"
        with self.noting():
            raise Invalid("conflicting_duplicates", detail, field="reference", row=row)


class Trades(HistoryKind[Fields]):
    """Add a revision. A trade with the date, bond and reference of a stored one corrects it."""

    name = "trades"
    record = TradeRecord
    key = ("id", "reference")
    columns = {
        "reference": Column(
            r"(trade_|deal_)?(reference|ref)|(trade|deal|ticket)_(id|no|number)|ticket", "text"
        ),
        "id": BOND_ID,
        "notional": Column(rf"{NOTIONAL.headers}|quantity|qty", "amount"),
        "clean_price": CLEAN_PRICE,
        "side": Column(r"side|direction|buy_?sell|b_?s", "word", takes_gaps=False),
        "settlement": Column(r"(settlement|settle)(_date)?", "date"),
    }
    storage: DayChanges[Fields] = in_shared_table(name)
    query = BondHistoryQuery
    removal = TradeRemoval
    example = {"date": "2024-03-15", "id": "ACME-35", "notional": 500_000, "clean_price": 96.25}
    example_file = "trade date,id,side,face,price\n2024-03-15,ACME-33,Sell,250000,107.3\n"

    def new_upload(self, options: FileOptions) -> Upload[Key, Fields]:
        return _Blotter(options)

    def entry(self, record: TradeRecord, options: FileOptions) -> tuple[str, Fields]:
        notional = -abs(record.notional) if record.side == "sell" else record.notional
        return super().entry(
            record.model_copy(update={"notional": notional, "side": None}), options
        )


KIND = TRADES = Trades()
