"""What the client raises."""

from typing import Any


class ObligorError(Exception):
    """Every error of the client."""


class ServiceError(ObligorError):
    """A problem document. Its `code` is stable, and its `detail` says what to do."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.code: str = problem["type"].rpartition(":")[2]
        self.detail: str = problem["detail"]
        self.field: str | None = problem.get("field")
        self.status: int | None = problem.get("status")

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


class InvalidRequest(ServiceError):
    """400 or 422: the request cannot be read or used."""


class Unauthenticated(ServiceError):
    """401: the service wants a key, or another one."""


class Forbidden(ServiceError):
    """403: the key may not do this."""


class NotFound(ServiceError):
    """404: the request names something that is not stored."""


class Conflict(ServiceError):
    """409: the request contradicts what is stored."""


class TooLarge(ServiceError):
    """413: it is past one of the service's limits."""


class Busy(ServiceError):
    """429: the same request may succeed later."""


class Unavailable(ServiceError):
    """503, or no answer from the service at all."""


class JobFailed(ServiceError):
    """A calibration or a run failed, or was cancelled. `job` is its last state."""

    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(job["error"] or {"type": "cancelled", "detail": "the job was cancelled"})
        self.args, self.job = (job,), job


class WaitTimedOut(ObligorError, TimeoutError):
    """The job goes on. `job` is its last state, which can be waited for again."""

    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(f"{job['id']} is still {job['status']}")
        self.job = job


class ItemsFailed(UserWarning):
    """Some rows of a frame could not be priced. Their `error` says why."""


BY_STATUS: dict[int, type[ServiceError]] = {
    400: InvalidRequest,
    401: Unauthenticated,
    403: Forbidden,
    404: NotFound,
    409: Conflict,
    413: TooLarge,
    422: InvalidRequest,
    429: Busy,
    503: Unavailable,
}
