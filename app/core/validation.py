"""Validation errors as problems that name the field at fault and say what to do."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from app.core.errors import Invalid
from app.core.instruments.bonds.unsupported import refusal, unsupported_term

_LISTED = 20
_TELLING_FIELDS = ("coupon", "maturity", "convention")


def problem_from(errors: Sequence[Mapping[str, Any]], hidden: Iterable[str] = ()) -> Invalid:
    """`hidden` holds the tags of unions, which pydantic puts in a location but no caller wrote."""
    found, tags = [], set(hidden)
    for error in errors[:200]:
        path = [str(part) for part in error["loc"] if part not in tags and not _is_type(part)]
        field = ".".join(path)
        if term := _unsupported(error, path):
            return Invalid("unsupported_term", refusal(term), field=field)
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "extra_forbidden":
            message = "this field is not known"
        found.append({"field": field, "detail": message})
    first = found[0]
    detail = f"{first['field']}: {first['detail']}" if first["field"] else first["detail"]
    return Invalid("invalid_request", detail, field=first["field"], errors=found[:_LISTED])


def _is_type(part: object) -> bool:
    """Pydantic's name for one choice of a union."""
    return bool(re.match(r"(constrained|function)-|(tuple|literal|dict)\[", str(part)))


def _unsupported(error: Mapping[str, Any], path: list[str]) -> str | None:
    given, name = error.get("input"), path[-1] if path else ""
    if name == "maturity" and given is None:
        return "perpetual"
    spelled = given if isinstance(given, str) and len(given) < 200 else ""
    if error["type"] == "extra_forbidden" and path[-2:-1] in ([], ["bond"]):
        return unsupported_term(name) or unsupported_term(spelled)
    return unsupported_term(spelled) if name in _TELLING_FIELDS else None
