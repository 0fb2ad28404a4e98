"""Between the filter's arrays and the model's marks and memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.calibration.shared.market import State
from app.core.dates.days import day_of, iso
from app.core.estimation.spreads.belief import (
    BOND,
    ISSUER,
    Belief,
    Dynamics,
    Observed,
    Trace,
    size_scale,
)
from app.core.estimation.spreads.update import NODES
from app.core.models.evaluated import BondMemory, Evaluated, Memory, packed, unpacked
from app.core.models.spread_index import IndexLevel
from app.core.numerics.arrays import Floats, Ints

_OF_ISSUER = [name for name in ISSUER.names or () if name not in ("day", "quoted")]
_OF_BOND = [name for name in BOND.names or () if name != "quoted"]
_PRIOR_YEARS = 0.1
"""What the dynamics' own volatility counts for, beside the curve's moves."""


class Baselines(NamedTuple):
    """The desk's rules of thumb, by bond. NaN before its first quote."""

    last_spread: Floats
    moved_spread: Floats
    """The last spread, moved since by the mean change of the issuer's quoted bonds."""

    def misses(self, spreads: Floats) -> Floats:
        """Of each rule, as (rule, date, bond), with each quote left out of the mean change.

        The rules are brought up to the last date.
        """
        misses = np.full((2, *spreads.shape), np.nan)
        for date in np.flatnonzero(np.isfinite(spreads).any(axis=1)).tolist():
            quotes, moved = spreads[date], self.moved_spread
            changes, is_quoted = quotes - moved, np.isfinite(quotes)
            total, count = np.nansum(changes), np.isfinite(changes).sum()
            others = (total - changes) / (count - 1) if count > 1 else 0.0
            misses[:, date] = quotes - self.last_spread, changes - others
            moved += total / max(count, 1)
            self.last_spread[is_quoted] = moved[is_quoted] = quotes[is_quoted]
        return misses


def recalled(model: Evaluated | None, ids: Sequence[str]) -> tuple[Belief, Baselines]:
    """About these bonds; blank without a model."""
    belief, baselines = Belief.blank(len(ids)), Baselines(*np.full((2, len(ids)), np.nan))
    if not (model and (memory := model.memory)):
        return belief, baselines
    belief.issuer[_OF_ISSUER] = tuple(getattr(memory, name) for name in _OF_ISSUER)
    belief.issuer[["day", "quoted"]] = day_of(model.marks.date), day_of(memory.quoted)
    belief.mean[:NODES] = model.marks.curve
    was, now = list(range(NODES)), list(range(NODES))
    places = {bond: place for place, bond in enumerate(ids)}
    for i, (bond, remembered) in enumerate(zip(model.marks.ids, memory.bonds, strict=True)):
        if (place := places.get(bond)) is not None:
            was, now = [*was, NODES + i], [*now, NODES + place]
            belief.mean[NODES + place] = remembered.basis
            belief.bonds[place] = (
                day_of(model.marks.quoted[i]),
                remembered.squares,
                remembered.count,
                remembered.doubt,
            )
            baselines.last_spread[place] = remembered.last_spread
            baselines.moved_spread[place] = remembered.moved_spread
    whole = np.zeros((NODES + len(memory.bonds),) * 2)
    lower = np.tri(len(whole), dtype=bool)
    whole[lower] = whole.T[lower] = unpacked(memory.covariance)
    belief.covariance[np.ix_(now, now)] = whole[np.ix_(was, was)]
    return belief, baselines


def memory_of(belief: Belief, baselines: Baselines, market: IndexLevel | None) -> Memory:
    kept = belief.covariance.diagonal() > 0
    covariance, issuer = belief.covariance[np.ix_(kept, kept)], belief.issuer[0]
    columns = {name: belief.bonds[name] for name in _OF_BOND} | baselines._asdict()
    columns["basis"] = belief.mean[NODES:]
    rows = zip(*(column[kept[NODES:]].tolist() for column in columns.values()), strict=True)
    return Memory(
        covariance=packed(covariance[np.tri(len(covariance), dtype=bool)]),
        bonds=[BondMemory(**dict(zip(columns, row, strict=True))) for row in rows],
        quoted=iso(int(issuer["quoted"])),
        market=market,
        **{name: float(issuer[name]) for name in _OF_ISSUER},
    )


def marks_by_date(
    trace: Trace,
    observed: Observed,
    ids: Sequence[str],
    quoted_before: Ints,
    in_force: Sequence[Dynamics],
) -> list[State]:
    """The fields of each date's `EvaluatedState`."""
    quoted = np.where(np.isfinite(observed.spreads), observed.days[:, None], quoted_before)
    quoted, labels = np.maximum.accumulate(quoted), np.array(ids, object)
    written = {day: iso(day) for day in {*observed.days.tolist(), *quoted_before.tolist()} if day}
    states = []
    for date, (issuer, dynamics) in enumerate(zip(trace.issuer, in_force, strict=True)):
        (curve, spreads), (curve_bands, bands) = (
            (row[:NODES], row[NODES:]) for row in (trace.marks[date], trace.half_widths[date])
        )
        is_marked = np.isfinite(spreads)
        squares = issuer["moves"] + _PRIOR_YEARS * dynamics.level_sigma**2 * size_scale(issuer)
        marks = {
            "date": written[observed.days[date]],
            "curve": curve.tolist(),
            "curve_bands": curve_bands.tolist(),
            "sigma": float(squares / (issuer["years"] + _PRIOR_YEARS)) ** 0.5,
            "ids": labels[is_marked].tolist(),
            "spreads": spreads[is_marked].tolist(),
            "bands": bands[is_marked].tolist(),
            "quoted": [written[day] for day in quoted[date, is_marked].tolist()],
        }
        states.append(marks)
    return states
