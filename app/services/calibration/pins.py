"""Pin the data that a calibration names, so that it reads the same now or later."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import starmap

from pydantic import Field
from sqlalchemy import Connection

from app.core.calibration.shared.request import Calibration, Inputs
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.patterns import filled, labels_in
from app.core.instruments.bonds.selection import NO_LABEL, LeftOut, require_labels
from app.core.models.base import parents_of
from app.core.models.given import Reference
from app.core.portfolio.life import settlement_on
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Frozen
from app.services.bonds.terms import selected
from app.services.histories.grid import GridKind
from app.services.histories.kinds.cds_quotes import CDS_QUOTES
from app.services.histories.kinds.events import EVENTS
from app.services.histories.kinds.quotes import QUOTES
from app.services.histories.kinds.series import SERIES
from app.services.histories.kinds.swaptions import SWAPTIONS
from app.services.histories.kinds.yields import YIELDS
from app.services.market.events import lives_of
from app.services.market.fixings import fixing_revisions
from app.services.market.panels import window
from app.services.market.quotes import QuoteSources
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import check_size, find_state
from app.store import bonds, models
from app.store.histories import View

GRID_OF: dict[str, GridKind] = {"cds": CDS_QUOTES, "swaptions": SWAPTIONS}
"""By the field of a calibration that names one."""
PENDING = "pending"
"""In place of the id of a model that an earlier step of a run is still to make."""


class Pins(Frozen):
    revisions: dict[str, int]
    """By the request field that names the history."""
    bonds: dict[str, int]
    models: dict[str, str]
    """Ids, by the references that the request used."""
    left_out: dict[LeftOut, int] = Field(default_factory=dict)
    """How many bonds with the selection's ids or labels are not among `bonds`."""
    left_out_by_group: dict[str, dict[LeftOut, int]] = Field(default_factory=dict)
    priors: dict[str, str] = Field(default_factory=dict)
    """Ids, by the names that `prior_by` or `parameters_by` can give."""
    issuers: list[str] = Field(default_factory=list)
    """Those that have CDS spreads, for a job with `group_by`."""
    fixings: dict[str, int] = Field(default_factory=dict)
    """Revisions, by the names of the floaters' indexes."""
    bonds_revision: int | None = None
    """Whose aliases the quotes are found under. The latest, for a job of an earlier release."""

    later_quotes: dict[str, int] = Field(default_factory=dict)
    """The revisions of the histories after the first in `quotes_by`, in order."""
    reuses: str | None = None
    """In a rerun: the earlier job, whose models serve again where their inputs are the same."""

    def quote_sources(self, snapshot: Snapshot, first: str) -> QuoteSources:
        revisions = {first: self.revisions["quotes"], **self.later_quotes}
        return QuoteSources(snapshot, list(starmap(View, revisions.items())), self.fixings)

    def as_json(self) -> str:
        return self.model_dump_json(exclude_defaults=True)


def group_name(values: Iterable[str | None]) -> str:
    return ".".join(value or NO_LABEL for value in values)


def quote_window(sources: QuoteSources, inputs: Inputs) -> View:
    """The dates that the inputs ask for. Refuses them if no history has a quote on any."""
    snapshot, refusals, views = sources.snapshot, [], []
    for view in sources.views:
        try:
            views.append(
                window(snapshot, QUOTES, snapshot.history(QUOTES, view.name, view.revision), inputs)
            )
        except Invalid as refusal:
            refusals.append(refusal)
    if not views:
        raise refusals[0]
    last = max(view.last for view in views)
    first = last if inputs.latest_only else min(view.first for view in views)
    return sources.views[0]._replace(first=first, last=last)


def pin(snapshot: Snapshot, request: Calibration, to_come: Container[str] = ()) -> Pins:
    """The models whose names are `to_come` are pinned as PENDING."""
    connection, settings = snapshot.connection, snapshot.settings
    settings.require_within(
        "max_model_dimension", request.dimension(), "the model's number of states"
    )
    inputs, ends = request.inputs(), []
    bonds_revision = snapshot.bonds.revision if inputs.quotes else None
    pins = Pins(revisions={}, bonds={}, models={}, bonds_revision=bonds_revision)
    for role, name in inputs.histories.items():
        summary = snapshot.history(YIELDS, name, request.revision if role == "yields" else None)
        pins.revisions[role] = summary.revision
        ends.append(summary.end)
    if inputs.series:
        pins.revisions["series"] = snapshot.history(SERIES, inputs.series).revision
    if inputs.grid:
        (role, name), grid = inputs.grid, GRID_OF[inputs.grid[0]]
        summary = snapshot.history(grid, name, request.revision)
        pins.revisions[role] = summary.revision
        ends.append(summary.end)
        if inputs.group_by:
            pins.issuers.extend(grid.by_row(connection, window(snapshot, grid, summary, inputs)))
    if inputs.quotes and inputs.bonds:
        summary = snapshot.history(QUOTES, inputs.quotes, request.revision)
        pins.revisions["quotes"] = summary.revision
        ends.append(summary.end)
        for name in request.quotes_by[1:]:
            later = snapshot.history(QUOTES, name)
            pins.later_quotes[name], ends[-1] = later.revision, max(ends[-1], later.end)
        batch = _pin_bonds(
            pins.quote_sources(snapshot, inputs.quotes), inputs, pins, inputs.end or ends[-1]
        )
        pins.fixings.update(fixing_revisions(snapshot, batch, {}))
        names = _names_by_group(inputs, batch)
        pins.priors.update(_by_group(connection, inputs, names, inputs.end or ends[-1]))
        pins.priors.update((name, PENDING) for name in names if name in to_come)

    for role, parent in parents_of(request).items():
        check_size(parent, settings)
        for ref in (part.ref for part in parent.lineage() if isinstance(part, Reference)):
            # Parameters to re-mark, or to start from, may come from any date.
            date = None if role == "parameters" else inputs.end or min(ends, default=None)
            pins.models[ref] = PENDING if ref in to_come else find_state(connection, ref, date).id
    given = parents_of(request).get("parameters")
    if inputs.goes_on and isinstance(given, Reference) and given.ref not in to_come:
        pins.models.update(_to_go_on_from(connection, [given.ref], inputs, inputs.end or ends[0]))
    return pins


