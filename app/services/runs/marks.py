"""The few figures of each bond that runs are compared by."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from app.core.models.marks import MarksBonds
from app.core.portfolio.mark_checks import MarkFigures
from app.core.pricing.request import Quote
from app.core.pricing.results import Results
from app.core.schema import BASIS_POINT
from app.formats.replies.packed import unpack_columns
from app.services.pricing.prices import Pricing
from app.store import runs
from app.store.database import Record

_ALWAYS = ("clean_price", "model_price", "yield_to_worst", "z_spread", "duration_to_worst")
_BAND = ("model_price_low", "model_price_high")
_OF_FLOATERS = ("cs01", "dirty_price", "average_life")
"""For the spread duration. Without a curve, the life stands in for it."""


def marks_of(pricing: Pricing, results: Results) -> MarkFigures:
    """What the request did not ask for is priced too."""
    asked = {measure.name for measure in pricing.measures}
    has_bands = any(
        isinstance(one.loaded.model, MarksBonds) for one in pricing.marked.models.models
    )
    positions = pricing.marked.book.positions
    floats = positions.batch.floats & pricing.marked.book.sound
    needed = [*_ALWAYS, *(_BAND if has_bands else ()), *(_OF_FLOATERS if floats.any() else ())]
    lacking = [name for name in needed if name not in asked]
    more = pricing.with_measures(lacking).whole() if lacking else results
    figures = {
        name: (more if name in lacking else results).numbers(name)
        for name in _ALWAYS + _BAND + _OF_FLOATERS
    }
    cs01, dirty_price, life = map(figures.pop, _OF_FLOATERS)
    of_floaters = np.where(np.isnan(cs01), life, cs01 / dirty_price / BASIS_POINT)
    none = np.full(results.count, None)
    ids = np.where(
        pricing.marked.book.sound, positions.batch.label("id"), results.names.get("id", none)
    )
    return MarkFigures(
        id=ids,
        notional=np.full(results.count, np.nan)
        if positions.notionals is None
        else positions.notionals,
        is_quoted=positions.quote_kinds != Quote.NONE,
        model_name=pricing.marked.models.names()["model_name"],
        spread_duration=np.where(floats, of_floaters, figures["duration_to_worst"]),
        **figures,
    )


def stored_marks(
    connection: Connection, parts: Sequence[Record], ids: Sequence[str | None]
) -> MarkFigures:
    """Of these bonds, in the run whose `parts` these are."""
    kinds = {"id": object, "model_name": object, "is_quoted": bool}
    found = MarkFigures._make(
        np.full(len(ids), None if name in kinds else np.nan, kinds.get(name, float))
        for name in MarkFigures._fields
    )
    if not (named := list(filter(None, ids))):
        return found
    first, last = min(named), max(named)
    for part in parts:
        if part.first_id and part.first_id <= last and first <= part.last_id:
            stored = MarkFigures(
                **unpack_columns(runs.of_part(connection, part.run, part.part, "marks"))
            )
            row_of = {bond: row for row, bond in enumerate(stored.id.tolist()) if bond}
            rows = np.array([row_of.get(bond, -1) for bond in ids])
            for column, values in zip(found, stored.take(rows[rows >= 0]), strict=True):
                column[rows >= 0] = values
    return found
