"""How much of a file ties to its own figures."""

from collections.abc import Sequence

import numpy as np

from app.core.calibration.implied.figures import MEASURE_OF, Figures, Observed
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Floats
from app.core.schema import Frozen

_WORST_SHOWN = 20


class Share(Frozen):
    count: int
    share: float
    """Of the file's value; or of its bonds, if it gives no values."""


class Miss(Frozen):
    id: str
    measure: str
    """The figure that is furthest beyond its limit."""
    theirs: float
    ours: float | None


class TieOut(Frozen):
    tied: Share
    """These tie on the terms that were given."""
    implied: Share
    """These tie on terms of which some were implied from the figures."""
    doubtful: Share
    """These do not tie, or float on unknown terms."""
    worst: list[Miss]
    """The doubtful bonds, the largest first."""


def tie_out(bonds: Sequence[Bond], observed: Observed, values: Floats) -> TieOut:
    ours = observed.recomputed(bonds)
    misses = np.array(observed.telling_misses(ours))
    standing = np.array([bond.standing for bond in bonds], object)
    is_doubtful = ~observed.ties(ours) | (standing == "doubtful")
    is_implied = ~is_doubtful & (standing == "implied")
    weights = np.abs(np.nan_to_num(values)) if np.nan_to_num(values).any() else np.ones(len(bonds))

    def miss(row: int) -> Miss:
        figure = int(misses[:, row].argmax())
        theirs, computed = float(observed.figures[figure][row]), float(ours[figure][row])
        return Miss(
            id=str(bonds[row].id),
            measure=MEASURE_OF[Figures._fields[figure]],
            theirs=theirs,
            ours=computed if np.isfinite(computed) else None,
        )

    tied, implied, doubtful = (
        Share(count=int(rows.sum()), share=float(weights[rows].sum() / weights.sum()))
        for rows in (~is_doubtful & ~is_implied, is_implied, is_doubtful)
    )
    shown = (is_doubtful & (misses.max(axis=0) > 0)).nonzero()[0]
    order = np.lexsort((-misses.max(axis=0)[shown], -weights[shown]))
    worst = list(map(miss, shown[order][:_WORST_SHOWN].tolist()))
    return TieOut(tied=tied, implied=implied, doubtful=doubtful, worst=worst)
