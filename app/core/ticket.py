"""How work that runs for a request says what it needs, and learns that it should stop.

Work without a ticket, such as a calibration job, is never held up or stopped.
"""

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


class Interrupted(BaseException):
    """Like a keyboard interrupt, it passes the handlers of ordinary faults."""


class Stopped(Interrupted):
    """Nobody waits for the result any more."""


class Outgrown(Interrupted):
    """The work must start again, with room for `size`."""

    def __init__(self, size: float) -> None:
        self.size = size


@dataclass
class Ticket:
    room: float = 0
    """The largest size that the work may have: see `expect`."""
    stopped: bool = False


ticket: ContextVar[Ticket | None] = ContextVar("ticket", default=None)


def checkpoint() -> None:
    """Call it several times a second, wherever the work may end."""
    if (held := ticket.get()) and held.stopped:
        raise Stopped


def expect(size: float) -> None:
    """Call it before work that takes about the time or the memory of pricing `size` plain bonds.

    Nothing may have been committed yet.
    """
    checkpoint()
    if (held := ticket.get()) and size > held.room:
        raise Outgrown(size)


def stoppable(values: Iterable[T]) -> Iterable[T]:
    """The values, until the work is stopped."""
    return _until_stopped(values, held) if (held := ticket.get()) else values


def _until_stopped(values: Iterable[T], held: Ticket) -> Iterator[T]:
    for value in values:
        if held.stopped:
            raise Stopped
        yield value
