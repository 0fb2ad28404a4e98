"""A large and tidy quote file, read in columns. Anything in doubt is left to the general reader."""

import re
from collections.abc import ItemsView, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.core.errors import Invalid
from app.core.instruments.bonds.quotes import Prices, StoredQuote
from app.core.numerics.arrays import Floats, Ints
from app.core.ticket import checkpoint
from app.formats.tables.dates import Dates, order_in
from app.formats.tables.options import FileOptions
from app.formats.uploads.histories.quotes import PRICES, QuoteUpload, quote_meaning
from app.formats.uploads.ids import checked_id
from app.formats.uploads.upload import Reading
from app.settings import Settings

_LARGE_BYTES = 100_000
_AT_A_TIME = 10_000
_TITLE = re.compile(rb"(\xef\xbb\xbf)?(#[ -~]*\r?\n){0,20}")
_TEXT = pa.dictionary(pa.int32(), pa.string())
_HOW_TO_READ = {"columns", "decimal_mark", "encoding", "date", "unit"}
Key = tuple[int, str]


@dataclass(frozen=True, eq=False)
class _Columns(Mapping[Key, Prices]):
    """Quotes by day and bond. They are made as they are read, and looking one up is slow."""

    days: Ints
    bonds: Any
    prices: list[Floats | None]

    def __len__(self) -> int:
        return len(self.days)

    def __iter__(self) -> Iterator[Key]:
        for part in self._parts():
            yield from zip(self.days[part].tolist(), self.bonds[part].tolist(), strict=True)

    def __getitem__(self, key: Key) -> Prices:
        return dict(self.items())[key]

    def items(self) -> ItemsView[Key, Prices]:
        return cast(ItemsView[Key, Prices], zip(self, self._values(), strict=True))

    def _values(self) -> Iterator[tuple[Any, ...]]:
        for part in self._parts():
            columns = (
                repeat(None) if prices is None else prices[part].tolist() for prices in self.prices
            )
            yield from zip(*columns, strict=False)

    def _parts(self) -> Iterator[slice]:
        for start in range(0, len(self), _AT_A_TIME):
            checkpoint()
            yield slice(start, start + _AT_A_TIME)


def read_tidy_quotes(data: bytes, options: FileOptions, settings: Settings) -> QuoteUpload | None:
    """None unless it is plain CSV of dates, ids and prices, none missing, repeated or crossed."""
    if len(data) < _LARGE_BYTES or options.model_dump(include=_HOW_TO_READ, exclude_none=True):
        return None
    title = _TITLE.match(data)
    start, title_lines = (title.end(), title[0].count(b"\n")) if title else (0, 0)
    headers = data[start : data.find(b"\n", start)].rstrip(b"\r").decode("latin-1").split(",")
    named = {quote_meaning(header): header for header in headers}
    prices = set(named) - {"date", "id"}
    is_tidy = len(named) == len(headers) == len(prices) + 2 and prices in (
        {"clean_price"},
        {"bid", "ask"},
        set(PRICES),
    )
    if not (is_tidy and data[start:].isascii() and data.count(b"\n") <= settings.max_rows + 1):
        return None
    try:
        header_of = {str(name): header for name, header in named.items()}
        return _read(pa.py_buffer(data)[start:], options, header_of, title_lines)
    except (pa.ArrowException, ValueError, KeyError, Invalid):
        return None


def _read(
    data: pa.Buffer, options: FileOptions, header_of: dict[str, str], title_lines: int
) -> QuoteUpload | None:
    types = {h: pa.float64() if name in PRICES else _TEXT for name, h in header_of.items()}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
        memory_pool=pa.system_memory_pool(),
    ).unify_dictionaries()
    column = {name: table[header].combine_chunks() for name, header in header_of.items()}
    cells, ids = (column[name].dictionary.to_pylist() for name in ("date", "id"))
    dates = Dates(options.date_order or order_in(set(cells)))
    days = np.array([dates.date(cell).toordinal() for cell in cells])[column["date"].indices]
    places = column["id"].indices.to_numpy()
    prices = {name: column[name].to_numpy() for name in PRICES if name in column}
    if "clean_price" not in prices:
        prices["clean_price"] = (prices["bid"] + prices["ask"]) / 2
    is_sound = (
        all(checked_id(bond) == bond.strip() == bond for bond in ids)
        and all(((values > 0) & (values <= 1e6)).all() for values in prices.values())
        and ("bid" not in prices or (prices["bid"] <= prices["ask"]).all())
        and np.diff(np.sort(days * len(ids) + places)).all()
    )
    if not (is_sound and len(days)):
        return None
    records = _Columns(days, np.array(ids, object)[places], list(map(prices.get, PRICES)))
    reading = Reading(
        format="text",
        encoding="utf-8",
        delimiter=",",
        header_row=title_lines + 1,
        columns={header: name for name, header in header_of.items()},
        ignored_rows=list(range(1, title_lines + 1)),
        date_order=dates.order,
        decimal_mark="point",
    )
    return QuoteUpload(options, cast(dict[Key, StoredQuote], records), reading=reading)
