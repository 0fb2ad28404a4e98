"""A book's totals beside those of another, such as its index, scaled to the same value."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.core.portfolio.tally import MIXED, WARNINGS, Summed, Tally, Total, in_order
from app.core.pricing.declaration import Declared

_NOT_FIGURES = ("items", "failed", "currency", "weights", WARNINGS)


def compared(
    book: Tally, other: Tally, measures: Mapping[str, Declared[Any]], size: str = "market_value"
) -> Summed:
    """Each total gains `weight`, `versus` and `active`. `size` is the figure that is matched."""
    ours, theirs = (float(one.sums.get((size,), [0.0])[0]) for one in (book, other))
    is_alike = book.currencies[0] == other.currencies[0] != MIXED
    scale = ours / theirs if is_alike and theirs else math.nan
    scaled = replace(
        other, sums={path: _scaled(path, sums, scale) for path, sums in other.sums.items()}
    )
    whole_value = 0.0 if book.currencies[0] == MIXED else ours
    first, second = book.summary(measures), scaled.summary(measures)

    def beside(total: Total | None, versus: Total | None) -> Total:
        sides = [
            side or _empty(whole["totals"], measures)
            for side, whole in ((total, first), (versus, second))
        ]
        total, versus = (side | _shares(side, size, whole_value) for side in sides)
        active = {
            name: _less(figure, versus.get(name))
            for name, figure in total.items()
            if name not in _NOT_FIGURES
        }
        return total | {"versus": versus, "active": active}

    summed = Summed(totals=beside(first["totals"], second["totals"]))
    by, other_by = first.get("totals_by", {}), second.get("totals_by", {})
    for label in by.keys() & other_by.keys():
        values = sorted({*by[label], *other_by[label]}, key=in_order)
        by[label] = {
            value: beside(by[label].get(value), other_by[label].get(value)) for value in values
        }
    return summed | Summed(totals_by=by) if by else summed


def _scaled(path: tuple[str, ...], sums: Any, scale: float) -> Any:
    return sums if path[0] == WARNINGS and path[-1] == "items" else sums * scale


def _empty(like: Total, measures: Mapping[str, Declared[Any]]) -> Total:
    """Of a group that only the other side holds: sums of nothing, and no means."""
    empty = {name: like[name] for name in ("currency", "weights")} | {"items": 0, "failed": 0}
    for name, figure in like.items():
        if name not in _NOT_FIGURES:
            is_mean = name in measures and measures[name].averaged
            empty[name] = None if is_mean else _less(figure, figure)
    return empty


def _shares(total: Total, size: str, whole: float) -> Total:
    """Its share of the book; and in an attribution, its profit as a share of its own value."""
    value = total.get(size)
    shares = {"weight": value / whole if value is not None and whole else None}
    if "total" in total:
        shares["return"] = total["total"] / value if value and total["total"] is not None else None
    return shares


def _less(ours: Any, theirs: Any) -> Any:
    if ours is None or theirs is None:
        return None
    if isinstance(ours, dict):
        return {key: ours.get(key, 0.0) - theirs.get(key, 0.0) for key in ours | theirs}
    return ours - theirs
