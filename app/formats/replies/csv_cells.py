"""Results as CSV that a spreadsheet opens without running anything."""

import csv
import datetime as dt
import io
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel reads UTF-8 in the machine's own code page."""

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_READ_AS_A_VALUE = re.compile(
    rf"[\d.,/:%$() -]*\d[\d.,/:%$() -]*(e[+-]?\d+|[ap]m)?|\d*[ /-]?{_MONTH}[ /-]?\d+"
    rf"|\d+[ /-]?{_MONTH}|true|false",
    re.IGNORECASE | re.ASCII,
)


def as_text(value: str) -> str:
    """A leading apostrophe keeps what looks like a formula as text."""
    return (
        f"'{value}"
        if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
        else value
    )


def for_excel(value: str) -> str:
    """Text that Excel would read as a number or a date becomes a formula that gives that text."""
    text = as_text(value)
    return f'="{text}"' if _READ_AS_A_VALUE.fullmatch(text) else text


def warning_codes(warnings: Iterable[Mapping[str, Any]]) -> str:
    """The codes, each once, with spaces between."""
    return " ".join(dict.fromkeys(warning["code"] for warning in warnings))


def flat_cells(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in record.items():
        if name == "error" and value:
            cells[name] = as_text(value["detail"])
        elif name == "errors":
            cells[name] = "; ".join(f"{measure}: {p['detail']}" for measure, p in value.items())
        elif name == "warnings" and not isinstance(value, Mapping):
            cells[name] = warning_codes(value)
        elif isinstance(value, Mapping):
            cells |= flat_cells(value, f"{prefix}{name}.")
        elif isinstance(value, list | tuple):
            cells[prefix + name] = json.dumps(value, default=dt.date.isoformat)
        else:
            cells[prefix + name] = as_text(value) if isinstance(value, str) else value
    return cells


def csv_from_records(records: Iterable[Mapping[str, Any]]) -> str:
    """Nested objects become dotted columns, and lists JSON."""
    rows = [flat_cells(record) for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    last = [name for name in ("warnings", "errors", "error") if name in names]
    output = io.StringIO()
    writer = csv.DictWriter(output, [*(name for name in names if name not in last), *last])
    writer.writeheader()
    writer.writerows(rows)
    return output.getvalue()
