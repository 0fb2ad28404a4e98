"""What the histories with a value for each row and tenor share: CDS spreads and swaptions."""

from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field
from sqlalchemy import Connection

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.dates.currencies import DEFAULT_CURRENCY
from app.core.errors import Conflict
from app.core.schema import Fields
from app.formats.uploads.histories.grids import Grid, GridUpload, read_grid, tenor_and_row
from app.services.histories.kind import HistoryKind, Removal
from app.services.histories.summary import Summary
from app.settings import Settings
from app.store.histories import ByDay, DayChanges, View

TenorLabel = Annotated[
    str,
    Field(pattern=r"^\d{1,4}(\.\d{1,20})?[DWMYdwmy]?$"),
    AfterValidator(lambda label: label_from_years(years_from_label(label))),
]


class TenorRemoval(Removal):
    tenor: Annotated[list[TenorLabel], Field(default_factory=list)]
    """Only these tenors, as years or labels."""


class GridKind(HistoryKind[float]):
    grid: ClassVar[Grid]
    storage: DayChanges[float]

    def key_fields(self, key: str) -> dict[str, str]:
        tenor, row = tenor_and_row(key)
        return {self.grid.row: row, "tenor": tenor}

    def value_fields(self, value: float) -> Fields:
        return {self.grid.value: value}

    def read_file(self, data: bytes, options: Any, settings: Settings) -> GridUpload:
        return read_grid(self.grid, data, options, settings)

    def prepared(self, held: Summary, upload: GridUpload) -> Summary:
        stated = getattr(upload.options, "currency", None) or upload.implied.get("currency")
        currency = held.currency or stated or DEFAULT_CURRENCY
        if stated not in (None, currency):
            detail = f"{held.name} has the currency {currency}: store other data under another name"
            raise Conflict("history_differs", detail, field="currency")
        return held.model_copy(update={"currency": currency})

    def by_row(self, connection: Connection, view: View) -> dict[str, ByDay[float]]:
        """Values by issuer or expiry, then by day, and then by tenor."""
        found: dict[str, ByDay[float]] = {}
        for (day, key), value in self.storage.read(connection, view).items():
            tenor, row = tenor_and_row(key)
            found.setdefault(row, {}).setdefault(day, {})[tenor] = value
        return found
