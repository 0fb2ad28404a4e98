"""Named series that are no rates, such as inflation."""

from typing import Annotated

from pydantic import Field

from app.core.errors import Invalid
from app.core.schema import Fields, Label, Number
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.grids import GridUpload, grid_key, tenor_and_row
from app.formats.uploads.histories.series import read_series
from app.services.histories.kind import DatedRecord, HistoryKind, Removal
from app.settings import Settings
from app.store import tables
from app.store.histories import DayChanges


class SeriesRecord(DatedRecord):
    series: Label
    value: Number


class SeriesRemoval(Removal):
    series: Annotated[list[Label], Field(default_factory=list)]
    """Only these series."""


class Series(HistoryKind[float]):
    """Add a revision, which may correct earlier ones. Values are stored as they are written."""

    name = "series"
    record = SeriesRecord
    key = ("series",)
    storage: DayChanges[float] = DayChanges(tables.series, "rates")
    options = FileOptions
    removal = SeriesRemoval
    example = {"date": "2024-03-01", "series": "inflation", "value": 3.5}
    example_file = "date,inflation,unemployment\n2024-02-01,3.2,3.9\n"

    def new_upload(self, options: FileOptions) -> GridUpload:
        if options.unit:
            raise Invalid("unused_field", "a series is stored as it is written", field="unit")
        return GridUpload(options)

    def entry(self, record: SeriesRecord, _options: FileOptions) -> tuple[str, float]:
        """It is stored as a row of a grid, with no tenor."""
        return grid_key("", record.series), record.value

    def key_fields(self, key: str) -> dict[str, str]:
        return {"series": tenor_and_row(key)[1]}

    def value_fields(self, value: float) -> Fields:
        return {"value": value}

    def read_file(self, data: bytes, options: FileOptions, settings: Settings) -> GridUpload:
        return read_series(data, self.new_upload(options), settings)


KIND = SERIES = Series()