def _pin_bonds(sources: QuoteSources, inputs: Inputs, pins: Pins, last: dt.date) -> BondBatch:
    """Returns all that the selection matches, quoted or not."""
    assert inputs.bonds is not None
    batch, versions, others = selected(sources.snapshot.bonds, inputs.bonds)
    require_labels(batch, inputs.group_by, "group_by")
    require_labels(
        batch,
        (n for one in inputs.prior_by + inputs.parameters_by for n in labels_in(one)),
        "prior_by",
    )
    ids = batch.label("id").tolist()
    doubtful = set(batch.label("id")[batch.label("doubt").astype(bool)].tolist())
    quoted = set(ids)
    if not inputs.goes_on and (inputs.group_by or inputs.bonds.ids is None):
        view = quote_window(sources, inputs)
        quoted = sources.quoted_bonds(view.first, view.last)
    ended = _ended(sources.snapshot, inputs, batch, pins, last.toordinal())
    used = quoted - doubtful - ended.keys()
    pins.bonds.update(pair for pair in zip(ids, versions, strict=True) if pair[0] in used)
    if not pins.bonds:
        detail = f"{inputs.quotes} has no quote for a selected bond on the dates given"
        if quoted & doubtful:
            detail = "all the selected bonds that are quoted have doubtful terms: state them"
        elif quoted & ended.keys():
            detail = "all the selected bonds that are quoted have defaulted or been redeemed"
        raise Invalid("no_data", detail, field="bonds")

    by_group: dict[str, Counter[LeftOut]] = defaultdict(Counter)
    for reason, row in others:
        by_group[group_name(bonds.label_in(row, label) for label in inputs.group_by)][reason] += 1
    for bond, *group in _rows(batch, ["id", *inputs.group_by]):
        if bond not in used:
            reason = ended.get(bond) or ("doubtful" if bond in doubtful else "no_quote")
            by_group[group_name(group)][reason] += 1
    pins.left_out.update(sum(by_group.values(), Counter()))
    if inputs.group_by:
        pins.left_out_by_group.update({name: dict(counts) for name, counts in by_group.items()})
    return batch


def _ended(
    snapshot: Snapshot, inputs: Inputs, batch: BondBatch, pins: Pins, day: int
) -> dict[str | None, LeftOut]:
    """The bonds whose events keep them out of a fit, by id."""
    if not inputs.events:
        return {}
    view = snapshot.view(EVENTS, inputs.events, None, "events")
    pins.revisions["events"] = view.revision
    lives, settlement, ids = (
        lives_of(snapshot, view, batch),
        settlement_on(batch, day),
        batch.label("id"),
    )
    ended: dict[str | None, LeftOut] = dict.fromkeys(
        ids[lives.is_flat(batch, day, settlement)], "defaulted"
    )
    return ended | dict.fromkeys(ids[lives.unredeemed(settlement) == 0], "redeemed")


def _rows(batch: BondBatch, labels: Sequence[str]) -> list[tuple[str | None, ...]]:
    return list(zip(*(batch.values(label).tolist() for label in labels), strict=True))


def _names_by_group(inputs: Inputs, batch: BondBatch) -> list[str]:
    names = set()
    for pattern in inputs.prior_by + inputs.parameters_by:
        labels = labels_in(pattern)
        for values in set(_rows(batch, labels)) or [()]:
            names.add(filled(pattern, dict(zip(labels, values, strict=True))))
    return list(filter(None, names))


def _by_group(
    connection: Connection, inputs: Inputs, wanted: list[str], date: dt.date
) -> dict[str, str]:
    """The models that the request's patterns can name. A prior must not be stale."""
    day = date.toordinal()
    if inputs.parameters_by:
        return _to_go_on_from(connection, wanted, inputs, date)
    fresh = models.latest_states(connection, wanted, day - inputs.max_age_days, day)
    return {name: state.id for name, state in fresh.items()}


def _to_go_on_from(
    connection: Connection, refs: Sequence[str], inputs: Inputs, last: dt.date
) -> dict[str, str]:
    """The latest model before the dates to be marked, so that a day can be marked again.

    Failing that the latest of all, which lends only its parameters.
    """
    before = (inputs.start or last).toordinal() - 1
    found = models.latest_states(connection, refs, before - DEFAULT_MAX_AGE_DAYS, before)
    for ref in set(refs) - found.keys():
        earlier = models.latest_state(connection, ref, before)
        if state := earlier or models.latest_state(connection, ref):
            found[ref] = state
    return {ref: state.id for ref, state in found.items()}
