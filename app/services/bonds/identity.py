"""Which bond an id or an alias means. Nothing else compares ids as text."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from app.core.errors import NotFound
from app.store import aliases, bonds


@dataclass(frozen=True)
class Identity:
    """The stored bonds as they stood at one revision."""

    connection: Connection
    revision: int
    stamp: str

    @classmethod
    def of(cls, connection: Connection, revision: int | None = None) -> "Identity":
        """At the given revision, or else at the latest."""
        latest = bonds.latest_edition(connection)
        if revision is not None and revision > latest.revision:
            detail = f"the bonds have no revision {revision}; their latest is {latest.revision}"
            raise NotFound("unknown_revision", detail, field="bonds_revision")
        return cls(connection, latest.revision if revision is None else revision, latest.stamp)

    def at(self, revision: int) -> "Identity":
        return replace(self, revision=revision)

    def aliases_among(self, names: Collection[str]) -> dict[str, str]:
        """The bond's id, for each of the names that is an alias."""
        return aliases.named(self.connection, self.revision, names) if names else {}

    def ids_of(self, names: Collection[str]) -> list[str]:
        """A name that is no alias stands for itself."""
        meant = self.aliases_among(names)
        return [meant.get(name, name) for name in names]

    def id_of(self, name: str) -> str:
        return self.ids_of([name])[0]

    def names_of(self, ids: Collection[str]) -> dict[str, str]:
        """Every name that data of these bonds may be stored under, with the id that it means."""
        others = aliases.of_bonds(self.connection, self.revision, ids) if ids else {}
        return others | dict(zip(ids, ids, strict=True))

    def unknown_among(self, ids: Iterable[str]) -> list[str]:
        wanted = set(ids)
        return sorted(wanted - bonds.stored_among(self.connection, self.revision, wanted))

    def revisions_of(self, ids: Sequence[str], versions: Sequence[int]) -> list[int]:
        """The last revision in which each version stood, and had its own aliases."""
        ended = bonds.replaced(self.connection, self.revision, set(ids))
        return [ended.get(pin, self.revision + 1) - 1 for pin in zip(ids, versions, strict=True)]
