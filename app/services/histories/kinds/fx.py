"""Exchange rates."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.schema import Currency, Fields, Positive
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.columns import Column
from app.formats.uploads.histories.ecb_rates import is_ecb_table, read_ecb_rates
from app.formats.uploads.upload import Upload
from app.services.histories.kind import DatedRecord, HistoryKind, Removal
from app.settings import Settings
from app.store.histories import DayChanges, Key, in_shared_table


class ExchangeRateRecord(DatedRecord):
    base: Currency
    currency: Currency
    rate: Positive
    """So many of `currency` for one of `base`."""

    @model_validator(mode="after")
    def _of_two_currencies(self) -> Self:
        if self.base == self.currency and self.rate != 1:
            raise ValueError("base and currency are the same")
        return self


class ExchangeRateRemoval(Removal):
    currency: Annotated[list[Currency], Field(default_factory=list)]
    """Only the rates with this `currency`."""


class ExchangeRates(HistoryKind[Fields]):
    """Add a revision, which may correct earlier ones. Inverses and crosses need not be given."""

    name = "fx"
    record = ExchangeRateRecord
    key = ("base", "currency")
    columns = {
        "base": Column(r"base(_currency|_ccy)?|from", "text"),
        "currency": Column(r"(quote_)?(currency|ccy)|quote|to", "text"),
        "rate": Column(r"((fx|exchange|spot)_)?rate", "number"),
    }
    storage: DayChanges[Fields] = in_shared_table(name)
    removal = ExchangeRateRemoval
    example = {"date": "2024-03-15", "base": "EUR", "currency": "USD", "rate": 1.09}
    example_file = "date,base,currency,rate\n2024-03-15,GBP,USD,1.27\n"

    def read_file(
        self, data: bytes, options: FileOptions, settings: Settings
    ) -> Upload[Key, Fields]:
        if not is_ecb_table(data, options, settings):
            return super().read_file(data, options, settings)
        upload = self.new_upload(options)
        return self._filled(upload, read_ecb_rates(data, ExchangeRateRecord, upload, settings))


KIND = FX = ExchangeRates()
