"""What a book holds. A date's rows are the whole book until the next date."""

from collections.abc import Mapping
from typing import Literal

from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.schema import Fields, Label, Notice, Number
from app.formats.tables.options import DatedOptions, FileOptions
from app.formats.uploads.histories.columns import BOND_ID, NOTIONAL
from app.formats.uploads.upload import Upload
from app.services.histories.kind import DatedRecord, HistoryKind
from app.store import tables
from app.store.histories import Key, WholeDays


class PositionRecord(DatedRecord):
    id: Label
    notional: Number
    """Face value; negative for a short."""


class PositionOptions(DatedOptions):
    duplicates: Literal["refuse", "first", "last", "sum"] = "refuse"  # type: ignore[assignment]
    """What to do with two rows of one bond on one date, even if they agree: they may be lots."""
    replace: bool = False
    """Each date's rows take the place of all that is stored for it."""


class _Lots(Upload[Key, float]):
    """Two rows of one bond may be its lots, as they always are in a fund's file."""

    options: PositionOptions

    def add(self, row: int, key: Key, value: float) -> None:
        rule = self.options.duplicates
        if key not in self.records or rule in ("first", "last"):
            super().add(row, key, value)
        elif rule == "sum" or self.is_holdings:
            self.records[key] += value
        else:
            detail = (
                f"row {row} repeats {key[1]}: give duplicates=sum if the rows are lots, or else "
                "duplicates=first or duplicates=last"
            )
            with self.noting():
                raise Invalid("conflicting_duplicates", detail, field="duplicates", row=row)


class Positions(HistoryKind[float]):
    """Add a revision. A date's rows are the whole book until the next date."""

    name = "positions"
    record = PositionRecord
    key = ("id",)
    columns = {"id": BOND_ID, "notional": NOTIONAL}
    storage: WholeDays[float] = WholeDays(tables.positions, "notionals")
    options = PositionOptions
    example = {"date": "2024-03-15", "id": "ACME-35", "notional": 1_000_000}
    example_file = "date,id,notional\n2024-03-15,ACME-33,-250000\n"

    def new_upload(self, options: FileOptions) -> Upload[Key, float]:
        return _Lots(options)

    def entry(self, record: PositionRecord, _options: FileOptions) -> tuple[str, float]:
        return record.id, record.notional

    def value_fields(self, value: float) -> Fields:
        return {"notional": value}

    def order(self, _key: str) -> int:
        """A book keeps the order in which it was given."""
        return 0

    def review(self, upload: Upload[Key, float], kept: Mapping[Key, float]) -> None:
        """A corrected file that drops a row is likely to mean that the position is gone."""
        if held := [f"{bond} on {iso(day)}" for (day, bond), notional in kept.items() if notional]:
            advice = "give replace=true if the upload is all of it"
            message = f"the book still holds {listed(held)}: {advice}"
            upload.warnings.append(Notice(code="positions_kept", message=message))


KIND = POSITIONS = Positions()
