"""What all histories share, and adding to those of yields and of quotes."""

import datetime as dt
import json
from collections.abc import Mapping
from itertools import islice
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import Connection

from app.core.calibration.shared.market import Basis
from app.core.curves.compounding import Compounding
from app.core.curves.tenors import SAME_TENOR, label_from_years, years_from_label
from app.core.dates.currencies import SWAP_CURRENCIES
from app.core.errors import Conflict, Invalid, NotFound, listed
from app.core.schema import Currency, Date, Frozen, Label, Notice
from app.core.ticket import expect, stoppable
from app.formats.tables.options import DatedOptions
from app.formats.uploads.histories.quotes import QuoteUpload
from app.formats.uploads.histories.series import KEYED
from app.formats.uploads.histories.yields import YieldUpload
from app.formats.uploads.tenor_headers import TenorUnit
from app.formats.uploads.upload import Upload
from app.services.context import Context, Page, Paging, Time, page
from app.services.histories.odd_dates import odd_dates
from app.services.uploads import PREVIEW_ROWS, UploadReport, report_fields
from app.store import aliases, bonds, histories
from app.store.database import UPLOAD_PATIENCE, Record
from app.store.histories import Kind, Prices, View

_MOST_TENORS = 500
_LONGEST_USUAL_YEARS = 100
Revision = Annotated[int, Field(ge=1, le=2**31 - 1)]


class YieldOptions(DatedOptions):
    basis: Basis | None = None
    """Needed for a new history."""
    compounding: Compounding | None = None
    """By default semiannual for par yields, none for fixings and swaps, and else continuous."""
    currency: Currency | None = None
    """USD by default."""
    tenor_unit: TenorUnit | None = None
    """Of bare numbers in a file's header."""
    series: Label | None = None
    """Which rate, of a file that holds several."""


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


class HistoryStored(UploadReport, Summary):
    """If nothing was added or corrected, `revision` is the one that stood before."""


class StoredSummary(Summary):
    created_at: Time
    key: str | None


class HistoryPage(StoredSummary):
    items: list[dict[str, Any]]
    """Records as a JSON upload takes them."""
    next_cursor: str | None


class HistoryQuery(Paging):
    """`limit` counts dates."""

    revision: Revision | None = None
    start: Date | None = None
    end: Date | None = None


class QuoteQuery(HistoryQuery):
    id: Label | None = None
    """Only this bond's quotes."""


def _stored(row: Record) -> StoredSummary:
    return StoredSummary(**json.loads(row.summary), created_at=row.created_at, key=row.key)


def summary_of(
    connection: Connection, kind: Kind, name: str, revision: int | None = None
) -> StoredSummary:
    if row := histories.revision_of(connection, kind, name, revision):
        return _stored(row)
    if revision and (latest := histories.revision_of(connection, kind, name)):
        detail = f"{name} has no revision {revision}; its latest is {latest.revision}"
        raise NotFound("unknown_revision", detail, field="revision")
    detail = f"no {kind} are stored under {name!r}: upload them to /v1/{kind}/{name}"
    field = "cds" if kind == "cds-quotes" else kind
    raise NotFound(f"unknown_{kind.replace('-', '_')}", detail, field=field)


def view_of(summary: Summary, start: dt.date | None, end: dt.date | None) -> View:
    return View(
        summary.name,
        summary.revision,
        (start or summary.start).toordinal(),
        (end or summary.end).toordinal(),
    )


def _yield_record(day: int, label: str, rate: float) -> dict[str, Any]:
    return {"date": dt.date.fromordinal(day), "tenor": label, "yield": rate}


def _quote_record(day: int, bond: str, prices: Prices) -> dict[str, Any]:
    named = zip(("clean_price", "bid", "ask"), prices, strict=True)
    return {
        "date": dt.date.fromordinal(day),
        "id": bond,
        **{k: v for k, v in named if v is not None},
    }


def position_record(day: int, bond: str, notional: float) -> dict[str, Any]:
    return {"date": dt.date.fromordinal(day), "id": bond, "notional": notional}


