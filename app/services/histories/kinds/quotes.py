"""Bonds' prices."""

from pydantic import Field

from app.core.instruments.bonds.quotes import RATE_NAMES, RateQuote, StoredQuote
from app.core.instruments.bonds.terms import Price
from app.core.schema import Fields, Label, Number
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.fast_quotes import read_tidy_quotes
from app.formats.uploads.histories.quotes import (
    PRICES,
    QuoteUpload,
    checked_prices,
    checked_rate_quote,
    read_quotes,
)
from app.services.histories.kind import BondHistoryQuery, DatedRecord, HistoryKind
from app.settings import Settings
from app.store.quotes import QuoteRows


class QuoteRecord(DatedRecord):
    """Give `clean_price`, or `bid` and `ask`, whose mid is used; or one yield or spread."""

    id: Label
    clean_price: Price | None = None
    bid: Price | None = None
    ask: Price | None = None
    rate: Number | None = Field(None, alias="yield")
    yield_to_worst: Number | None = None
    discount_margin: Number | None = None
    benchmark_spread: Number | None = None
    """The yield less that of `benchmark_bond`, which this history must quote on the same date."""
    benchmark_bond: Label | None = None


class Quotes(HistoryKind[StoredQuote]):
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

    def entry(self, record: QuoteRecord, options: FileOptions) -> tuple[str, StoredQuote]:
        stated = record.rate, record.yield_to_worst, record.discount_margin, record.benchmark_spread
        rates = {
            name: rate for name, rate in zip(RATE_NAMES, stated, strict=True) if rate is not None
        }
        if not (rates or record.benchmark_bond):
            return record.id, checked_prices(record.clean_price, record.bid, record.ask)
        if record.clean_price or record.bid or record.ask:
            raise ValueError("give a price, or a yield or a spread, not both")
        return record.id, checked_rate_quote(rates, record.benchmark_bond, options)

    def value_fields(self, value: StoredQuote) -> Fields:
        fields: Fields = dict(zip(PRICES, value, strict=True))
        if isinstance(value, RateQuote):
            fields = {value.quoted_as: value.rate, "benchmark_bond": value.benchmark_bond}
        return {name: figure for name, figure in fields.items() if figure is not None}

    def read_file(self, data: bytes, options: FileOptions, settings: Settings) -> QuoteUpload:
        return read_tidy_quotes(data, options, settings) or read_quotes(data, options, settings)


KIND = QUOTES = Quotes()
