"""The size and the shape of a JSON text, found before it is parsed and at no cost in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.numerics.compiled import kernel

_QUOTE, _BACKSLASH, _COMMA = b'"\\,'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_ITEMS = np.frombuffer(b'"items"', np.uint8)


class Outline(NamedTuple):
    depth: int
    values: int
    """In all its lists and objects."""
    rows: int
    """The entries of the list that it is, or of the list under its key `items`."""
    row_values: int
    """Those of the `values` that are in the rows."""


def outline(text: bytes) -> Outline:
    """An empty list or object counts as holding one value. The text need not be valid."""
    return Outline(*_scan(np.frombuffer(text, np.uint8)))


@kernel
def _scan(text: NDArray[np.uint8]) -> tuple[int, int, int, int]:
    depth = deepest = values = rows = row_values = place = 0
    rows_at, follows_items = 0, False
    while place < len(text):
        byte = text[place]
        if byte == _QUOTE:
            follows_items = depth == 1 and _starts_with_items(text, place)
            place += 1
            while place < len(text) and text[place] != _QUOTE:
                place += 2 if text[place] == _BACKSLASH else 1
        elif byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            if depth == rows_at:
                rows_at = 0
            depth -= 1
        elif byte in (_COMMA, _OPEN_LIST, _OPEN_OBJECT):
            if byte == _OPEN_LIST and (depth == 0 or follows_items):
                rows_at = depth + 1
            follows_items = False
            depth += byte != _COMMA
            deepest, values = max(deepest, depth), values + 1
            if rows_at:
                rows, row_values = rows + (depth == rows_at), row_values + 1
        place += 1
    return deepest, values, rows, row_values


@kernel
def _starts_with_items(text: NDArray[np.uint8], place: int) -> bool:
    matched = 0
    while matched < min(len(_ITEMS), len(text) - place):
        if text[place + matched] != _ITEMS[matched]:
            break
        matched += 1
    return matched == len(_ITEMS)
