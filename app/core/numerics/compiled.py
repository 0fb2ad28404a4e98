"""How kernels are compiled, and how a batch is spread over the cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_POOL = ThreadPoolExecutor(CORES, thread_name_prefix="kernel")
_AHEAD = ThreadPoolExecutor(4 * CORES, thread_name_prefix="ahead")


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and divides by zero as NumPy does."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def over_rows(run: Callable[..., None], rows: int, *arguments: Any, grain: int = 3000) -> None:
    """Call `run(start, stop, *arguments)` on ranges that cover `rows`, on all cores.

    `grain` is the fewest rows worth a thread. numba's own `parallel=True` is not used because
    its default threading layer aborts under concurrent callers.
    """
    parts = min(CORES, rows // grain)
    if parts < 2:
        run(0, rows, *arguments)
        return
    edges = [rows * part // parts for part in range(parts + 1)]
    others = [_POOL.submit(run, edges[i], edges[i + 1], *arguments) for i in range(1, parts)]
    run(0, edges[1], *arguments)
    for other in others:
        other.result()


def in_turn(tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Each task's result, in order, with as many running ahead as there are cores."""
    if len(tasks) == 1:
        yield tasks[0]()
        return
    running = deque(map(_AHEAD.submit, tasks[:CORES]))
    for later in range(CORES, CORES + len(tasks)):
        result = running.popleft().result()
        running.extend(map(_AHEAD.submit, tasks[later : later + 1]))
        yield result
