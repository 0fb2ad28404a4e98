"""Failures that a caller can act on. Each has a stable code and says what to do."""

from collections.abc import Sequence
from typing import Any

PROBLEM_TYPE_PREFIX = "urn:obligor:problem:"


class Problem(Exception):
    """A refusal with a stable `code`; `members` name the field, row or limit at fault."""

    def __init__(self, code: str, detail: str, **members: Any) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.members = members

    def document(self) -> dict[str, Any]:
        """The RFC 9457 members that do not depend on the transport."""
        return {
            "type": PROBLEM_TYPE_PREFIX + self.code,
            "title": self.code.replace("_", " ").capitalize(),
            "detail": self.detail,
            **self.members,
        }


class Malformed(Problem):
    """The input cannot be parsed."""


class Invalid(Problem):
    """The input is well formed but cannot be used."""


class NotFound(Problem):
    """The input names something that is not stored."""


class Conflict(Problem):
    """The input contradicts what is stored."""


class TooLarge(Problem):
    """The input is past a configured limit."""


class Busy(Problem):
    """The same request may succeed later."""


class Unauthenticated(Problem):
    """The caller gave no valid key."""


class Forbidden(Problem):
    """The caller may not do this."""


class Unavailable(Problem):
    """The service cannot work at the moment."""


class OutOfReach(Invalid):
    """A model has no value from some time on, and may still have one before it."""

    def __init__(self, code: str, detail: str, *, years: float) -> None:
        super().__init__(code, detail, field="model")
        self.years = years


def listed(names: Sequence[str], most: int = 10) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
