"""Results that are computed once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Generic, TypeVar

import numpy as np

from app.core.numerics.arrays import Floats

T = TypeVar("T")


class lazy(Generic[T]):
    """`functools.cached_property` without its lock.

    Before Python 3.12 that lock is shared by all instances, so one request's valuation would wait
    for another's.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, _owner: type | None = None) -> T:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def remembered(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """It is not called again on an array that it has seen lately. Leave its results unchanged."""
    by_bytes = lru_cache(maxsize=8)(lambda held: function(np.frombuffer(held).copy()))
    return lambda values: by_bytes(values.tobytes())
