"""What is known of a whole history at a revision."""

import datetime as dt
import json

from sqlalchemy import Connection

from app.core.calibration.shared.market import Basis
from app.core.curves.compounding import Compounding
from app.core.errors import NotFound
from app.core.schema import Frozen
from app.services.context import Time
from app.store import histories
from app.store.database import Record
from app.store.histories import View


class Summary(Frozen):
    """A whole history, as of a revision."""

    name: str
    revision: int
    rows: int
    """Dates that hold a yield, or else the number of values."""
    start: dt.date
    end: dt.date
    tenors: list[float] | None = None
    """In years. This and the next three are for yields; CDS and swaptions have a currency."""
    basis: Basis | None = None
    compounding: Compounding | None = None
    currency: str | None = None

    def view(self, start: dt.date | None = None, end: dt.date | None = None) -> View:
        first, last = start or self.start, end or self.end
        return View(self.name, self.revision, first.toordinal(), last.toordinal())


class StoredSummary(Summary):
    created_at: Time
    key: str | None

    @classmethod
    def of(cls, row: Record) -> "StoredSummary":
        return cls(**json.loads(row.summary), created_at=row.created_at, key=row.key)


def summary_of(
    connection: Connection, kind: str, name: str, revision: int | None = None, pin: str = "revision"
) -> StoredSummary:
    """`pin` is the field of the request that gave the revision."""
    if row := histories.revision_of(connection, kind, name, revision):
        return StoredSummary.of(row)
    if revision and (latest := histories.revision_of(connection, kind, name)):
        detail = f"{name} has no revision {revision}; its latest is {latest.revision}"
        raise NotFound("unknown_revision", detail, field=pin)
    detail = f"no {kind} are stored under {name!r}: upload them to /v1/{kind}/{name}"
    field = "cds" if kind == "cds-quotes" else kind
    raise NotFound(f"unknown_{kind.replace('-', '_')}", detail, field=field)
