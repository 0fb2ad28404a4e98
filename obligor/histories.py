"""The four methods of a kind of history."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from obligor.transport import Json, Transport, Upload, in_path


class HistoryClient(Transport):
    """For a history of any `kind`, as `list_history_kinds` names it."""

    def list_history_kinds(self) -> Iterator[Json]:
        yield from self._get("/v1/histories")["items"]

    def add_history(self, kind: str, name: str, data: Upload, **options: Any) -> Json:
        return self._upload(f"/v1/{in_path(kind)}/{in_path(name)}", data, options)

    def list_histories(self, kind: str, **query: Any) -> Iterator[Json]:
        return self._all(f"/v1/{in_path(kind)}", query)

    def read_history(self, kind: str, name: str, **query: Any) -> Iterator[Json]:
        return self._all(f"/v1/{in_path(kind)}/{in_path(name)}", query)

    def remove_history(self, kind: str, name: str, **query: Any) -> Json:
        return dict(self._send("DELETE", f"/v1/{in_path(kind)}/{in_path(name)}", query).json())


class Methods(NamedTuple):
    add: Callable[..., Json]
    list: Callable[..., Iterator[Json]]
    read: Callable[..., Iterator[Json]]
    remove: Callable[..., Json]


def methods_of(kind: str) -> Methods:
    """The methods for one kind, which the client gives their routes' names."""

    def add(self: HistoryClient, name: str, data: Upload, **options: Any) -> Json:
        return self.add_history(kind, name, data, **options)

    def list_all(self: HistoryClient, **query: Any) -> Iterator[Json]:
        return self.list_histories(kind, **query)

    def read(self: HistoryClient, name: str, **query: Any) -> Iterator[Json]:
        return self.read_history(kind, name, **query)

    def remove(self: HistoryClient, name: str, **query: Any) -> Json:
        return self.remove_history(kind, name, **query)

    return Methods(add, list_all, read, remove)
