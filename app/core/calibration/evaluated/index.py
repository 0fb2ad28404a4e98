"""Chain the moves that the issuers' spreads share into an index."""

from functools import partial
from typing import Annotated, Literal

import numpy as np

from app.core.calibration.evaluated.sample import Sample, SpreadCalibration
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.report import Calibrated, Comparison, Fit, rmse_bp
from app.core.calibration.shared.request import Fitter
from app.core.dates.days import day_of, iso
from app.core.estimation.estimate import Progress
from app.core.estimation.least_squares import robust_deviation
from app.core.estimation.spreads.belief import SPREAD_FLOOR
from app.core.models.given import Given
from app.core.models.spread_index import IndexMemory, SpreadIndex
from app.core.numerics.arrays import Floats, Ints
from app.core.schema import Notice

_FEWEST_ISSUERS = 3
"""With fewer, one bad print would move every issuer."""
_NOISE_DAYS = 5
"""A quote's noise is as large as its own drift over this many days."""


class SpreadIndexCalibration(SpreadCalibration):
    """The market that `evaluated` models move with."""

    kind: Literal["spread_index"]
    parameters: Annotated[SpreadIndex, Given(SpreadIndex)] | None = None
    """An index to go on from."""

    def prepare(self, market: Market) -> Fitter:
        self.refuse(["fixed"], "in an index")
        given = market.parent("parameters", SpreadIndex).model if self.parameters else None
        sample = self.sample(market)
        assert given is None or isinstance(given, SpreadIndex)
        return partial(_chained, sample, given if sample.since else None)


def _shared(values: Floats, weights: Floats, issuers: Ints) -> tuple[float, int]:
    """Huber's mean of the issuers' means, and how many issuers there are."""
    totals = np.bincount(issuers, weights)
    means = np.bincount(issuers, weights * values)[totals > 0] / totals[totals > 0]
    if not len(means):
        return 0.0, 0
    middle, roots = float(np.median(means)), np.sqrt(totals[totals > 0])
    reach = 1.5 * robust_deviation(means - middle)
    return middle + float(np.clip(means - middle, -reach, reach) @ roots / roots.sum()), len(means)


def _chained(sample: Sample, given: SpreadIndex | None, _progress: Progress) -> Calibrated:
    spreads, warnings = sample.spreads()
    logs, ids = np.log(np.maximum(spreads, 0) + SPREAD_FLOOR), sample.ids
    labels = [
        issuer or bond for issuer, bond in zip(sample.batch.label("issuer"), ids, strict=True)
    ]
    issuers = np.unique(labels, return_inverse=True)[1]
    offsets, quoted = np.full(len(ids), np.nan), np.zeros(len(ids), np.int64)
    if given and (memory := given.memory):
        places = {bond: place for place, bond in enumerate(ids)}
        for bond, offset, last in zip(memory.ids, memory.offsets, memory.quoted, strict=True):
            if bond in places:
                offsets[places[bond]], quoted[places[bond]] = offset, day_of(last)
        base_date, base_spread, level = given.base_date, given.base_spread, given.spread
    else:
        first = logs[np.isfinite(logs).any(axis=1).argmax()]
        seen = np.isfinite(first)
        middle = _shared(first[seen], np.ones(seen.sum()), issuers[seen])[0]
        base_date = iso(sample.days[0])
        base_spread = level = float(np.exp(middle)) - SPREAD_FLOOR

    levels, errors, thin = np.empty(len(logs)), np.full(logs.shape, np.nan), 0
    for date, day in enumerate(sample.days):
        moves = logs[date] - offsets - np.log(level + SPREAD_FLOOR)
        seen, is_quoted = np.isfinite(moves), np.isfinite(logs[date])
        weights = 1 / (day - quoted[seen] + _NOISE_DAYS)
        move, count = _shared(moves[seen], weights, issuers[seen])
        if count < _FEWEST_ISSUERS:
            move, thin, is_quoted = 0.0, thin + bool(count), is_quoted & ~seen
        levels[date] = level = (level + SPREAD_FLOOR) * float(np.exp(move)) - SPREAD_FLOOR
        errors[date] = -np.exp(logs[date]) * np.expm1(move - moves)
        offsets[is_quoted] = logs[date, is_quoted] - np.log(level + SPREAD_FLOOR)
        quoted[is_quoted] = day
    if thin:
        message = (
            f"on {thin} dates under {_FEWEST_ISSUERS} issuers were quoted, so the index stood still"
        )
        warnings.append(Notice(code="thin_market", message=message))

    kept = (np.isfinite(offsets) & (sample.batch.terms["maturity"] > sample.days[-1])).nonzero()[0]
    memory = IndexMemory(
        date=iso(sample.days[-1]),
        ids=[ids[i] for i in kept],
        offsets=offsets[kept].tolist(),
        quoted=[iso(day) for day in quoted[kept].tolist()],
    )
    *earlier, latest = (
        sample.state_on(i) | {"spread": spread} for i, spread in enumerate(levels.tolist())
    )
    model = SpreadIndex(
        kind="spread_index",
        rates=sample.rates_on(-1),
        base_date=base_date,
        base_spread=base_spread,
        spread=level,
        memory=memory,
    )
    fit = Fit(
        observations=int(np.isfinite(errors).sum()),
        rmse_bp=rmse_bp(errors) or 0.0,
        rmse_bp_by={},
        standard_errors={},
        warnings=(*sample.warnings, *warnings),
        dropped_dates=[iso(day) for day in sample.dropped_dates],
        dropped_bonds=[bond for bond, day in zip(ids, quoted, strict=True) if not day],
        continued_from=sample.since and iso(sample.since),
    )
    none = np.empty((len(levels), 0))
    history = Comparison(sample.prices.days, [], none, none, none).history({"spread": levels})
    states = [*(state | {"memory": None} for state in earlier), latest]
    return Calibrated(model, sample.days, states, fit, history)
