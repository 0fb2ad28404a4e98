"""Add to a history of CDS spreads, and read it by issuer."""

from collections import defaultdict
from itertools import islice

from sqlalchemy import Connection

from app.core.errors import Conflict
from app.files.cds_quotes import CdsOptions, CdsUpload, tenor_and_issuer
from app.services.context import Context
from app.services.histories import HistoryStored, cds_record, history_before
from app.services.uploads import PREVIEW_ROWS, report_fields
from app.store import histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import Kind, Rates, View

CDS: Kind = "cds-quotes"


def store_cds_quotes(
    context: Context, name: str, upload: CdsUpload, options: CdsOptions, key: str | None
) -> HistoryStored:
    with context.database.write(f"{CDS}/{name}", patience=UPLOAD_PATIENCE) as connection:
        held, view = history_before(connection, CDS, name, upload)
        currency = held.currency or options.currency or "USD"
        if options.currency not in (None, currency):
            detail = f"{name} has the currency {currency}: store other data under another name"
            raise Conflict("history_differs", detail, field="currency")
        stored, changes, corrected = histories.read_rates(connection, view, CDS), Rates(), 0
        for (day, quote), spread in upload.records.items():
            if (was := stored.get(day, {}).get(quote)) != spread:
                changes.setdefault(day, {})[quote] = spread
                corrected += was is not None
        added = sum(map(len, changes.values())) - corrected
        grown = {"revision": held.revision + bool(changes), "rows": held.rows + added}
        summary = held.model_copy(update=grown | {"currency": currency})
        if changes and not options.dry_run:
            view = view._replace(revision=summary.revision)
            histories.add_revision(connection, CDS, view, summary.model_dump_json(), key)
            histories.add_rates(connection, view, changes, CDS)
    preview = [cds_record(*at, s) for at, s in islice(upload.records.items(), PREVIEW_ROWS)]
    return HistoryStored(
        **dict(summary), preview=preview, **report_fields(upload, added, corrected)
    )


def spreads_by_issuer(connection: Connection, view: View) -> dict[str, Rates]:
    found: dict[str, Rates] = defaultdict(Rates)
    for day, spreads in histories.read_rates(connection, view, CDS).items():
        for key, spread in spreads.items():
            tenor, issuer = tenor_and_issuer(key)
            found[issuer].setdefault(day, {})[tenor] = spread
    return dict(found)
