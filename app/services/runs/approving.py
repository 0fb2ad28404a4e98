"""Review a run's exceptions, and sign it as the official close."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection

from app.core.errors import Conflict, NotFound, listed
from app.core.portfolio.mark_checks import Code
from app.core.schema import Frozen, Label, NonNegative
from app.services.bonds.identity import Identity
from app.services.context import Context, Page
from app.services.histories.kinds.overrides import Reason
from app.services.runs.marks import stored_marks
from app.services.runs.reading import Run, RunException, as_exception, read_run
from app.services.runs.stored import succeeded_row
from app.store import approvals, runs
from app.store.database import Record

_NO_KEY = "local"


class NewReview(Frozen):
    id: Label | None = None
    """The bond's. An exception about the whole market has none."""
    code: Code
    note: Reason


Reviews = Annotated[list[NewReview], Field(min_length=1, max_length=100_000)]


class Signature(Frozen):
    reason: Reason | None = None
    """Needed for a restatement."""
    tolerance: NonNegative = 0.0
    """In currency. An exception whose amount is below it needs no review."""


def _lock(context: Context, run_id: str) -> str:
    """Reviews and signatures of one name and date take turns."""
    with context.database.read() as connection:
        run = succeeded_row(connection, run_id)
    return f"official/{run.name}/{run.day}"


def review(
    context: Context, run_id: str, given: Sequence[NewReview], key: str | None
) -> Page[RunException]:
    """All or nothing. The reply has the exceptions that were reviewed."""
    with context.database.write(_lock(context, run_id)) as connection:
        if approvals.signatures_of(connection, [run_id]):
            raise Conflict(
                "run_signed", "the run is signed, so nothing about it can change: rerun it"
            )
        raised = runs.worst_exceptions(connection, run_id)
        known = {(row.bond, row.code) for row in raised}
        meant = Identity.of(connection).aliases_among({one.id for one in given if one.id})
        notes = {}
        for place, one in enumerate(given):
            bond = one.id if (one.id, one.code) in known else meant.get(one.id or "", one.id)
            if (bond, one.code) not in known:
                detail = f"the run has no exception {one.code} for {one.id or 'the market'}"
                raise NotFound("unknown_exception", detail, field=str(place))
            notes[bond, one.code] = one.note
        rows = (
            {"bond": bond, "code": code, "note": note, "key": key or _NO_KEY}
            for (bond, code), note in notes.items()
        )
        approvals.add_reviews(connection, run_id, rows)
        reviews = approvals.reviews_of(connection, run_id)
    shown = [as_exception(reviews, row) for row in raised if (row.bond, row.code) in notes]
    return Page(items=shown, next_cursor=None)


def carry_reviews(connection: Connection, run: Record) -> None:
    """A rerun keeps the review of an exception that it raises again on the same mark."""
    if not (run.supersedes and (reviews := approvals.reviews_of(connection, run.supersedes))):
        return
    reviewed, both = list(reviews), (run.supersedes, run.id)
    ids = [bond for bond, _ in reviewed]
    before, now = (
        stored_marks(connection, runs.parts(connection, [one]), ids).clean_price.tolist()
        for one in both
    )
    said_before, said_now = (
        {(row.bond, row.code): row.detail for row in runs.worst_exceptions(connection, one)}
        for one in both
    )
    kept = []
    for at, was, price in zip(reviewed, before, now, strict=True):
        has_no_mark = math.isnan(was) and math.isnan(price)
        if at in said_now and (said_now[at] == said_before[at] if has_no_mark else was == price):
            kept.append(
                {name: value for name, value in reviews[at]._asdict().items() if name != "number"}
            )
    approvals.add_reviews(connection, run.id, kept)


def sign_off(context: Context, run_id: str, signature: Signature, key: str | None) -> Run:
    """The same signature again changes nothing."""
    with context.database.write(_lock(context, run_id)) as connection:
        run, signer = succeeded_row(connection, run_id), key or _NO_KEY
        earlier = approvals.signatures(connection, run.name, run.day)
        if earlier and earlier[-1].run == run_id:
            if earlier[-1].key != signer:
                raise Conflict("already_official", f"{earlier[-1].key} has already signed this run")
        else:
            _require_reviews(connection, run_id, signature.tolerance)
            if earlier and not signature.reason:
                detail = f"{earlier[-1].run} is official for this date: give a reason to restate it"
                raise Conflict("already_official", detail, field="reason")
            row = {"name": run.name, "day": run.day, "number": len(earlier) + 1, "run": run_id}
            approvals.sign(connection, row | dict(signature) | {"key": signer})
    return read_run(context, run_id)


def _require_reviews(connection: Connection, run_id: str, tolerance: float) -> None:
    unreviewed = runs.worst_exceptions(connection, run_id, is_open=True)
    if left := [row for row in unreviewed if row.amount is None or abs(row.amount) >= tolerance]:
        named = listed([f"{row.code} of {row.bond or 'the market'}" for row in left], 5)
        detail = (
            f"{len(left):,} exceptions have no review ({named}): review them, or give a tolerance"
        )
        raise Conflict("open_exceptions", detail)
