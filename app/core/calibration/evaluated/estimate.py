"""The filter's dynamics, by how well it foretells each quote from the others."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from app.core.estimation.estimate import Estimate
from app.core.estimation.likelihood import maximise_likelihood
from app.core.estimation.space import Parameter, Space
from app.core.estimation.spreads.belief import Belief, Dynamics, Observed, Trace
from app.core.estimation.spreads.filter import run
from app.core.models.evaluated import Evaluated
from app.core.numerics.arrays import Floats

USUAL = Dynamics(*(Evaluated.model_fields[name].default for name in Dynamics._fields))
"""The centre of the prior."""
_PRIOR_DEVIATIONS = Dynamics(0.5, 0.4, 0.4, 0.7, 0.4, 0.3)
"""Of the logarithms, and of `beta` itself."""
_TAIL = 4.0
"""The degrees of freedom of a miss's Student distribution."""
_FEWEST_DATES = 16
_MOST_DATES = 400
_MOST_BONDS = 24


def space_of(fixed: Mapping[str, float], *, has_market: bool) -> Space:
    sigmas = ("level_sigma", "curve_sigma", "basis_sigma")
    parameters = [Parameter(name, 1e-6, 1, "log") for name in sigmas]
    parameters += [Parameter("basis_kappa", 1e-3, 50, "log"), Parameter("noise", 1e-6, 1, "log")]
    return Space([*parameters, Parameter("beta", -1, 5)] if has_market else parameters, fixed)


def dynamics_from(values: Mapping[str, float]) -> Dynamics:
    return USUAL._replace(**values)


def turning_points(observed: Observed, stop: int) -> Iterator[int]:
    """Each date before `stop` from which newly estimated dynamics are used, and then `stop`.

    They are estimated again whenever the number of dates with quotes has doubled. So no mark rests
    on a later quote, and all the estimates together cost about twice the last.
    """
    quoted, count = np.flatnonzero(np.isfinite(observed.spreads[:stop]).any(axis=1)), _FEWEST_DATES
    while count <= len(quoted) and quoted[count - 1] + 1 < stop:
        yield int(quoted[count - 1]) + 1
        count *= 2
    yield stop


def estimate_until(observed: Observed, stop: int, space: Space, start: Dynamics) -> Estimate:
    """The mode of a composite likelihood and the prior, on the dates before `stop`."""
    part = _informative_part(observed, stop)
    dates, bonds = part.spreads.shape

    def traced(dynamics: Dynamics) -> tuple[Floats, Floats]:
        """As (date, bond), with the date's mean surprise as one more bond."""
        trace = Trace.blank(dates, bonds)
        run(Belief.blank(bonds), dynamics, part, (0, dates), trace, False)
        return (
            np.column_stack([trace.misses, trace.by_date[:, 0]]),
            np.column_stack([trace.variances, trace.by_date[:, 1]]),
        )

    seen = np.isfinite(traced(start)[0])
    if dates < _FEWEST_DATES or not seen.any():
        return Estimate(space.named(space.coordinates(USUAL._asdict())))
    centre = space.coordinates(USUAL._asdict())
    widths = np.array([getattr(_PRIOR_DEVIATIONS, one.name) for one in space.free])

    def innovations(values: Floats) -> tuple[Floats, Floats]:
        named = dict(zip(space.names, values.tolist(), strict=True))
        misses, variances = (column[seen] for column in traced(dynamics_from(named)))
        return (
            np.append(_as_normal(misses, variances), space.coordinates(named) - centre),
            np.append(variances, widths**2),
        )

    date_of = np.append(seen.nonzero()[0], dates + np.arange(len(widths)))
    starts = [start._asdict()]
    return maximise_likelihood(innovations, space, starts, date_of, lambda _: None, math.inf)


def _as_normal(misses: Floats, variances: Floats) -> Floats:
    """The misses whose normal likelihood is the Student likelihood of these, to a constant."""
    logs = np.log1p(misses**2 / (variances * (_TAIL - 1)))
    return np.asarray(np.sign(misses) * np.sqrt((_TAIL + 1) * variances * logs))


def _informative_part(observed: Observed, stop: int) -> Observed:
    """The latest dates with quotes, and the bonds that have most."""
    present = np.isfinite(observed.spreads[:stop])
    dates = np.flatnonzero(present.any(axis=1))[-_MOST_DATES:]
    counts = present[dates].sum(axis=0)
    bonds = np.sort(np.argsort(-counts, kind="stable")[: min(_MOST_BONDS, (counts > 0).sum())])
    moves = np.diff(observed.market_moves.cumsum()[dates], prepend=0.0)
    spreads = np.ascontiguousarray(observed.spreads[dates][:, bonds])
    return Observed(observed.days[dates], spreads, observed.maturities[bonds], moves)
