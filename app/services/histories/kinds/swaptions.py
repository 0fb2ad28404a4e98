"""Normal volatilities of at-the-money swaptions, by expiry and tenor."""

from typing import Annotated

from pydantic import Field

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.models.hull_white import Swaption
from app.core.schema import Date
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories import grids
from app.formats.uploads.histories.grids import GridOptions, grid_key, tenor_and_row
from app.services.histories.grid import GridKind, TenorLabel, TenorRemoval
from app.store import tables
from app.store.histories import DayChanges


class SwaptionRecord(Swaption):
    date: Date


class SwaptionRemoval(TenorRemoval):
    expiry: Annotated[list[TenorLabel], Field(default_factory=list)]
    """Only these expiries."""


class Swaptions(GridKind):
    """Add a revision, which may correct earlier ones."""

    name = "swaptions"
    record = SwaptionRecord
    key = ("expiry", "tenor")
    grid = grids.SWAPTIONS
    storage = DayChanges(tables.swaptions, "rates")
    options = GridOptions
    removal = SwaptionRemoval
    example = {"date": "2024-03-15", "expiry": "1Y", "tenor": "10Y", "volatility": 0.0098}
    example_file = "date,expiry,2Y,10Y\n2024-03-15,5Y,104bp,91bp\n"

    def entry(self, record: SwaptionRecord, _options: FileOptions) -> tuple[str, float]:
        key = grid_key(label_from_years(record.tenor), label_from_years(record.expiry))
        return key, record.volatility

    def order(self, key: str) -> tuple[float, float]:
        tenor, expiry = tenor_and_row(key)
        return years_from_label(expiry), years_from_label(tenor)


KIND = SWAPTIONS = Swaptions()
