"""A ten-year default probability, against the simulation of Simon (2005), compiled."""

from unittest.mock import patch

import numba
import numpy as np

from app.core.models.structural import first_passage
from benchmarks.measure import Row, side_by_side, speedup
from demo.simulate import model_of
from tests.support.firms import FIRM, ONE_FACTOR

TEN_YEARS = np.array([10.0])


@numba.njit
def simulate(start, drift, feedback, diffusion, random):
    """10,000 antithetic paths of 120 Euler steps a year, weighted into the forward measure."""
    step, defaulted, total = 1 / 120, 0.0, 0.0
    state = np.empty((2, 3))
    moved = np.empty(3)
    shocks = np.empty(3)
    integral = np.empty(2)
    hit = np.empty(2)
    for _ in range(5000):
        state[0], state[1], integral[:], hit[:] = start, start, 0, 0
        for _ in range(1200):
            for i in range(3):
                shocks[i] = random.standard_normal() * step**0.5
            for side in range(2):
                for i in range(3):
                    moved[i] = state[side, i] + drift[i] * step
                    for j in range(3):
                        moved[i] += (
                            feedback[i, j] * state[side, j] * step
                            + (1 - 2 * side) * diffusion[i, j] * shocks[j]
                        )
                integral[side] += state[side, 1] * step
                for i in range(3):
                    state[side, i] = moved[i]
                hit[side] = max(hit[side], moved[2] >= 0)
        defaulted += (hit * np.exp(-integral)).sum()
        total += np.exp(-integral).sum()
    return defaulted / total


def run():
    for what, rates in (("one rate factor", ONE_FACTOR), ("two rate factors", FIRM["rates"])):
        firm = model_of(FIRM | {"rates": rates})
        system, random = firm.system(physical=False), np.random.default_rng(0)
        ours, peer = side_by_side(
            lambda firm=firm: firm.passage(TEN_YEARS),
            lambda firm=firm, s=system, r=random: simulate(
                firm.start(), s.drift, s.feedback, s.diffusion, r
            ),
        )
        title = f"Ten-year default probability, {what}"
        yield speedup(title, ours, "the paper's simulation", peer, at_least=1)
        with patch.object(first_passage, "_ROOT_STEP", 1 / 512):
            fine = firm.passage(TEN_YEARS)[0]
        error = abs(firm.passage(TEN_YEARS)[0] - fine)
        yield Row(
            "Its change with steps an eighth as long",
            f"{error:.1e}",
            "2e-4",
            error / 2e-4,
            at_most=1,
        )
