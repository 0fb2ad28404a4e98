"""Warnings about an upload's dates. A mistyped year would become every later fit's default date."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low
from typing import Any

from sqlalchemy import Connection

from app.core.dates.days import iso
from app.core.errors import listed
from app.core.schema import Notice
from app.services.histories.kind import HistoryKind
from app.store.histories import View

_EARLIEST_ZONE = dt.timezone(dt.timedelta(hours=14))
_FAR_DAYS = 300
_FAR_STEPS = 3
"""A gap is wide if it passes both these days and this many of the history's usual steps."""
_STORED_DAYS = 10


def odd_dates(
    connection: Connection, kind: HistoryKind[Any], held: View, given: Iterable[int]
) -> list[Notice]:
    """`held` is the history before the upload."""
    days, warnings = set(given), []
    undo = f"if that is a mistake, remove it with DELETE /v1/{kind.name}/{held.name}?start=&end="
    today = dt.datetime.now(_EARLIEST_ZONE).toordinal()
    if future := sorted(day for day in days if day > today):
        message = f"the upload holds {listed(list(map(iso, future)), 3)}, after today: {undo}"
        warnings.append(Notice(code="future_date", message=message))

    first = kind.storage.days(connection, held, 1)
    last = kind.storage.days(connection, held, _STORED_DAYS, latest=True)
    steps = list(pairwise(sorted(days.union(first, last))))
    new = [step for step in steps if not (first and first[0] <= step[0] and step[1] <= last[0])]
    for before, after in new:
        if after - before > _FAR_DAYS and after - before > _FAR_STEPS * _usual(steps, before):
            message = f"the history now jumps from {iso(before)} to {iso(after)}: {undo}"
            return [*warnings, Notice(code="far_from_history", message=message)]
    return warnings


def _usual(steps: list[tuple[int, int]], apart_from: int) -> int:
    return median_low([end - start for start, end in steps if start != apart_from] or [0])
