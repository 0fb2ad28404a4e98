"""Models' names made from bonds' labels, such as `corp.{issuer}`."""

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, Field

from app.core.instruments.bonds.selection import LABELS
from app.core.schema import Label

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_KNOWN = ("id", *LABELS)


def labels_in(pattern: str) -> list[str]:
    return _PLACEHOLDER.findall(pattern)


def filled(pattern: str, labels: Mapping[str, str | None]) -> str | None:
    """None if a label that it needs is missing."""
    parts = _PLACEHOLDER.split(pattern)
    values = [labels[name] for name in parts[1::2]]
    parts[1::2] = values
    return None if None in values else "".join(parts)


def can_give(pattern: str, name: str) -> bool:
    """Whether some labels would fill it to this name."""
    parts, start = _PLACEHOLDER.split(pattern)[::2], 0
    if len(parts) == 1:
        return name == pattern
    for part in parts[:-1]:
        if (found := name.find(part, start)) < 0 or (found and not start):
            return False
        start = found + len(part) + 1
    return name[start:].endswith(parts[-1]) and start <= len(name)


def _well_formed(pattern: str) -> str:
    are_names = all(
        re.fullmatch(r"(labels\.)?[a-z][a-z0-9_]*", name) for name in labels_in(pattern)
    )
    if not are_names or {"{", "}"} & set(_PLACEHOLDER.sub("", pattern)):
        raise ValueError(f"braces must hold one of {', '.join(_KNOWN)}, or a name in labels")
    return pattern


Patterns = Annotated[
    tuple[Annotated[Label, AfterValidator(_well_formed)], ...], Field(max_length=20)
]
