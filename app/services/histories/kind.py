"""How a kind of history is declared. Its routes, its storage and its commands follow from that."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import Field, model_validator

from app.core.schema import Date, Fields, Frozen, Label, UrlOptions
from app.formats.tables.options import DatedOptions, FileOptions
from app.formats.uploads.histories.columns import Column, read_columns
from app.formats.uploads.records import valid_records
from app.formats.uploads.upload import Upload
from app.services.context import Paging
from app.services.histories.summary import Summary
from app.settings import Settings
from app.store.histories import Key, Storage

V = TypeVar("V")
Revision = Annotated[int, Field(ge=1, le=2**31 - 1)]

KEY_SEPARATOR = "\t"
"""Between the parts of a key. No label holds a control character."""


class HistoryQuery(Paging):
    """`limit` counts dates."""

    revision: Revision | None = None
    start: Date | None = None
    end: Date | None = None


class BondHistoryQuery(HistoryQuery):
    id: Label | None = None
    """Only this bond's records."""


class Removal(UrlOptions):
    """A kind adds a list for each field that can narrow it."""

    start: Date | None = None
    """The first date to remove; by default the history's."""
    end: Date | None = None
    """The last date to remove; by default the history's."""
    dry_run: bool = False

    def narrowing(self) -> dict[str, list[str]]:
        """The values to remove, by the field that holds them."""
        return {name: values for name, values in self if isinstance(values, list) and values}

    @model_validator(mode="after")
    def _says_what_to_remove(self) -> Self:
        if not (self.start or self.end or self.narrowing()):
            raise ValueError("say what to remove: give start and end, which may span everything")
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self


class BondRemoval(Removal):
    id: Annotated[list[Label], Field(default_factory=list)]
    """Only these bonds."""


class DatedRecord(Frozen):
    date: Date


class HistoryKind(Generic[V]):
    """A subclass states the attributes, and its docstring describes its upload route.

    The methods serve a history with a row for each record. One with files of another shape, or
    with conventions of its own, overrides some.
    """

    name: ClassVar[str]
    """As it stands in a route."""
    record: ClassVar[type[Frozen]]
    """One record of a JSON upload, with a `date`. Its validators are the checks."""
    key: ClassVar[tuple[str, ...]]
    """The fields that tell one date's records apart. A bond's `id` comes first."""
    columns: ClassVar[Mapping[str, Column]] = {}
    """How a file heads and writes each field."""
    storage: Storage[V]
    example: ClassVar[Fields]
    example_file: ClassVar[str]
    options: ClassVar[type[FileOptions]] = DatedOptions
    query: ClassVar[type[HistoryQuery]] = HistoryQuery
    removal: ClassVar[type[Removal]] = BondRemoval

    @property
    def is_of_bonds(self) -> bool:
        return self.key[0] == "id"

    def new_upload(self, options: FileOptions) -> Upload[Key, V]:
        return Upload(options)

    def entry(self, record: Any, _options: FileOptions) -> tuple[str, V]:
        """The key and the value that a record is stored as. A ValueError refuses its row."""
        fields = record.model_dump(mode="json", exclude={"date"}, exclude_none=True)
        return KEY_SEPARATOR.join(fields.pop(name, "") for name in self.key), fields

    def key_fields(self, key: str) -> dict[str, str]:
        parts = zip(self.key, key.split(KEY_SEPARATOR), strict=True)
        return {name: part for name, part in parts if part}

    def value_fields(self, value: Any) -> Fields:
        return dict(value)

    def as_record(self, at: Key, value: V) -> Fields:
        """As a JSON upload takes it."""
        date = dt.date.fromordinal(at[0])
        return {"date": date, **self.key_fields(at[1]), **self.value_fields(value)}

    def order(self, key: str) -> Any:
        """What a date's records are listed by."""
        return key

    def read_records(self, body: Any, options: FileOptions, settings: Settings) -> Upload[Key, V]:
        """From a JSON list or an Arrow table."""
        upload = self.new_upload(options)
        return self._filled(upload, valid_records(body, self.record, upload, settings))

    def read_file(self, data: bytes, options: FileOptions, settings: Settings) -> Upload[Key, V]:
        upload = self.new_upload(options)
        rows = read_columns(data, self.name, self.columns, self.record, upload, settings)
        return self._filled(upload, rows)

    def _filled(self, upload: Upload[Key, V], records: Iterable[tuple[int, Any]]) -> Upload[Key, V]:
        for row, record in records:
            try:
                key, value = self.entry(record, upload.options)
            except ValueError as error:
                upload.refuse(row, error)
            else:
                upload.add(row, (record.date.toordinal(), key), value)
        return upload.checked()

    def prepared(self, held: Summary, _upload: Upload[Key, V]) -> Summary:
        """Check an upload against the history's conventions, and give them as they will be."""
        return held

    def review(self, upload: Upload[Key, V], kept: Mapping[Key, V]) -> None:
        """Add any warnings. `kept` has the stored values that the upload leaves as they are."""

    def named_by_labels(self, _keys: Iterable[Key]) -> set[tuple[str, str | None]]:
        """The issuers, each with any seniority, that these records name in place of a bond."""
        return set()

    def rows_in(self, keys: Collection[Key]) -> int:
        """What these values count for in a summary's `rows`."""
        return len(keys)

    def is_among(self, narrowing: Mapping[str, list[str]]) -> Callable[[str], bool]:
        """A test of whether a key has one of the values of every field."""
        wanted = {name: set(values) for name, values in narrowing.items()}
        return lambda key: all(self.key_fields(key).get(name) in wanted[name] for name in wanted)

    def after_removal(self, summary: Summary, _keys_left: Callable[[], set[str]]) -> Summary:
        return summary


def bond_in(key: str) -> str:
    return key.partition(KEY_SEPARATOR)[0]


def with_bond(key: str, meant: Mapping[str, str]) -> str:
    """The key, with the id that its bond's name means."""
    name = bond_in(key)
    return meant.get(name, name) + key[len(name) :]