def history_before(
    connection: Connection, kind: Kind, name: str, upload: Upload[tuple[int, str], Any]
) -> tuple[Summary, View]:
    """The history so far, widened to the upload's dates, and what it holds on those dates.

    An empty one starts afresh. Odd dates are added to the upload's warnings.
    """
    distinct = {day for day, _ in upload.records}
    first, last = dt.date.fromordinal(min(distinct)), dt.date.fromordinal(max(distinct))
    row = histories.revision_of(connection, kind, name)
    held = Summary.model_validate_json(row.summary) if row else None
    if not (held and held.rows):
        held = Summary(
            name=name, revision=row.revision if row else 0, rows=0, start=first, end=last
        )
    upload.warnings += odd_dates(connection, kind, View(name, held.revision), distinct)
    widened = held.model_copy(update={"start": min(held.start, first), "end": max(held.end, last)})
    return widened, view_of(held, first, last)


def _conventions(
    held: Summary, options: YieldOptions, implied: Mapping[str, str]
) -> dict[str, Any]:
    basis = held.basis or options.basis or implied.get("basis")
    if implied.get("basis") not in (None, basis):
        detail = f"by its layout the file has the basis {implied['basis']}, and {held.name} {basis}"
        raise Invalid("wrong_basis", detail, field="basis")
    if basis is None:
        detail = (
            "a new history needs basis=par, basis=zero, basis=spread, basis=fixing or basis=swap"
        )
        raise Invalid("invalid_request", detail, field="basis")
    usual = {
        "basis": basis,
        "compounding": {"par": "semiannual", "fixing": None, "swap": None}.get(basis, "continuous"),
        "currency": "USD",
    } | dict(implied)
    chosen = {name: getattr(held, name) or getattr(options, name) or usual[name] for name in usual}
    for name, value in chosen.items():
        if (getattr(options, name) or implied.get(name)) not in (None, value):
            detail = f"{held.name} has the {name} {value}: store other data under another name"
            raise Conflict("history_differs", detail, field=name)
    if basis in ("fixing", "swap") and options.compounding:
        detail = f"{basis}s are stored as they are published"
        raise Invalid("invalid_request", detail, field="compounding")
    if basis == "swap" and chosen["currency"] not in SWAP_CURRENCIES:
        detail = f"the conventions of swaps are known for {', '.join(SWAP_CURRENCIES)}"
        raise Invalid("invalid_request", detail, field="currency")
    if basis == "par" and chosen["compounding"] == "continuous":
        raise Invalid(
            "invalid_request", "par yields compound with their coupons", field="compounding"
        )
    return chosen


def _merged_tenors(held: list[float], labels: set[str]) -> tuple[list[float], dict[str, str]]:
    """All the tenors, and for each label the stored one that it means: 0.0833 is 1M."""
    tenors, meant = list(held), {}
    for label in sorted(labels, key=lambda label: (len(label), label)):
        years = years_from_label(label)
        if len(tenors) > _MOST_TENORS or years < SAME_TENOR:
            raise Invalid(
                "bad_tenors", f"a history holds up to {_MOST_TENORS} tenors, of a day or more"
            )
        month = round(years * 12) / 12
        same = next((t for t in (*tenors, month) if t and abs(t - years) < SAME_TENOR), years)
        meant[label] = label_from_years(same)
        tenors += [] if same in tenors else [same]
    return sorted(tenors), meant


def store_yields(
    context: Context, name: str, upload: YieldUpload, options: YieldOptions, key: str | None
) -> HistoryStored:
    with context.database.write(f"yields/{name}", patience=UPLOAD_PATIENCE) as connection:
        held, view = history_before(connection, "yields", name, upload)
        tenors, meant = _merged_tenors(held.tenors or [], {label for _, label in upload.records})
        stored, corrected = histories.read_rates(connection, view), 0
        changes: histories.Rates = {}
        for (day, label), rate in upload.records.items():
            if (was := stored.get(day, {}).get(meant[label])) != rate:
                changes.setdefault(day, {})[meant[label]] = rate
                corrected += was is not None
        grown = {
            "revision": held.revision + bool(changes),
            "rows": held.rows + len(changes.keys() - stored.keys()),
        }
        summary = held.model_copy(
            update={"tenors": tenors, **grown, **_conventions(held, options, upload.implied)}
        )
        if changes and not options.dry_run:
            view = view._replace(revision=summary.revision)
            histories.add_revision(connection, "yields", view, summary.model_dump_json(), key)
            histories.add_rates(connection, view, changes)
    preview = [
        _yield_record(*at, rate) for at, rate in islice(upload.records.items(), PREVIEW_ROWS)
    ]
    added = sum(map(len, changes.values())) - corrected
    if long := sorted(label for label in meant if years_from_label(label) > _LONGEST_USUAL_YEARS):
        message = (
            f"the tenors {listed(long)} are beyond {_LONGEST_USUAL_YEARS} years: check their unit"
        )
        upload.warnings.append(Notice(code="long_tenor", message=message))
    return HistoryStored(
        **dict(summary), preview=preview, **report_fields(upload, added, corrected)
    )


