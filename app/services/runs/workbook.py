"""A run as one workbook: its marks, totals, exceptions, overrides and inputs."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from app.core.errors import TooLarge
from app.core.portfolio.tally import Total
from app.core.pricing.measures import MEASURES
from app.core.pricing.results import Column
from app.formats.replies.as_workbook import MOST_ROWS, Sheet, write_workbook
from app.formats.replies.csv_cells import flat_cells
from app.services.context import Context
from app.services.histories.kinds.overrides import OVERRIDES
from app.services.market.overrides import overrides_on
from app.services.market.snapshot import Snapshot
from app.services.pricing.sources import OVERRIDE
from app.services.runs.reading import Run, as_exception, read_run
from app.services.runs.stored import StoredRun
from app.store import approvals, runs
from app.store.histories import View


def write_run(file: IO[bytes], context: Context, run_id: str) -> None:
    with Snapshot.taken(context) as snapshot:
        stored, run = StoredRun.read(snapshot.connection, run_id), read_run(context, run_id)
        if stored.results.count > MOST_ROWS:
            raise TooLarge("limit_exceeded", f"a sheet holds {MOST_ROWS:,} marks: ask for csv")
        snapshot.bonds_revision = stored.plan.prices.get("bonds_revision")
        sheets = [
            _marks(stored),
            _totals(run),
            _exceptions(snapshot, run_id),
            _overrides(snapshot, stored),
        ]
    write_workbook(file, [*sheets, Sheet("Inputs", ("field", "value"), (None, None), _inputs(run))])


def _unit(name: str, *, is_total: bool = False) -> str | None:
    if (name := name.removeprefix("versus.").removeprefix("active.")) == "weight":
        return "%"
    measure = MEASURES.get(name.partition(".")[0])
    if name.endswith(("notional", "market_value")) or (
        is_total and measure and not measure.averaged
    ):
        return "currency"
    return measure.unit if measure else None


def _leaves(name: str, column: Column | None) -> Iterator[tuple[str, Any]]:
    """Lists, such as cash flows, have no place on a sheet of marks."""
    if isinstance(column, np.ndarray):
        yield name, column
    elif isinstance(column, Mapping):
        for key, part in column.items():
            yield from _leaves(f"{name}.{key}", part)


def _marks(run: StoredRun) -> Sheet:
    results, marks = run.results, run.marks
    columns: dict[str, Any] = defaultdict(lambda: np.full(results.count, None))
    columns |= {
        "id": marks.id,
        "price_source": run.price_sources,
        "clean_price": marks.clean_price.astype(object),
    }
    columns |= {name: run.named(name) for name in results.names if name not in columns}
    for part in results.parts:
        for name, cells in (leaf for pair in part.columns.items() for leaf in _leaves(*pair)):
            columns[name][part.places] = cells.tolist()
    for warning in results.warnings():
        for row in warning.rows.tolist():
            columns["warnings"][row] = f"{columns['warnings'][row] or ''} {warning.code}".strip()
    for row, problem in results.problems().items():
        columns["error"][row] = problem.detail
    return Sheet(
        "Marks", list(columns), list(map(_unit, columns)), zip(*columns.values(), strict=True)
    )


def _totals(run: Run) -> Sheet:
    groups: list[tuple[str, str | None, Total]] = [("all", None, run.totals or {})]
    groups += [
        (label, value, total)
        for label, totals in (run.totals_by or {}).items()
        for value, total in totals.items()
    ]
    cells = [flat_cells(total) for _, _, total in groups]
    names = list(dict.fromkeys(name for total in cells for name in total))
    rows = (
        [label, value, *map(total.get, names)]
        for (label, value, _), total in zip(groups, cells, strict=True)
    )
    units = [None, None, *(_unit(name, is_total=True) for name in names)]
    return Sheet("Totals", ["by", "group", *names], units, rows)


def _exceptions(snapshot: Snapshot, run_id: str) -> Sheet:
    reviews, rows = approvals.reviews_of(snapshot.connection, run_id), []
    for row in runs.worst_exceptions(snapshot.connection, run_id):
        review = as_exception(reviews, row).review
        reviewed = (review.key, review.at, review.note) if review else (None,) * 3
        rows.append((row.bond, row.code, row.size, row.amount, row.detail, *reviewed))
    headers = ("id", "code", "size", "amount", "detail", "reviewed_by", "reviewed_at", "note")
    return Sheet("Exceptions", headers, (None, None, "per 100", "currency", *(None,) * 4), rows)


def _overrides(snapshot: Snapshot, run: StoredRun) -> Sheet:
    """Those that set a mark, with the key that stored each."""
    prices, rows = run.plan.prices, []
    view = View(prices.get("overrides") or "", prices.get("overrides_revision") or 0)
    for bond, override in overrides_on(snapshot, view, run.date).items():
        if bond in run.row_of and run.price_sources[run.row_of[bond]] == OVERRIDE:
            changed_in = OVERRIDES.storage.last_changed(
                snapshot.connection, view.on(override.date.toordinal())
            )
            stored = snapshot.history(OVERRIDES, view.name, changed_in[override.stored_as])
            rows.append(
                (
                    bond,
                    override.clean_price,
                    override.date,
                    override.until,
                    override.reason,
                    stored.key,
                    stored.created_at,
                )
            )
    headers = ("id", "clean_price", "date", "until", "reason", "stored_by", "stored_at")
    return Sheet("Overrides", headers, (None, "per 100", *(None,) * 5), rows)


def _inputs(run: Run) -> Iterator[tuple[str, Any]]:
    for name in ("id", "name", "date", "key", "created_at", "supersedes", "previous", "official"):
        yield name, getattr(run, name)
    yield from ((f"sign_off.{name}", value) for name, value in run.sign_off or ())
    yield from flat_cells(run.inputs).items()
    for number, step in enumerate(run.request.get("calibrations", ())):
        yield f"calibrations.{number}", json.dumps(step)
    yield from (
        (f"prices.{name}", json.dumps(value)) for name, value in run.request["prices"].items()
    )
    yield from (
        (f"models.{name}", model) for step in run.steps for name, model in step.models.items()
    )
