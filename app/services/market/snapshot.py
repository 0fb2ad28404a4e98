"""The stored data that one request reads. Each part is fixed when it is first read."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.numerics.lazy import lazy
from app.services.bonds.identity import Identity
from app.services.context import Context
from app.services.histories.kind import HistoryKind
from app.services.histories.summary import StoredSummary, summary_of
from app.services.models.resolver import AsPinned, Resolver
from app.settings import Settings
from app.store.histories import View


@dataclass
class Snapshot:
    """Whatever is stored meanwhile, a second read of a name gives what the first gave."""

    connection: Connection
    settings: Settings
    bonds_revision: int | None = None
    """The latest by default."""
    _histories: dict[tuple[str, str, int | None], StoredSummary] = field(default_factory=dict)
    _resolvers: dict[dt.date, Resolver] = field(default_factory=dict)

    @classmethod
    @contextmanager
    def taken(cls, context: Context, bonds_revision: int | None = None) -> Iterator["Snapshot"]:
        with context.database.read() as connection, np.errstate(all="ignore"):
            yield cls(connection, context.settings, bonds_revision)

    @lazy
    def bonds(self) -> Identity:
        return Identity.of(self.connection, self.bonds_revision)

    @property
    def has_read_bonds(self) -> bool:
        return "bonds" in vars(self)

    def history(
        self, kind: HistoryKind[Any], name: str, revision: int | None = None, pin: str = "revision"
    ) -> StoredSummary:
        """`pin` is the field of the request that gave the revision."""
        if (key := (kind.name, name, revision)) not in self._histories:
            self._histories[key] = summary_of(self.connection, kind.name, name, revision, pin)
        return self._histories[key]

    def view(self, kind: HistoryKind[Any], name: str, revision: int | None, pin: str) -> View:
        """A whole history. At revision 0 it is empty, and need not exist."""
        return View(name, 0 if revision == 0 else self.history(kind, name, revision, pin).revision)

    def models_on(self, date: dt.date, max_age_days: int, pinned: AsPinned | None) -> Resolver:
        resolver = Resolver(self.connection, self.settings, date, max_age_days, pinned=pinned)
        return self._resolvers.setdefault(date, resolver)
