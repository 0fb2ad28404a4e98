"""Bonds' prices."""

from app.core.instruments.bonds.terms import Price
from app.core.schema import Fields, Label
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.fast_quotes import read_tidy_quotes
from app.formats.uploads.histories.quotes import PRICES, QuoteUpload, checked_prices, read_quotes
from app.services.histories.kind import BondHistoryQuery, DatedRecord, HistoryKind
from app.settings import Settings
from app.store.quotes import Prices, QuoteRows


class QuoteRecord(DatedRecord):
    """Give `clean_price`, or `bid` and `ask`, whose mid is used."""

    id: Label
    clean_price: Price | None = None
    bid: Price | None = None
    ask: Price | None = None


class Quotes(HistoryKind[Prices]):
    """Add a revision, which may correct earlier ones."""

    name = "quotes"
    record = QuoteRecord
    key = ("id",)
    storage: QuoteRows = QuoteRows()
    query = BondHistoryQuery
    example = {"date": "2024-03-15", "id": "ACME-35", "clean_price": 96.5}
    example_file = "date,id,bid,ask\n2024-03-15,ACME-33,106.75,107.25\n"

    def new_upload(self, options: FileOptions) -> QuoteUpload:
        return QuoteUpload(options)

    def entry(self, record: QuoteRecord, _options: FileOptions) -> tuple[str, Prices]:
        return record.id, checked_prices(record.clean_price, record.bid, record.ask)

    def value_fields(self, value: Prices) -> Fields:
        return {name: price for name, price in zip(PRICES, value, strict=True) if price is not None}

    def read_file(self, data: bytes, options: FileOptions, settings: Settings) -> QuoteUpload:
        return read_tidy_quotes(data, options, settings) or read_quotes(data, options, settings)


KIND = QUOTES = Quotes()
