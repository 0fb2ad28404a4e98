"""Par spreads of CDS, by issuer and tenor."""

from typing import Annotated

from pydantic import Field

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.instruments.cds.dates import CdsSpread, CdsTenor
from app.core.schema import Label
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.grids import CDS, CdsOptions, grid_key, tenor_and_row
from app.services.histories.grid import GridKind, TenorRemoval
from app.services.histories.kind import DatedRecord
from app.store import tables
from app.store.histories import DayChanges


class CdsRecord(DatedRecord):
    issuer: Label
    tenor: CdsTenor
    spread: CdsSpread
    """The par spread."""


class CdsRemoval(TenorRemoval):
    issuer: Annotated[list[Label], Field(default_factory=list)]
    """Only these issuers."""


class CdsQuotes(GridKind):
    """Add a revision, which may correct earlier ones."""

    name = "cds-quotes"
    record = CdsRecord
    key = ("issuer", "tenor")
    grid = CDS
    storage = DayChanges(tables.cds_quotes, "rates")
    options = CdsOptions
    removal = CdsRemoval
    example = {"date": "2024-03-15", "issuer": "ACME", "tenor": "5Y", "spread": 0.012}
    example_file = "date,issuer,1Y,5Y,10Y\n2024-03-15,BOLT,45bp,110bp,150bp\n"

    def entry(self, record: CdsRecord, _options: FileOptions) -> tuple[str, float]:
        return grid_key(label_from_years(record.tenor), record.issuer), record.spread

    def order(self, key: str) -> tuple[str, float]:
        tenor, issuer = tenor_and_row(key)
        return issuer, years_from_label(tenor)


KIND = CDS_QUOTES = CdsQuotes()
