"""Read runs: their steps and totals, their exceptions and results, and a bond's marks."""

import datetime as dt
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import orjson
from pydantic import Field
from sqlalchemy import Connection

from app.core.portfolio.mark_checks import Code
from app.core.portfolio.tally import Total
from app.core.pricing.results import Results
from app.core.schema import Date, Fields, Frozen, Label
from app.core.ticket import checkpoint, expect
from app.formats.replies.packed import expanded, unpack_results
from app.services.bonds.reading import read_bond
from app.services.context import Context, Page, Paging, Time, page
from app.services.queueing.tasks import Status
from app.services.runs.marks import stored_marks
from app.services.runs.plan import PRICES, plan_of, step_jobs
from app.services.runs.stored import run_row, succeeded_row
from app.store import approvals, jobs, runs
from app.store.database import Record

_OF_A_RUN_ONLY = ("items", "measures", "exceptions")


class SignOff(Frozen):
    key: str
    """The name of the key that signed; `local` for a service without keys."""
    at: Time
    reason: str | None
    tolerance: float
    """Exceptions below this amount were let pass without a review."""


class Review(Frozen):
    key: str
    at: Time
    note: str


class RunSummary(Frozen):
    id: str
    name: str
    date: dt.date
    status: Status
    progress: float
    """From 0 to 1."""
    error: Fields | None
    """A problem document, whose `field` is the step that failed."""
    items: int | None = None
    """In the book. This and the next three are given once the run has succeeded."""
    failed: int | None = None
    exceptions: dict[Code, int] | None = None
    totals: Total | None = None
    previous: str | None
    """The run that its marks were compared with."""
    supersedes: str | None
    """The run of which it is a rerun."""
    official: bool
    sign_off: SignOff | None
    """It stays when the run is restated, and is then no longer `official`."""
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    key: str | None


class Step(Frozen):
    name: str | None
    kind: str
    """A calibration's, or `prices`."""
    status: Status
    progress: float = 0.0
    calibration: str | None = None
    """Its job's id, once it has begun."""
    models: dict[str, str] = Field(default_factory=dict)
    """The ids of those that it made, by name."""
    groups: dict[Status, int] | None = None
    """Of a calibration with `group_by`; or the parts that the book is priced in."""
    error: Fields | None = None


class Run(RunSummary):
    steps: list[Step]
    totals_by: dict[str, dict[str, Total]] | None = None
    request: Annotated[Fields, Field(title="Submitted")]
    """With the dates filled in, and without `items`."""
    inputs: Fields
    """The revisions that the price request was pinned to, under its own fields' names."""


class RunQuery(Paging):
    name: Label | None = None
    status: Status | None = None
    date: Date | None = None
    """Of the run. `start` and `end` give a range."""
    start: Date | None = None
    end: Date | None = None
    official: bool | None = None

    def wanted(self) -> runs.Filter:
        first = max(filter(None, (self.date, self.start, dt.date.min))).toordinal()
        last = min(filter(None, (self.date, self.end, dt.date.max))).toordinal()
        return runs.Filter(self.name, self.status, first, last, self.official)


def _summary(row: Record, signed: Mapping[str, Record]) -> Fields:
    fields = row._asdict() | json.loads(row.outcome or "{}")
    fields |= {"date": dt.date.fromordinal(row.day), "error": json.loads(row.error or "null")}
    fields |= {"official": False, "sign_off": None}
    if signature := signed.get(row.id):
        sign_off = SignOff(
            key=signature.key,
            at=signature.created_at,
            reason=signature.reason,
            tolerance=signature.tolerance,
        )
        fields |= {"official": bool(signature.stands), "sign_off": sign_off}
    return {name: value for name, value in fields.items() if name in RunSummary.model_fields}


def _totals_by(connection: Connection, run_id: str) -> Any:
    return (
        orjson.loads(expanded(packed)) if (packed := runs.totals_by(connection, run_id)) else None
    )


def _steps(connection: Connection, run: Record, requests: list[Fields]) -> Iterator[Step]:
    begun = step_jobs(connection, run.id, len(requests))
    unreached: Status = "queued" if run.status in jobs.OPEN else "cancelled"
    for job in begun:
        children = jobs.children(connection, job.id)
        yield Step(
            name=job.name,
            kind=job.kind,
            status=job.status,
            progress=job.progress,
            calibration=job.id,
            models={one.name or one.model: one.model for one in children or [job] if one.model},
            groups=Counter(child.status for child in children) or None,
            error=json.loads(job.error or "null"),
        )
    for request in requests[len(begun) :]:
        yield Step(name=request.get("name"), kind=request["kind"], status=unreached)
    parts = Counter(part.status for part in jobs.children(connection, run.id))
    yield Step(
        name=None,
        kind=PRICES,
        status=run.status if parts else unreached,
        progress=parts["succeeded"] / (parts.total() or 1),
        groups=parts or None,
        error=json.loads(run.error or "{}").get("cause") if parts else None,
    )


def read_run(context: Context, run_id: str) -> Run:
    with context.database.read() as connection:
        row, plan = run_row(connection, run_id), plan_of(connection, run_id)
        request = json.loads(row.request)
        pinned = {
            n: v
            for n, v in (plan.prices | plan.provenance).items()
            if n.endswith(("revision", "revisions"))
        }
        return Run(
            **_summary(row, approvals.signatures_of(connection, [run_id])),
            steps=list(_steps(connection, row, request.get("calibrations", []))),
            totals_by=_totals_by(connection, run_id),
            request=request,
            inputs=pinned,
        )


