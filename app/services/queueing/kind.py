"""What the queue needs of a kind of job. It knows nothing else of calibrations or runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, Literal, NamedTuple, TypedDict, TypeVar

from sqlalchemy import Connection

from app.core.errors import Problem, Unavailable
from app.core.estimation.estimate import Progress
from app.core.schema import Fields
from app.logs import log
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.store.database import Record
from app.store.postgres import PATIENCE_SECONDS

R = TypeVar("R")
State = Literal["waiting", "queued more", "ended"]


class Outcome(TypedDict, total=False):
    """What a compute process sends back. The job engine stores it, so its keys may not change."""

    error: Fields
    """A problem document."""
    row: Fields
    """Of a fitted model, whose `states` are days and their JSON."""
    states: list[tuple[int, str]]
    jobs: dict[str, "Outcome"]
    """By id, for a task that ran without an error."""


class Submitted(TypedDict, total=False):
    """The columns of a job that say who asked for it."""

    id: str
    key: str | None
    idempotency_key: str | None


class Accepted(NamedTuple):
    jobs: int
    """The most that it will have open at once."""
    enqueue: Callable[[Connection, Queue, Submitted], None]
    """Writes its rows, with its pins, in the caller's transaction."""


class JobKind(ABC, Generic[R]):
    """`R` is its request."""

    prefix: ClassVar[str]
    """Of the ids of its jobs and tasks."""
    patience: ClassVar[float] = PATIENCE_SECONDS
    """How long the transaction that accepts it may stand idle."""

    @abstractmethod
    def accept(self, snapshot: Snapshot, request: R) -> Accepted:
        """Check a request and pin its data. What is known to be wrong is refused here."""

    @abstractmethod
    def repeats(self, connection: Connection, earlier: Record, request: R) -> bool:
        """Whether an earlier job was made from the same request."""

    @abstractmethod
    def compute(self, context: Context, task: str, progress: Progress) -> Outcome:
        """Run a task, in a compute process."""

    @abstractmethod
    def store(self, context: Context, queue: Queue, task: str, outcome: Outcome) -> None:
        """End the task's jobs that are still open. It can safely run twice."""

    @abstractmethod
    def supervise(self, context: Context, queue: Queue, job_id: str) -> State:
        """Move on a job that has children. It is called until that has ended."""


def outcome_of(job_id: str, action: Callable[[], Outcome]) -> Outcome:
    """A failure becomes the job's error, unless it is an outage, which is waited out."""
    try:
        return action()
    except Unavailable:
        raise
    except Problem as problem:
        return {"error": problem.document()}
    except Exception:
        log.exception("job crashed", extra={"fields": {"job": job_id}})
        fault = Problem("internal_error", "the job met a fault: the worker's log has it")
        return {"error": fault.document()}
