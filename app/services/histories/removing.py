"""Make a revision of a history that is without some of its values."""

import datetime as dt
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Annotated, Self

from pydantic import Field, model_validator
from sqlalchemy import Connection

from app.core.curves.tenors import SAME_TENOR, label_from_years, years_from_label
from app.core.schema import Date, Label, UrlOptions
from app.formats.uploads.histories.grids import grid_key, tenor_and_row
from app.formats.uploads.histories.series import KEYED
from app.services.context import Context
from app.services.histories.reading import Summary, summary_of, view_of
from app.store import aliases, histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import Kind, View

_TenorLabel = Annotated[str, Field(pattern=r"^\d{1,4}(\.\d{1,20})?[DWMYdwmy]?$")]


class Span(UrlOptions):
    start: Date | None = None
    """The first date to remove; by default the history's."""
    end: Date | None = None
    """The last."""
    dry_run: bool = False

    def chosen(self) -> list[str] | None:
        """The bonds or the tenors to remove, or None for all."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _says_what_to_remove(self) -> Self:
        if not (self.start or self.end or self.chosen()):
            raise ValueError("say what to remove: give start and end, which may span everything")
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self


class BondRemoval(Span):
    id: Annotated[list[Label], Field(default_factory=list)]
    """Only these bonds."""

    def chosen(self) -> list[str] | None:
        return self.id or None


class YieldRemoval(Span):
    tenor: Annotated[
        list[_TenorLabel],
        Field(default_factory=list),
    ]
    """Only these tenors, as years or labels."""

    def chosen(self) -> list[str] | None:
        return self.tenor or None


class GridRemoval(YieldRemoval):
    def rows(self) -> list[str]:
        raise NotImplementedError

    def chosen(self) -> list[str] | None:
        """Keys, in which an empty part stands for all."""
        tenors, rows = _as_stored(self.tenor), self.rows()
        keys = [grid_key(tenor, row) for tenor in tenors or [""] for row in rows or [""]]
        return keys if tenors or rows else None


class CdsRemoval(GridRemoval):
    issuer: Annotated[list[Label], Field(default_factory=list)]
    """Only these."""

    def rows(self) -> list[str]:
        return self.issuer


class SwaptionRemoval(GridRemoval):
    expiry: Annotated[list[_TenorLabel], Field(default_factory=list)]
    """Only these."""

    def rows(self) -> list[str]:
        return _as_stored(self.expiry)


class SeriesRemoval(Span):
    series: Annotated[list[Label], Field(default_factory=list)]
    """Only these."""

    def chosen(self) -> list[str] | None:
        return [grid_key("", name) for name in self.series] or None


def _as_stored(tenors: list[str]) -> list[str]:
    return [label_from_years(years_from_label(tenor)) for tenor in tenors]


class Removed(Summary):
    """If nothing was removed, `revision` is the one that stood before."""

    removed: int
    """How many values."""
    dry_run: bool


def remove(context: Context, kind: Kind, name: str, span: Span, key: str | None) -> Removed:
    with context.database.write(f"{kind}/{name}", patience=UPLOAD_PATIENCE) as connection:
        held = summary_of(connection, kind, name)
        summary = Summary(**held.model_dump(include=set(Summary.model_fields)))
        view = view_of(held, span.start, span.end)
        if (chosen := span.chosen()) and isinstance(span, BondRemoval):
            own = {*chosen, *aliases.bonds_of(connection, chosen).values()}
            chosen = [*own, *aliases.of_bonds(connection, own)]
        values, rows = _REMOVERS[kind](connection, view, chosen)
        if values:
            after = View(name, held.revision + 1)
            summary = _summary_after(connection, kind, after, summary, held.rows - rows)
            histories.add_revision(connection, kind, after, summary.model_dump_json(), key)
        if span.dry_run:
            connection.rollback()
    return Removed(**dict(summary), removed=values, dry_run=span.dry_run)


def _from_quotes(connection: Connection, view: View, bonds: list[str] | None) -> tuple[int, int]:
    count = histories.count_quotes(connection, view, bonds)
    histories.remove_quotes(connection, view, bonds)
    return count, count


def _from_positions(connection: Connection, view: View, bonds: list[str] | None) -> tuple[int, int]:
    stored, named = histories.read_books(connection, view), set(bonds or ())
    left = _left_of(stored, lambda bond: bonds is None or bond in named)
    histories.remove_days(connection, "positions", view, left)
    after = view._replace(revision=view.revision + 1)
    histories.add_books(connection, after, {day: book for day, book in left.items() if book})
    count = sum(len(stored[day]) - len(book) for day, book in left.items())
    return count, count


def _from_yields(connection: Connection, view: View, labels: list[str] | None) -> tuple[int, int]:
    stored, named = (
        histories.read_rates(connection, view),
        list(map(years_from_label, labels or ())),
    )

    def goes(label: str) -> bool:
        return labels is None or any(abs(years_from_label(label) - t) < SAME_TENOR for t in named)

    left = _left_of(stored, goes)
    histories.remove_days(connection, "yields", view, left)
    after = view._replace(revision=view.revision + 1)
    histories.add_rates(connection, after, {day: rates for day, rates in left.items() if rates})
    count = sum(len(stored[day]) - len(rates) for day, rates in left.items())
    return count, sum(not rates for rates in left.values())


def _from_grid(
    kind: Kind, connection: Connection, view: View, keys: list[str] | None
) -> tuple[int, int]:
    stored, named = (
        histories.read_rates(connection, view, kind),
        set(map(tenor_and_row, keys or [" "])),
    )

    def goes(key: str) -> bool:
        tenor, row = tenor_and_row(key)
        return not named.isdisjoint(product((tenor, ""), (row, "")))

    left = _left_of(stored, goes)
    histories.remove_days(connection, kind, view, left)
    after = view._replace(revision=view.revision + 1)
    histories.add_rates(connection, after, {day: own for day, own in left.items() if own}, kind)
    count = sum(len(stored[day]) - len(own) for day, own in left.items())
    return count, count


_REMOVERS: dict[Kind, Callable[[Connection, View, list[str] | None], tuple[int, int]]] = {
    "quotes": _from_quotes,
    "positions": _from_positions,
    "yields": _from_yields,
    **{grid.kind: partial(_from_grid, grid.kind) for grid in KEYED.values()},
}
"""Each gives the number of values that it removed, and by how much `rows` falls."""


def _left_of(
    stored: dict[int, dict[str, float]], goes: Callable[[str], bool]
) -> dict[int, dict[str, float]]:
    """Of each day that loses a value."""
    return {
        day: {name: value for name, value in values.items() if not goes(name)}
        for day, values in stored.items()
        if any(map(goes, values))
    }


def _summary_after(
    connection: Connection, kind: Kind, view: View, before: Summary, rows: int
) -> Summary:
    """An empty history keeps its last dates."""
    changes: dict[str, object] = {"revision": view.revision, "rows": rows}
    for edge in ("start", "end"):
        for day in histories.days_of(connection, kind, view, 1, latest=edge == "end"):
            changes[edge] = dt.date.fromordinal(day)
    if before.tenors:
        held = set(
            map(years_from_label, set().union(*histories.read_rates(connection, view).values()))
        )
        changes["tenors"] = [t for t in before.tenors if any(abs(t - h) < 1e-6 for h in held)]
    return before.model_copy(update=changes)
