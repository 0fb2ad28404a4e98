"""The Rauch-Tung-Striebel smoother, for the trace of any Kalman filter."""

from dataclasses import dataclass

import numpy as np

from app.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Trace:
    """A filter's beliefs by date, before and after each date's observations."""

    predicted: Floats
    predicted_covariance: Floats
    filtered: Floats
    filtered_covariance: Floats
    transitions: Floats
    """The matrix that leads into each date."""
    floor: float = -np.inf
    """The lowest value that a state can take."""

    def smoothed(self) -> Floats:
        """Each date's mean given all dates."""
        gains = (
            self.filtered_covariance[:-1]
            @ self.transitions[1:].swapaxes(1, 2)
            @ np.linalg.pinv(self.predicted_covariance[1:], hermitian=True)
        )
        means = self.filtered.copy()
        for date in range(len(gains) - 1, -1, -1):
            means[date] += gains[date] @ (means[date + 1] - self.predicted[date + 1])
        return np.maximum(means, self.floor)
