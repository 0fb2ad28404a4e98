"""Yield curves, spreads, fixings and swap rates, by tenor."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import Field

from app.core.calibration.shared.market import Basis
from app.core.curves.compounding import Compounding
from app.core.curves.tenors import SAME_TENOR, Tenor, label_from_years, years_from_label
from app.core.dates.currencies import SWAP_CURRENCIES
from app.core.errors import Conflict, Invalid, listed
from app.core.schema import Currency, Fields, Label, Notice, Number
from app.formats.tables.options import DatedOptions, FileOptions
from app.formats.uploads.histories.yields import YieldUpload, checked_rate, read_yields
from app.formats.uploads.tenor_headers import TenorUnit
from app.services.histories.grid import TenorRemoval
from app.services.histories.kind import DatedRecord, HistoryKind
from app.services.histories.summary import Summary
from app.settings import Settings
from app.store import tables
from app.store.histories import DayChanges, Key

_MOST_TENORS = 500
_LONGEST_USUAL_YEARS = 100


class YieldRecord(DatedRecord):
    tenor: Tenor
    rate: Number = Field(alias="yield")


class YieldOptions(DatedOptions):
    basis: Basis | None = None
    """Needed for a new history."""
    compounding: Compounding | None = None
    """By default semiannual for par yields, none for fixings and swaps, and else continuous."""
    currency: Currency | None = None
    """USD by default."""
    tenor_unit: TenorUnit | None = None
    """Of bare numbers in a file's header."""
    series: Label | None = None
    """Which rate, of a file that holds several."""


class Yields(HistoryKind[float]):
    """Add a revision, which may correct earlier ones."""

    name = "yields"
    record = YieldRecord
    key = ("tenor",)
    storage: DayChanges[float] = DayChanges(tables.yields, "rates")
    options = YieldOptions
    removal = TenorRemoval
    example = {"date": "2024-03-14", "tenor": "10Y", "yield": 0.043}
    example_file = (
        "Date,6 Mo,2 Yr,5 Yr,10 Yr,30 Yr\n"
        "2024-03-13,5.3,4.6,4.2,4.2,4.3\n"
        "2024-03-15,5.3,4.7,4.3,4.3,4.4\n"
    )

    def entry(self, record: YieldRecord, options: FileOptions) -> tuple[str, float]:
        return label_from_years(record.tenor), checked_rate(record.rate, options)

    def value_fields(self, value: float) -> Fields:
        return {"yield": value}

    def order(self, key: str) -> float:
        return years_from_label(key)

    def read_file(self, data: bytes, options: Any, settings: Settings) -> YieldUpload:
        return read_yields(data, options, options.tenor_unit, settings)

    def prepared(self, held: Summary, upload: YieldUpload) -> Summary:
        assert isinstance(upload.options, YieldOptions)
        tenors, meant = _merged_tenors(held.tenors or [], {label for _, label in upload.records})
        upload.records = {
            (day, meant[label]): rate for (day, label), rate in upload.records.items()
        }
        if long := sorted(one for one in meant if years_from_label(one) > _LONGEST_USUAL_YEARS):
            beyond = f"are beyond {_LONGEST_USUAL_YEARS} years: check their unit"
            message = f"the tenors {listed(long)} {beyond}"
            upload.warnings.append(Notice(code="long_tenor", message=message))
        conventions = _conventions(held, upload.options, upload.implied)
        return held.model_copy(update={"tenors": tenors, **conventions})

    def rows_in(self, keys: Iterable[Key]) -> int:
        return len({day for day, _ in keys})

    def is_among(self, narrowing: Mapping[str, list[str]]) -> Callable[[str], bool]:
        named = list(map(years_from_label, narrowing.get("tenor", ())))
        return lambda key: not named or _is_near(years_from_label(key), named)

    def after_removal(self, summary: Summary, keys_left: Callable[[], set[str]]) -> Summary:
        left = list(map(years_from_label, keys_left()))
        tenors = [tenor for tenor in summary.tenors or () if _is_near(tenor, left)]
        return summary.model_copy(update={"tenors": tenors})


def _is_near(years: float, tenors: Iterable[float]) -> bool:
    return any(abs(years - tenor) < SAME_TENOR for tenor in tenors)


def _conventions(
    held: Summary, options: YieldOptions, implied: Mapping[str, str]
) -> dict[str, str | None]:
    basis = held.basis or options.basis or implied.get("basis")
    if implied.get("basis") not in (None, basis):
        detail = f"by its layout the file has the basis {implied['basis']}, and {held.name} {basis}"
        raise Invalid("wrong_basis", detail, field="basis")
    if basis is None:
        detail = (
            "a new history needs basis=par, basis=zero, basis=spread, basis=fixing or basis=swap"
        )
        raise Invalid("invalid_request", detail, field="basis")
    usual = {
        "basis": basis,
        "compounding": {"par": "semiannual", "fixing": None, "swap": None}.get(basis, "continuous"),
        "currency": "USD",
    } | dict(implied)
    chosen = {name: getattr(held, name) or getattr(options, name) or usual[name] for name in usual}
    for name, value in chosen.items():
        if (getattr(options, name) or implied.get(name)) not in (None, value):
            detail = f"{held.name} has the {name} {value}: store other data under another name"
            raise Conflict("history_differs", detail, field=name)
    if basis in ("fixing", "swap") and options.compounding:
        detail = f"{basis}s are stored as they are published"
        raise Invalid("invalid_request", detail, field="compounding")
    if basis == "swap" and chosen["currency"] not in SWAP_CURRENCIES:
        detail = f"the conventions of swaps are known for {', '.join(SWAP_CURRENCIES)}"
        raise Invalid("invalid_request", detail, field="currency")
    if basis == "par" and chosen["compounding"] == "continuous":
        raise Invalid(
            "invalid_request", "par yields compound with their coupons", field="compounding"
        )
    return chosen


def _merged_tenors(held: list[float], labels: set[str]) -> tuple[list[float], dict[str, str]]:
    """All the tenors, and for each label the stored one that it means: 0.0833 is 1M."""
    tenors, meant = list(held), {}
    for label in sorted(labels, key=lambda label: (len(label), label)):
        years = years_from_label(label)
        if len(tenors) > _MOST_TENORS or years < SAME_TENOR:
            raise Invalid(
                "bad_tenors", f"a history holds up to {_MOST_TENORS} tenors, of a day or more"
            )
        month = round(years * 12) / 12
        same = next((t for t in (*tenors, month) if t and abs(t - years) < SAME_TENOR), years)
        meant[label] = label_from_years(same)
        if same not in tenors:
            tenors.append(same)
    return sorted(tenors), meant


KIND = YIELDS = Yields()
