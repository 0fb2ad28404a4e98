"""Prices and totals as a trader reads them: in percent and bp, with steady decimals and units."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import typer

from app.cli.output import Figure, print_table
from app.formats.replies.csv_cells import flat_cells
from obligor import Client
from obligor.transport import Json

NAMING_TERMS = ("issuer", "coupon", "maturity")
_COUNTS = ("items", "failed")
_AMOUNTS = ("notional", "market_value")
_TOTALS = (*_COUNTS, "currency", *_AMOUNTS, "dv01")


class _Style(NamedTuple):
    unit: str
    scale: float
    decimals: int


_STYLES = {
    "%": _Style("%", 100, 3),
    "bp": _Style("bp", 1e4, 1),
    "per 100": _Style("per 100", 1, 4),
    "years": _Style("years", 1, 2),
    "years²": _Style("years²", 1, 1),
    "days": _Style("days", 1, 0),
    "currency": _Style("currency", 1, 0),
}
_TERMS = {
    "coupon": "%",
    "floating_margin": "bp",
    "make_whole_spread": "bp",
    "floating_floor": "%",
    "weight": "%",
}


def bond_name(terms: Mapping[str, Any]) -> str:
    """As "AAPL 3.2 2027-05-11"."""
    coupon = terms.get("coupon")
    rate = "FRN" if coupon is None else f"{round(100 * coupon, 4):g}"
    return " ".join(filter(None, (terms.get("issuer"), rate, terms.get("maturity", "perpetual"))))


class Figures:
    def __init__(self, client: Client) -> None:
        self._measures = {one["name"]: one for one in client.list_measures()}

    def _style(self, column: str, currency: str | None, is_total: bool) -> _Style | None:
        name = column.removeprefix("versus.").removeprefix("active.").partition(".")[0]
        measure = self._measures.get(name, {})
        unit = measure.get("shown_in") or _TERMS.get(name, "")
        if (
            name in _AMOUNTS
            or column.endswith(".market_value")
            or (is_total and (measure.get("total") == "sum" or name in ("scenarios", "cash_flows")))
        ):
            return _STYLES["currency"]._replace(unit=currency or "currency")
        return _STYLES.get(unit)

    def _shown(self, row: Mapping[str, Any], currency: str | None, is_total: bool) -> Json:
        """By column: a figure, or else the value as it is."""
        shown = dict(row)
        for column, value in row.items():
            if isinstance(value, int | float) and (
                style := self._style(column, currency, is_total)
            ):
                shown[column] = Figure(f"{value * style.scale:z,.{style.decimals}f}", style.unit)
        return shown

    def print_results(
        self, results: Sequence[Mapping[str, Any]], columns: Iterable[str], currency: str | None
    ) -> None:
        rows = [self._shown(flat_cells(result), currency, False) for result in results]
        for row, result in zip(rows, results, strict=True):
            row["bond"] = bond_name(result) if result.keys() & NAMING_TERMS else ""
        print_table(rows, _present(rows, ("id", "bond", *columns)))

    def print_totals(self, reply: Mapping[str, Any], columns: Iterable[str]) -> None:
        whole = reply.get("totals") or {}
        for label, groups in (reply.get("totals_by") or {}).items():
            typer.echo()
            rows = [
                {label: value} | self._shown(flat_cells(cell), whole["currency"], True)
                for value, cell in groups.items()
            ]
            print_table(rows, _present(rows, (label, *_TOTALS, *columns, "weight", "active")))
        if whole:
            typer.echo()
            cells = self._shown(flat_cells(whole), whole["currency"], True).items()
            rows = [
                {"total": name}
                | (
                    {"value": Figure(cell.text, ""), "unit": cell.unit}
                    if isinstance(cell, Figure)
                    else {"value": cell}
                )
                for name, cell in cells
            ]
            print_table(rows, ("total", "value", "unit"))


def _present(rows: list[Json], wanted: Iterable[str]) -> list[str]:
    """The columns of the `wanted` names that hold anything."""
    present = dict.fromkeys(name for row in rows for name, value in row.items() if value != "")
    return [
        name for one in dict.fromkeys(wanted) for name in present if name.partition(".")[0] == one
    ]
