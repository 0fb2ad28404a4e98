"""Array types, and ragged arrays stored flat with offsets."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets_from_counts(counts: Ints) -> Ints:
    """Row i of a ragged array is `flat[offsets[i]:offsets[i + 1]]`."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    counts.cumsum(out=offsets[1:])
    return offsets


def owners(offsets: Ints) -> Ints:
    """The row of each flat element."""
    return np.arange(len(offsets) - 1).repeat(offsets[1:] - offsets[:-1])


def ragged_take(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The offsets of the chosen rows, and the places of their elements in the flat array."""
    taken = offsets_from_counts(offsets[rows + 1] - offsets[rows])
    return taken, np.arange(taken[-1]) + (offsets[rows] - taken[:-1])[owners(taken)]


def row_sums(values: Floats, offsets: Ints) -> Floats:
    """Sum each row; no row may be empty."""
    return np.add.reduceat(values, offsets[:-1], axis=-1)


def root_mean_square(values: Floats) -> float:
    """Over the elements that are not NaN, of which there must be one."""
    return float(np.sqrt(np.nanmean(np.square(values))))
