"""Which pieces of a curve the maturities inform, and knots chosen so that all are informed."""

from collections.abc import Collection, Sequence

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.schema import Notice

_USUAL_KNOTS = (2.0, 5.0, 10.0, 20.0)


def knots_from(years: Floats) -> tuple[float, ...]:
    """Those of the usual knots that leave a maturity in every piece."""
    knots = [0.0]
    for knot in _USUAL_KNOTS:
        if ((years > knots[-1]) & (years <= knot)).any() and years.max() > knot:
            knots.append(knot)
    return tuple(knots[1:])


def sources(knots: Sequence[float], years: Floats, held: Collection[str]) -> list[int]:
    """For each piece: itself if something matures in it or it is held, or else the piece whose
    intensity it takes, which is the next informed one if there is one."""
    informed = sorted(set(np.searchsorted(knots, years).tolist()))
    return [
        piece
        if f"intensities.{piece}" in held
        else next((later for later in informed if later >= piece), informed[-1])
        for piece in range(len(knots) + 1)
    ]


def uninformed(knots: Sequence[float], years: Floats, taken_from: Sequence[int]) -> list[Notice]:
    """None for the pieces before the first maturity: every curve is flat until then."""
    edges = (0, *knots, np.inf)
    return [
        Notice(
            code="uninformed_knot",
            message=f"nothing matures between {edges[piece]:g} and {edges[piece + 1]:g} years, "
            f"so intensities.{piece} is set equal to intensities.{source}",
        )
        for piece, source in enumerate(taken_from)
        if source != piece and edges[piece] >= years.min()
    ]
