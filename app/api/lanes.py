"""The threads that requests run in, so that no kind of work can keep another waiting.

A request starts in the narrowest lane that its body allows. If it then finds that it is larger, as
a selection of many bonds does, it leaves and queues for a wider one.
"""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import NamedTuple, TypeVar

from starlette.requests import ClientDisconnect, Request

from app.core.errors import Busy, Unavailable
from app.core.ticket import Outgrown, Stopped, Ticket, checkpoint, ticket

T = TypeVar("T")

_LOOK_SECONDS = 0.1


class Lane(NamedTuple):
    room: float
    """The largest size that it takes, in plain bonds priced."""
    threads: ThreadPoolExecutor


def _lanes(name: str, *threads_by_room: tuple[float, int]) -> list[Lane]:
    return [Lane(room, ThreadPoolExecutor(n, f"{name}-{room}")) for room, n in threads_by_room]


PROBES = _lanes("probe", (math.inf, 4))
READS = _lanes("read", (2500, 16), (25_000, 2), (math.inf, 2))
WRITES = _lanes("write", (2500, 8), (25_000, 2), (math.inf, 2))


def shutting_down() -> Unavailable:
    return Unavailable("shutting_down", "the service is stopping: nothing was done; send it again")


async def in_lane(
    request: Request, lanes: Sequence[Lane], work: Callable[[], T], size: float = 0
) -> T:
    """The result of `work`, which may be started more than once. `size` is a first estimate."""
    deadline = time.monotonic() + request.app.state.context.settings.max_wait_seconds
    while True:
        lane = next(lane for lane in lanes if size <= lane.room)
        held = Ticket(lane.room)
        job = lane.threads.submit(copy_context().run, _holding, held, work)
        try:
            return await _result(request, job, held, deadline)
        except Outgrown as outgrown:
            size = outgrown.size


def _holding(held: Ticket, work: Callable[[], T]) -> T:
    ticket.set(held)
    checkpoint()
    return work()


async def _result(request: Request, job: Future[T], held: Ticket, deadline: float) -> T:
    """Work that has begun is always waited for, so that the reply says what was stored."""
    ended, reason = asyncio.wrap_future(job), None
    while not ended.done():
        try:
            await asyncio.wait([ended], timeout=_LOOK_SECONDS)
            if not ended.done() and not reason:
                reason = await _reason_to_stop(request, job, deadline)
        except asyncio.CancelledError:
            reason = shutting_down()
        if reason:
            held.stopped = True
            job.cancel()
    if reason and (ended.cancelled() or isinstance(ended.exception(), Stopped | Outgrown)):
        raise reason
    return ended.result()


async def _reason_to_stop(request: Request, job: Future[T], deadline: float) -> Exception | None:
    if await request.is_disconnected():
        return ClientDisconnect()
    if time.monotonic() > deadline and job.cancel():
        settings = request.app.state.context.settings
        detail, limit = settings.beyond("max_wait_seconds", "the wait behind other requests")
        return Busy("overloaded", detail, limit=limit)
    return None
