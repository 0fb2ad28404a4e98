"""Tables for people; JSON and CSV for scripts."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import typer

from app.cli.wording import in_flags
from app.formats.replies.csv_cells import csv_from_records


class Figure(NamedTuple):
    """A number that is already written, and its unit, which goes in its column's header."""

    text: str
    unit: str


def printable(value: Any) -> str:
    """Text from users may not steer the terminal."""
    if isinstance(value, Figure):
        return value.text
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}"
    return "" if value is None else re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", str(value))


def print_json(content: Any) -> None:
    typer.echo(json.dumps(content, indent=2))


def print_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in columns:
        numeric = any(isinstance(row.get(name), int | float | Figure) for row in rows)
        unit = next(
            (figure.unit for row in rows if isinstance(figure := row.get(name), Figure)), ""
        )
        table.add_column(
            Text(printable(name) + (f"\n{unit}" if unit else "")),
            justify="right" if numeric else "left",
        )
    for row in rows:
        table.add_row(*(Text(printable(row.get(name))) for name in columns))
    Console(width=10_000).print(table)


def print_rows(
    rows: Sequence[Mapping[str, Any]], columns: Sequence[str], as_json: bool, as_csv: bool
) -> None:
    if as_json:
        print_json(rows)
    elif as_csv:
        sys.stdout.write(
            csv_from_records({name: row.get(name) for name in columns} for row in rows)
        )
    else:
        print_table(rows, columns)


def print_warnings(warnings: Iterable[Mapping[str, str]]) -> None:
    for warning in warnings:
        typer.echo(
            printable(f"warning: {warning['code']}: {in_flags(warning['message'])}"), err=True
        )
