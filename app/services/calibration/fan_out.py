"""Split a job with `group_by` into children, and close it when they have ended."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.core.calibration.registry import calibration_adapter
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.columns import LABEL_PREFIX
from app.core.instruments.bonds.patterns import filled, labels_in
from app.core.instruments.bonds.selection import LABELS
from app.core.schema import Fields
from app.services.calibration.pins import Pins, group_name
from app.services.calibration.reuse import reusable
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.services.queueing.tasks import child_id, family_lock, task_id
from app.store import bonds, jobs
from app.store.database import Record
from app.store.tables import now

Group = tuple[str | None, ...]
_LONGEST_NAME = 200
_BONDS_A_TASK = 1000


class PlannedChild(NamedTuple):
    request: Fields
    pins: Pins
    fault: Problem | None
    """Why it fails without being run."""
    model: str | None = None
    """An earlier fit of the same inputs, which it takes over without being run."""


def children_of(
    connection: Connection, request: Mapping[str, Any], pins: Pins
) -> list[PlannedChild]:
    """For each group, from the parent's request as JSON."""
    role = "parameters" if "parameters_by" in request else "prior"
    labels, patterns = request["group_by"], request.get(f"{role}_by", ())
    common = {name: v for name, v in request.items() if name not in ("group_by", f"{role}_by")}
    groups: dict[Group, list[Record]] = defaultdict(
        list, {(issuer,): [] for issuer in pins.issuers}
    )
    for row in sorted(bonds.at_versions(connection, pins.bonds), key=itemgetter(0)):
        groups[tuple(bonds.label_in(row, label) for label in labels)].append(row)

    children = []
    for group in sorted(groups, key=str):
        name, members = f"{request['name']}.{group_name(group)}", groups[group]
        selection = _narrowed(request.get("bonds", {}), dict(zip(labels, group, strict=True)))
        child = (
            common
            | {"name": name}
            | ({"issuer": group[0]} if pins.issuers else {"bonds": selection})
        )
        child_pins = Pins(
            revisions=pins.revisions,
            bonds={row.id: row.version for row in members},
            models=pins.models,
            fixings=pins.fixings,
            later_quotes=pins.later_quotes,
            bonds_revision=pins.bonds_revision,
            left_out=pins.left_out_by_group.get(group_name(group), {}),
        )
        tried = list(filter(None, (_named(pattern, members) for pattern in patterns)))
        fault = _unfit(name, labels, group, child_pins.bonds)
        if found := next(filter(pins.priors.__contains__, tried), None):
            child[role] = found
            child_pins.models[found] = pins.priors[found]
        elif patterns and role == "prior" and not child.get("prior"):
            detail = f"prior_by found no fresh model for this group: it tried {tried}"
            fault = fault or Invalid("no_model", detail, field="prior_by", tried=tried)
        children.append(PlannedChild(child, child_pins, fault))
    return children


def _narrowed(selection: Fields, group: Mapping[str, str | None]) -> Fields:
    narrowed = selection | {name: value for name, value in group.items() if name in LABELS}
    if users := {
        name.removeprefix(LABEL_PREFIX): value
        for name, value in group.items()
        if name not in LABELS
    }:
        narrowed["labels"] = (selection.get("labels") or {}) | users
    return narrowed


def _named(pattern: str, members: Sequence[Record]) -> str | None:
    """What the pattern gives for most of the bonds."""
    names = Counter(
        filled(pattern, {name: bonds.label_in(row, name) for name in labels_in(pattern)})
        for row in members
    )
    return next((name for name, _ in names.most_common() if name), None)


def spawn_children(context: Context, queue: Queue, job_id: str) -> list[str]:
    """In one transaction and with fixed ids, so that running it again adds nothing.

    Returns the tasks that were queued.
    """
    with context.database.read() as connection:
        parent = jobs.get(connection, job_id, inputs=True)
        if parent is None or jobs.get(connection, child_id(job_id, 1)):
            return []
        asked = calibration_adapter().validate_json(parent.request)
        whole = Pins.model_validate_json(parent.inputs)
        children = children_of(connection, json.loads(parent.request), whole)
        fits = {child.request["name"]: child.pins for child in children if not child.fault}
        reused = reusable(Snapshot(connection, context.settings), asked, whole, fits)
    children = [child._replace(model=reused.get(child.request["name"])) for child in children]
    rows = [
        {
            "id": child_id(job_id, number),
            "parent": job_id,
            "kind": parent.kind,
            "name": request["name"],
            "status": "failed" if fault else "succeeded" if model else "queued",
            "progress": 1.0 if model else 0.0,
            "model": model,
            "error": json.dumps(fault.document()) if fault else None,
            "finished_at": now() if fault or model else None,
            "request": json.dumps(request),
            "inputs": pins.as_json(),
            "key": parent.key,
        }
        for number, (request, pins, fault, model) in enumerate(children, 1)
    ]
    tasks = [task_id(job_id, run[0], run[-1]) for run in _runs(children, asked.groups_a_task())]
    with context.database.write(family_lock(job_id)) as connection:
        if not jobs.advance(connection, [job_id], 0.0) or jobs.get(connection, rows[0]["id"]):
            return []
        jobs.add(connection, rows)
        for task in tasks:
            queue.enqueue(connection, task, fans_out=False, is_child=True)
    return tasks


def _runs(children: Sequence[PlannedChild], most: int) -> Iterator[list[int]]:
    """The numbers of the children that are to be run, in runs that each make a short task."""
    run: list[int] = []
    size = 0
    for number, child in enumerate(children, 1):
        if child.fault or child.model:
            continue
        if run and (len(run) == most or size + len(child.pins.bonds) > _BONDS_A_TASK):
            yield run
            run, size = [], 0
        run.append(number)
        size += len(child.pins.bonds)
    if run:
        yield run


def _unfit(
    name: str, labels: Sequence[str], group: Group, members: Mapping[str, int]
) -> Problem | None:
    if None in group:
        detail = (
            f"{len(members)} bonds have no {labels[group.index(None)]}, such as "
            f"{next(iter(members))}"
        )
        return Invalid("missing_label", detail)
    if len(name) > _LONGEST_NAME:
        return Invalid(
            "invalid_request", f"the group's name is longer than {_LONGEST_NAME} characters"
        )
    return None


def gather_children(context: Context, job_id: str) -> bool:
    """Whether the parent has ended. It succeeds if any child did."""
    with context.database.write(family_lock(job_id)) as connection:
        counts = jobs.count_by_status(connection, parent=job_id)
        if waiting := sum(counts.get(status, 0) for status in jobs.OPEN):
            return not jobs.advance(connection, [job_id], 1 - waiting / sum(counts.values()))
        detail = "no group could be fitted: see the children's errors"
        error = (
            None if counts.get("succeeded") else Problem("every_group_failed", detail).document()
        )
        jobs.close(connection, [jobs.Ending(job_id, None, error)])
        return True
