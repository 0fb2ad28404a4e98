"""How kernels are compiled, and how a batch is spread over the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_POOL = ThreadPoolExecutor(_CORES, thread_name_prefix="kernel")


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and divides by zero as NumPy does."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def over_rows(run: Callable[..., None], rows: int, *arguments: Any, grain: int = 1000) -> None:
    """Call `run(start, stop, *arguments)` on ranges that cover `rows`, on all cores.

    `grain` is the fewest rows worth a thread. numba's own `parallel=True` is not used because
    its default threading layer aborts under concurrent callers.
    """
    parts = min(_CORES, rows // grain)
    if parts < 2:
        run(0, rows, *arguments)
        return
    edges = [rows * part // parts for part in range(parts + 1)]
    others = [_POOL.submit(run, edges[i], edges[i + 1], *arguments) for i in range(1, parts)]
    run(0, edges[1], *arguments)
    for other in others:
        other.result()
