"""Work that must stay off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

T = TypeVar("T")

_LARGE_BODY = 100_000
_QUICK = ThreadPoolExecutor(16, thread_name_prefix="request")
_BULK = ThreadPoolExecutor(2, thread_name_prefix="bulk")


async def in_thread(function: Callable[..., T], *arguments: Any, size: int = 0) -> T:
    """Requests with a large body queue apart, which bounds their memory and lets small ones by."""
    pool = _BULK if size > _LARGE_BODY else _QUICK
    return await asyncio.get_running_loop().run_in_executor(
        pool, copy_context().run, function, *arguments
    )
