"""Timing, a service to time, and the rows of the table."""

import os
import platform
import statistics
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from tests.support.processes import Deployment
from tests.support.resources import DATA, empty_database, has_postgres


class MissingData(Exception):
    pass


def require_real_data():
    if not DATA.is_dir():
        raise MissingData("it needs the real data (OBLIGOR_TEST_DATA)")


def machine():
    peers = ", ".join(f"{name} {version(name)}" for name in ("QuantLib", "statsmodels", "numba"))
    return (
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"{peers}."
    )


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def side_by_side(*actions, repeats=5):
    """Each one's median time. They take turns, so that a busy moment slows them alike."""
    times = [[seconds(action) for action in actions] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def shown(duration):
    unit, scale = ("s", 1) if duration >= 1 else ("ms", 1e3) if duration >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{duration * scale:.3g}'):g} {unit}"


@dataclass
class Row:
    what: str
    ours: str
    against: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self):
        target, met = "", ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:,g}"
            met = "yes" if self.ratio >= self.at_least else "**no**"
        elif self.at_most is not None:
            target = f"≤ {self.at_most:,.5g}"
            met = "yes" if self.ratio <= self.at_most else "**no**"
        return (
            f"| {self.what} | {self.ours} | {self.against} | {float(f'{self.ratio:.3g}'):,g} | "
            f"{target} | {met} |"
        )


def speedup(what, ours, peer, theirs, at_least=None, remark=""):
    """How many times as fast as `peer` we are. Both times are for the same unit of work."""
    return Row(what, shown(ours), f"{peer}, {shown(theirs)}{remark}", theirs / ours, at_least)


def cost(what, ours, yardstick, theirs, at_most):
    """Our time as a multiple of a yardstick's."""
    return Row(what, shown(ours), f"{yardstick}, {shown(theirs)}", ours / theirs, at_most=at_most)


@contextmanager
def deployed(postgres=False, **settings):
    backend = "postgres" if postgres and has_postgres() else "sqlite"
    with (
        tempfile.TemporaryDirectory() as name,
        empty_database(backend, Path(name)) as url,
        Deployment(url, Path(name), **settings) as deployment,
    ):
        yield deployment
