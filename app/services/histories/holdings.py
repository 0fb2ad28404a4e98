"""A fund's file as bonds, quotes and positions, in one transaction."""

from typing import Literal

from app.core.calibration.implied.report import TieOut
from app.core.schema import Frozen, Notice
from app.formats.layouts.known import LAYOUTS
from app.formats.tables.options import DatedOptions, TermOptions
from app.formats.uploads.bonds.terms import read_bonds
from app.formats.uploads.histories.quotes import read_quotes
from app.formats.uploads.upload import LeftOutRow
from app.services.bonds.storing import BondsStored, add_bonds
from app.services.context import Context
from app.services.histories.adding import HistoryStored, add_upload
from app.services.histories.kinds.positions import POSITIONS, PositionOptions
from app.services.histories.kinds.quotes import QUOTES
from app.store.database import UPLOAD_PATIENCE

_WITHOUT_PRICES = {layout.name for layout in LAYOUTS if "quotes" not in layout.routes}


class HoldingsOptions(TermOptions):
    duplicates: Literal["refuse", "first", "last", "sum"] = "refuse"  # type: ignore[assignment]
    """What to do with two rows of one bond. `sum` adds up their positions, as lots."""


class HoldingsStored(Frozen):
    bonds: BondsStored
    quotes: HistoryStored | None
    """Null for a layout that has no prices."""
    positions: HistoryStored
    layout: str | None
    left_out: list[LeftOutRow]
    """The rows that gave no bond."""
    tie_out: TieOut | None
    dry_run: bool
    warnings: list[Notice]
    """Those of all three parts."""


def store_holdings(
    context: Context, name: str, data: bytes, options: HoldingsOptions, key: str | None
) -> HoldingsStored:
    """The file is the date's whole book. A dry run stores it all, and then takes it back."""
    settings, given = context.settings, dict(options) | {"dry_run": False}
    dated = {field: given[field] for field in DatedOptions.model_fields}
    once = {"duplicates": "refuse"} if options.duplicates == "sum" else {}
    terms = read_bonds(data, TermOptions(**given | once), settings)
    prices = None
    if terms.layout not in _WITHOUT_PRICES:
        rates = terms.figures.rates if terms.figures else None
        prices = read_quotes(data, DatedOptions(**dated | once), settings, rates)
    held = POSITIONS.read_file(data, PositionOptions(**dated, replace=True), settings)

    locks = "bonds", f"{QUOTES.name}/{name}", f"{POSITIONS.name}/{name}"
    with context.database.write(*locks, patience=UPLOAD_PATIENCE) as connection:
        bonds = add_bonds(connection, terms, key)
        quotes = add_upload(connection, QUOTES, name, prices, key) if prices else None
        positions = add_upload(connection, POSITIONS, name, held, key)
        if options.dry_run:
            connection.rollback()
    as_asked = {"dry_run": options.dry_run}
    warnings = {
        (one.code, one.message): one
        for part in (bonds, quotes, positions)
        if part
        for one in part.warnings
    }
    return HoldingsStored(
        bonds=bonds.model_copy(update=as_asked),
        quotes=quotes.model_copy(update=as_asked) if quotes else None,
        positions=positions.model_copy(update=as_asked),
        layout=bonds.layout,
        left_out=bonds.left_out,
        tie_out=bonds.tie_out,
        dry_run=options.dry_run,
        warnings=list(warnings.values()),
    )
