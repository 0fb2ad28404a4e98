"""Linear Gaussian diffusions. Every moment is the action of a matrix exponential."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from app.core.numerics.arrays import Floats

_TAYLOR_TERMS = 15


def exponential_action(matrix: Floats, start: Floats, times: Floats) -> Floats:
    """e^(matrix·t) @ start for each t, as (time, row, column).

    One exponential serves thousands of times: squaring reaches the node before each time, and a
    Taylor series covers the rest.
    """
    step = 0.5 / max(np.abs(matrix).sum(axis=1).max(), 0.5)
    whole, part = np.divmod(times / step, 1)
    nodes, node_of = np.unique(whole.astype(np.int64), return_inverse=True)
    at_nodes, power = np.tile(start, (len(nodes), 1, 1)), expm(matrix * step)
    for bit in range(int(nodes[-1]).bit_length()):
        odd = (nodes >> bit) & 1 == 1
        at_nodes[odd] = power @ at_nodes[odd]
        power = power @ power
    terms = [at_nodes]
    for order in range(1, _TAYLOR_TERMS):
        terms.append(matrix * (step / order) @ terms[-1])
    result = terms.pop()[node_of]
    while terms:
        result = terms.pop()[node_of] + part[:, None, None] * result
    return np.asarray(result)


@dataclass(frozen=True)
class LinearSystem:
    """dX = (drift + feedback·X) dt + diffusion·dW."""

    drift: Floats
    feedback: Floats
    diffusion: Floats

    def mean_maps(self, times: Floats) -> Floats:
        """M, as (time, state, state + 1), such that E[X(t)] = M @ [X(0), 1]."""
        size = len(self.drift)
        matrix = np.vstack([np.column_stack([self.feedback, self.drift]), np.zeros(size + 1)])
        return exponential_action(matrix, np.eye(size + 1), times)[:, :size]

    def covariances(self, times: Floats) -> Floats:
        """Of X(t) given X(0): V' = AV + VA' + ΣΣ'."""
        size, identity = len(self.drift), np.eye(len(self.drift))
        matrix = np.zeros((size**2 + 1, size**2 + 1))
        matrix[:-1, :-1] = np.kron(self.feedback, identity) + np.kron(identity, self.feedback)
        matrix[:-1, -1] = (self.diffusion @ self.diffusion.T).ravel()
        flat = exponential_action(matrix, np.eye(size**2 + 1)[:, -1:], times)
        return flat[:, :-1].reshape(-1, size, size)

    def with_integral(self, weights: Floats, constant: float = 0.0) -> "LinearSystem":
        """With ∫ (constant + weights·X) dt as a last state."""
        return LinearSystem(
            np.append(self.drift, constant),
            np.pad(np.vstack([self.feedback, weights]), ((0, 0), (0, 1))),
            np.pad(self.diffusion, ((0, 1), (0, 0))),
        )
