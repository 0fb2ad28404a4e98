"""Parameters addressed by dotted paths, such as `factors.0.kappa`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeVar, cast

from pydantic import BaseModel

T = TypeVar("T")


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested objects and lists as paths. `factors[0].kappa` is read as `factors.0.kappa`."""
    if isinstance(value, Mapping):
        parts = [(str(k).replace("[", ".").replace("]", ""), v) for k, v in value.items()]
    elif isinstance(value, list | tuple):
        parts = [(str(i), v) for i, v in enumerate(value) if v is not None]
    else:
        return {prefix.removesuffix("."): value}
    return {
        path: v for key, part in parts for path, v in flattened(part, f"{prefix}{key}.").items()
    }


def prefixed(prefix: str, values: Mapping[str, T]) -> dict[str, T]:
    return {f"{prefix}.{path}": value for path, value in values.items()}


def patched(original: T, values: Mapping[str, Any]) -> T:
    """A copy of a model or a tuple with `values` at their paths. Nothing is validated."""
    changes: dict[str, Any] = {}
    deeper: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, value in values.items():
        head, _, rest = path.partition(".")
        if rest:
            deeper[head][rest] = value
        else:
            changes[head] = _frozen(value)
    if isinstance(original, BaseModel):
        changes |= {head: patched(getattr(original, head), v) for head, v in deeper.items()}
        return original.model_copy(update=changes)
    items = dict(enumerate(cast(tuple[Any, ...], original)))
    items |= {int(head): value for head, value in changes.items()}
    items |= {int(head): patched(items[int(head)], v) for head, v in deeper.items()}
    return cast(T, tuple(items.values()))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