def list_runs(context: Context, query: RunQuery) -> Page[RunSummary]:
    with context.database.read() as connection:
        rows = runs.latest_first(connection, query.wanted(), query.number(), query.limit + 1)
        signed = approvals.signatures_of(connection, (row.id for row in rows))
    return page(
        rows, query, lambda row: RunSummary(**_summary(row, signed)), lambda row: row.number
    )


class RunException(Frozen):
    id: str | None
    """The bond's. One that is about a model names the bond that shows it best."""
    code: Code
    size: float
    """By how many points per 100 the mark may be wrong."""
    amount: float | None
    """The size in currency, if the bond is held."""
    model_name: str | None
    detail: str
    review: Review | None


class ExceptionQuery(Paging):
    code: Code | None = None
    open: bool | None = None
    """Only those without a review; or if false, only those with one."""


def list_exceptions(context: Context, run_id: str, query: ExceptionQuery) -> Page[RunException]:
    skipped = query.number() or 0
    with context.database.read() as connection:
        succeeded_row(connection, run_id)
        rows = runs.worst_exceptions(
            connection, run_id, query.code, skipped, query.limit + 1, is_open=query.open
        )
        reviews = approvals.reviews_of(connection, run_id)
    return page(rows, query, partial(as_exception, reviews), lambda _: skipped + query.limit)


def as_exception(reviews: Mapping[tuple[str | None, str], Record], row: Record) -> RunException:
    review = reviews.get((row.bond, row.code))
    return RunException(
        id=row.bond,
        code=row.code,
        size=row.size,
        amount=row.amount,
        model_name=row.model_name,
        detail=row.detail,
        review=Review(key=review.key, at=review.created_at, note=review.note) if review else None,
    )


class ResultQuery(Paging):
    limit: Annotated[int, Field(ge=1)] | None = None  # type: ignore[assignment]
    """All by default."""


@dataclass(frozen=True)
class StoredResults:
    context: Context
    run_id: str
    spans: list[tuple[int, int, int]]
    """A part, and the first and the last but one of its items that are wanted."""
    measures: list[str]
    summary: Fields

    def slices(self) -> Iterator[Results]:
        for part, start, stop in self.spans:
            checkpoint()
            with self.context.database.read() as connection:
                packed = runs.of_part(connection, self.run_id, part, "results")
            yield unpack_results(packed).between(start, stop)


def stored_results(context: Context, run_id: str, query: ResultQuery) -> StoredResults:
    with context.database.read() as connection:
        outcome = json.loads(succeeded_row(connection, run_id).outcome)
        parts, by = runs.parts(connection, [run_id]), _totals_by(connection, run_id)
    start, spans, before = query.number() or 0, [], 0
    stop = min(start + (query.limit or outcome["items"]), outcome["items"])
    expect(stop - start)
    for part in parts:
        if max(start, before) < min(stop, before + part.size):
            spans.append((part.part, max(start - before, 0), stop - before))
        before += part.size
    summary = {name: value for name, value in outcome.items() if name not in _OF_A_RUN_ONLY}
    summary |= {"totals_by": by} if by else {}
    summary["next_cursor"] = str(stop) if stop < outcome["items"] else None
    return StoredResults(context, run_id, spans, outcome["measures"], summary)


class Mark(Frozen):
    """A bond in one run. A figure is null if the run could not give it."""

    run: str
    name: str
    date: dt.date
    notional: float | None
    is_quoted: bool
    """Whether `clean_price` is a quote, and not the model's price."""
    clean_price: float | None
    model_price: float | None
    model_price_low: float | None
    model_price_high: float | None
    yield_to_worst: float | None
    z_spread: float | None
    duration_to_worst: float | None
    spread_duration: float | None
    """The duration to worst; but a floater's spread is at risk beyond its next reset."""
    model_name: str | None


class MarkQuery(Paging):
    """`limit` counts the runs that are looked through."""

    name: Label | None = None
    """Look only through the runs with this name."""
    start: Date | None = None
    end: Date | None = None


def list_marks(context: Context, bond: str, query: MarkQuery) -> Page[Mark]:
    wanted = RunQuery(
        status="succeeded", **query.model_dump(include={"name", "start", "end"})
    ).wanted()
    with context.database.read() as connection:
        bond, marks, parts = read_bond(context, bond, None).id, [], defaultdict(list)
        rows = runs.latest_first(connection, wanted, query.number(), query.limit + 1)
        for part in runs.parts(connection, (row.id for row in rows)):
            parts[part.run].append(part)
        for row in rows[: query.limit]:
            checkpoint()
            found = {
                n: c.tolist()[0]
                for n, c in stored_marks(connection, parts[row.id], [bond])._asdict().items()
            }
            if found.pop("id"):
                known = {name: None if value != value else value for name, value in found.items()}
                marks.append(
                    Mark(run=row.id, name=row.name, date=dt.date.fromordinal(row.day), **known)
                )
    return Page(
        items=marks,
        next_cursor=str(rows[query.limit - 1].number) if len(rows) > query.limit else None,
    )
