"""The dynamics under which options are exercised."""

from typing import Annotated

from pydantic import Field, Strict

from app.core.schema import Frozen


class HullWhite(Frozen):
    """The short rate's dynamics, under which calls and puts are exercised optimally."""

    kappa: Annotated[float, Strict(), Field(ge=0, le=5)]
    sigma: Annotated[float, Strict(), Field(ge=0, le=0.1)]
    """Normal, as a decimal: 0.01 for 100 bp a year."""
    refinement: Annotated[int, Strict(), Field(ge=1, le=8)] = 1
    """Divides the grid's steps in rate and in time."""
