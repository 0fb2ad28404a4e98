"""Which of an earlier job's models a rerun can take over, since their inputs are the same."""

import datetime as dt
import json
from collections.abc import Mapping

from app.core.calibration.shared.request import Calibration
from app.services.calibration.pins import GRID_OF, Pins
from app.services.histories.kinds.quotes import QUOTES
from app.services.histories.kinds.series import SERIES
from app.services.histories.kinds.yields import YIELDS
from app.services.market.snapshot import Snapshot
from app.store import jobs
from app.store.histories import View


def reusable(
    snapshot: Snapshot, request: Calibration, pins: Pins, fits: Mapping[str | None, Pins]
) -> dict[str | None, str]:
    """Models' ids by name, among the `fits` that the job would make."""
    earlier = jobs.get(snapshot.connection, pins.reuses, inputs=True) if pins.reuses else None
    if earlier is None:
        return {}
    then = Pins.model_validate_json(earlier.inputs)
    if not _same_curves(snapshot, request, then, pins) or then.fixings != pins.fixings:
        return {}
    if (changed := _requoted(snapshot, request, then, pins)) is None:
        return {}
    found = {}
    for job in jobs.with_live_models(snapshot.connection, earlier.id):
        was, now = json.loads(job.inputs), fits.get(job.name)
        is_same = now and (was["bonds"], was["models"]) == (now.bonds, now.models)
        if is_same and changed.isdisjoint(was["bonds"]):
            found[job.name] = job.model
    return found


def _span(request: Calibration) -> tuple[int, int]:
    inputs = request.inputs()
    start = None if inputs.goes_on else inputs.start
    return (start or dt.date.min).toordinal(), (inputs.end or dt.date.max).toordinal()


def _same_curves(snapshot: Snapshot, request: Calibration, then: Pins, now: Pins) -> bool:
    """Whether each history but the quotes holds the same on the dates that the fit reads."""
    inputs, (first, last) = request.inputs(), _span(request)
    named = [(role, YIELDS.storage, name) for role, name in inputs.histories.items()]
    if inputs.series:
        named.append(("series", SERIES.storage, inputs.series))
    if inputs.grid:
        named.append((inputs.grid[0], GRID_OF[inputs.grid[0]].storage, inputs.grid[1]))
    for role, storage, name in named:
        old, new = (View(name, pins.revisions[role], first, last) for pins in (then, now))
        if old != new and storage.read(snapshot.connection, old) != storage.read(
            snapshot.connection, new
        ):
            return False
    return True


def _requoted(snapshot: Snapshot, request: Calibration, then: Pins, now: Pins) -> set[str] | None:
    """The bonds whose prices may have changed; None if that could be any of them."""
    if not (name := request.inputs().quotes):
        return set()
    if then.bonds_revision is None:
        return None
    connection, (first, last) = snapshot.connection, _span(request)
    old_names, names = (
        snapshot.bonds.at(pins.bonds_revision or 0).names_of(now.bonds) for pins in (then, now)
    )
    changed = {bond for _, bond in old_names.items() ^ names.items()}
    for old, new in zip(
        *(pins.quote_sources(snapshot, name).views for pins in (then, now)), strict=True
    ):
        view = new._replace(first=first, last=last)
        requoted = QUOTES.storage.changed_since(connection, view, old.revision, None)
        changed |= {names[stored] for stored in requoted if stored in names}
        if requoted or then.bonds_revision != now.bonds_revision:
            over_others = QUOTES.storage.over_benchmarks(connection, view)
            changed |= {names[stored] for stored in over_others if stored in names}
    return changed
