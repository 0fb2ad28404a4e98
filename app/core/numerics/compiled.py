"""How kernels are compiled, and how a batch is spread over the cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba

from app.core.ticket import checkpoint

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_THREADS = ThreadPoolExecutor(32 * CORES**2, thread_name_prefix="kernel")
"""More than the requests that run at once can ask for, so that none waits for another's."""


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and divides by zero as NumPy does."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def over_rows(
    run: Callable[..., None], rows: int, *arguments: Any, grain: int = 3000, step: int = 100_000
) -> None:
    """Call `run(start, stop, *arguments)` on ranges that cover `rows`, on all cores.

    `grain` is the fewest rows worth a thread, and the work can be stopped after every `step` rows.
    numba's own `parallel=True` is not used because its default threading layer aborts under
    concurrent callers.
    """
    if rows < grain and rows <= step:
        checkpoint()
        run(0, rows, *arguments)
        return

    def part(first: int, last: int) -> None:
        for start in range(first, last, step):
            checkpoint()
            run(start, min(start + step, last), *arguments)

    parts = max(1, min(CORES, rows // grain))
    edges = [rows * number // parts for number in range(parts + 1)]
    others = [_started(partial(part, *span)) for span in pairwise(edges[1:])]
    part(0, edges[1])
    for other in others:
        other.result()


def in_turn(tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Each task's result, in order, with as many running ahead as there are cores."""
    if len(tasks) == 1:
        yield tasks[0]()
        return
    running = deque(map(_started, tasks[:CORES]))
    try:
        for later in range(CORES, CORES + len(tasks)):
            result = running.popleft().result()
            checkpoint()
            running.extend(map(_started, tasks[later : later + 1]))
            yield result
    finally:
        wait(running)  # or a stopped request would give up its turn while it still takes memory


def _started(task: Callable[[], T]) -> Future[T]:
    return _THREADS.submit(copy_context().run, task)
