"""Stored histories as the panels that fits and risk work on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from app.core.calibration.shared.market import YieldHistory
from app.core.calibration.shared.request import Inputs
from app.core.curves.compounding import PERIODS_PER_YEAR
from app.core.curves.tenors import years_from_label
from app.core.estimation.panel import Panel
from app.services.histories.kind import HistoryKind
from app.services.histories.reading import require_data
from app.services.histories.summary import Summary
from app.services.market.snapshot import Snapshot
from app.store.histories import ByDay, View


def window(snapshot: Snapshot, kind: HistoryKind[Any], summary: Summary, inputs: Inputs) -> View:
    """The dates that the inputs ask for. Refuses a window with no data."""
    view = summary.view(summary.end if inputs.latest_only else inputs.start, inputs.end)
    require_data(snapshot.connection, kind, summary, view)
    return view


def panel_of(cells: Mapping[tuple[int, str], float], series: Iterable[str]) -> Panel:
    days = sorted({day for day, _ in cells})
    rows, columns = ({key: i for i, key in enumerate(keys)} for keys in (days, series))
    values = np.full((len(rows), len(columns)), np.nan)
    for (day, name), value in cells.items():
        values[rows[day], columns[name]] = value
    return Panel(np.array(days, np.int64), values)


def history_from(summary: Summary, by_day: ByDay[float]) -> YieldHistory:
    cells = {(day, label): rate for day, rates in by_day.items() for label, rate in rates.items()}
    labels = sorted({label for _, label in cells}, key=years_from_label)
    tenors = np.array([years_from_label(label) for label in labels])
    frequency = PERIODS_PER_YEAR[summary.compounding or "continuous"]
    basis, panel = summary.basis or "spread", panel_of(cells, labels)
    return YieldHistory(summary.name, basis, frequency, tenors, panel, summary.currency or "USD")
