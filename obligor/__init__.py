"""The Python client of an Obligor service. It loads neither the service nor numba."""

from obligor.client import Client
from obligor.errors import (
    Busy,
    Conflict,
    Forbidden,
    InvalidRequest,
    ItemsFailed,
    JobFailed,
    NotFound,
    ObligorError,
    ServiceError,
    TooLarge,
    Unauthenticated,
    Unavailable,
    WaitTimedOut,
)

__all__ = [
    "Busy",
    "Client",
    "Conflict",
    "Forbidden",
    "InvalidRequest",
    "ItemsFailed",
    "JobFailed",
    "NotFound",
    "ObligorError",
    "ServiceError",
    "TooLarge",
    "Unauthenticated",
    "Unavailable",
    "WaitTimedOut",
]
