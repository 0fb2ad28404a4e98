"""The trades in a history, under their bonds' own ids."""

import datetime as dt
from typing import NamedTuple

from app.services.histories.kind import bond_in
from app.services.histories.kinds.trades import TRADES
from app.services.market.snapshot import Snapshot
from app.store.histories import View


class Trade(NamedTuple):
    day: int
    bond: str
    notional: float
    clean_price: float
    settlement: int | None


def trades_in(snapshot: Snapshot, view: View) -> list[Trade]:
    """In order of date."""
    stored = sorted(TRADES.storage.read(snapshot.connection, view).items())
    ids = snapshot.bonds.ids_of([bond_in(key) for (_, key), _ in stored])
    return [
        Trade(day, bond, fields["notional"], fields["clean_price"], _day(fields.get("settlement")))
        for bond, ((day, _), fields) in zip(ids, stored, strict=True)
        if fields["notional"]
    ]


def _day(date: str | None) -> int | None:
    return dt.date.fromisoformat(date).toordinal() if date else None