def store_quotes(
    context: Context, name: str, upload: QuoteUpload, key: str | None
) -> HistoryStored:
    with context.database.write(f"quotes/{name}", patience=UPLOAD_PATIENCE) as connection:
        ids = under_own_ids(connection, upload)
        held, view = history_before(connection, "quotes", name, upload)
        changes, corrected = upload.records, 0
        if stored := histories.read_quotes(connection, view, ids):
            changes = {at: own for at, own in stoppable(changes.items()) if stored.get(at) != own}
            corrected = sum(at in stored for at in changes)
        added = len(changes) - corrected
        summary = held.model_copy(
            update={"revision": held.revision + bool(changes), "rows": held.rows + added}
        )
        if changes and not upload.options.dry_run:
            view = view._replace(revision=summary.revision)
            histories.add_revision(connection, "quotes", view, summary.model_dump_json(), key)
            histories.add_quotes(connection, view, changes)
        upload.warnings += unknown_bonds(connection, ids)
    preview = [
        _quote_record(*at, prices) for at, prices in islice(upload.records.items(), PREVIEW_ROWS)
    ]
    return HistoryStored(
        **dict(summary), preview=preview, **report_fields(upload, added, corrected)
    )


def under_own_ids(connection: Connection, upload: Upload[tuple[int, str], Any]) -> set[str]:
    """Put bonds' own ids in the place of their aliases, and give all the ids."""
    ids = {bond for _, bond in upload.records}
    if meant := aliases.bonds_of(connection, ids):
        given, upload.records = upload.records, {}
        for (day, bond), value in given.items():
            own = day, meant.get(bond, bond)
            if own in upload.records:
                detail = (
                    f"the upload has {own[1]} under two of its ids on {dt.date.fromordinal(day)}"
                )
                raise Invalid("conflicting_duplicates", detail, field="id")
            upload.records[own] = value
    return {meant.get(bond, bond) for bond in ids}


def unknown_bonds(connection: Connection, ids: set[str]) -> list[Notice]:
    unknown = sorted(ids - set(bonds.latest(connection, ids)))
    message = f"no terms are stored yet for {listed(unknown)}"
    return [Notice(code="unknown_bonds", message=message)] if unknown else []


def read_history(context: Context, kind: Kind, name: str, query: HistoryQuery) -> HistoryPage:
    with context.database.read() as connection:
        summary = summary_of(connection, kind, name, query.revision)
        view = view_of(summary, query.start, query.end)
        view = view._replace(first=max(view.first, (query.number() or 0) + 1))
        ids = None
        if isinstance(query, QuoteQuery) and query.id:
            own = aliases.bonds_of(connection, [query.id]).get(query.id, query.id)
            ids = [own, *aliases.of_bonds(connection, [own])]
        days = page(
            histories.days_of(connection, kind, view, query.limit + 1, bonds=ids), query, int, int
        )
        view = view._replace(last=days.items[-1] if days.items else 0)
        if kind == "quotes":
            expect(histories.count_quotes(connection, view, ids))
            items = [
                _quote_record(*at, p)
                for at, p in sorted(histories.read_quotes(connection, view, ids).items())
            ]
        elif grid := KEYED.get(kind):
            items = [
                grid.record(day, key, values[key])
                for day, values in histories.read_rates(connection, view, kind).items()
                for key in sorted(values, key=grid.order)
            ]
        elif kind == "positions":
            items = [
                position_record(day, *position)
                for day, book in histories.read_books(connection, view).items()
                for position in book.items()
            ]
        else:
            items = [
                _yield_record(day, label, rates[label])
                for day, rates in histories.read_rates(connection, view).items()
                for label in sorted(rates, key=years_from_label)
            ]
    return HistoryPage(**dict(summary), items=items, next_cursor=days.next_cursor)


def list_histories(context: Context, kind: Kind, paging: Paging) -> Page[StoredSummary]:
    with context.database.read() as connection:
        rows = histories.latest_revisions(connection, kind, paging.cursor or "", paging.limit + 1)
    return page(rows, paging, _stored, lambda row: row.name)
