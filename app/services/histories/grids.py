"""Add to a history of CDS spreads, of swaption volatilities or of series, and read it by row."""

from collections import defaultdict
from itertools import islice

from sqlalchemy import Connection

from app.core.errors import Conflict
from app.formats.uploads.histories.grids import CDS, SWAPTIONS, Grid, GridUpload, tenor_and_row
from app.formats.uploads.histories.series import SERIES, Series
from app.services.context import Context
from app.services.histories.reading import HistoryStored, history_before
from app.services.uploads import PREVIEW_ROWS, report_fields
from app.store import histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import Rates, View

GRID_OF = {"cds": CDS, "swaptions": SWAPTIONS}
"""By the field of a calibration that names one."""


def store_grid(
    context: Context,
    grid: Grid | Series,
    name: str,
    upload: GridUpload,
    key: str | None,
) -> HistoryStored:
    options, stated = upload.options, getattr(upload.options, "currency", None)
    stated = stated or upload.implied.get("currency")
    with context.database.write(f"{grid.kind}/{name}", patience=UPLOAD_PATIENCE) as connection:
        held, view = history_before(connection, grid.kind, name, upload)
        currency = held.currency or stated or (None if grid is SERIES else "USD")
        if stated not in (None, currency):
            detail = f"{name} has the currency {currency}: store other data under another name"
            raise Conflict("history_differs", detail, field="currency")
        stored, changes, corrected = histories.read_rates(connection, view, grid.kind), Rates(), 0
        for (day, quote), value in upload.records.items():
            if (was := stored.get(day, {}).get(quote)) != value:
                changes.setdefault(day, {})[quote] = value
                corrected += was is not None
        added = sum(map(len, changes.values())) - corrected
        grown = {"revision": held.revision + bool(changes), "rows": held.rows + added}
        summary = held.model_copy(update=grown | {"currency": currency})
        if changes and not options.dry_run:
            view = view._replace(revision=summary.revision)
            histories.add_revision(connection, grid.kind, view, summary.model_dump_json(), key)
            histories.add_rates(connection, view, changes, grid.kind)
    preview = [grid.record(*at, s) for at, s in islice(upload.records.items(), PREVIEW_ROWS)]
    return HistoryStored(
        **dict(summary), preview=preview, **report_fields(upload, added, corrected)
    )


def by_row(connection: Connection, grid: Grid | Series, view: View) -> dict[str, Rates]:
    found: dict[str, Rates] = defaultdict(Rates)
    for day, values in histories.read_rates(connection, view, grid.kind).items():
        for key, value in values.items():
            tenor, row = tenor_and_row(key)
            found[row].setdefault(day, {})[tenor] = value
    return dict(found)
