"""Central banks' curves and fixings."""

import re

from app.files.layouts.declaration import Layout, Omit

_ECB_SPOT = re.compile(r"(?<![A-Z])SR[_ ](?=\d)(?:(\d+)Y)?(?:(\d+)M)?\b")


def _ecb_tenor(text: str) -> str | None:
    found = _ECB_SPOT.search(text.upper())
    return f"{12 * int(found[1] or 0) + int(found[2] or 0)}M" if found else None


def _hundredths_of_a_year(header: str) -> str | None:
    found = re.fullmatch(r"ZC(\d{3,4})YR", header.upper())
    return f"{int(found[1]) / 100}Y" if found else None


def _years_to_the_month(header: str) -> str | None:
    if not re.fullmatch(r"\d{1,3}([.,]\d+)?", header):
        return None
    years = float(header.replace(",", "."))
    return f"{round(12 * years)}M" if abs(12 * years - round(12 * years)) < 0.05 else f"{years}Y"


NEW_YORK_FED = Layout(
    name="new_york_fed",
    routes=("yields",),
    signs=("effective_date", "rate_type", "rate"),
    columns={"effective_date": "date", "rate": "yield"},
    words={"rate_type": {"sofrai": Omit("it holds averages, and no fixing")}},
    defaults={"tenor": "1D"},
    history={"basis": "fixing", "currency": "USD"},
    series="rate_type",
    date_order="mdy",
)

BANK_OF_ENGLAND = Layout(
    name="bank_of_england",
    routes=("yields",),
    signs=("years", r"\d+(_\d+)?"),
    written="years:",
    columns={"years": "date"},
    tenor_of=_years_to_the_month,
    history={"basis": "zero", "currency": "GBP"},
    wrong_title=("forward", "forward rates"),
)

BANK_OF_CANADA = Layout(
    name="bank_of_canada",
    routes=("yields",),
    signs=("date", r"zc\d{3,4}_?yr"),
    columns={"date": "date"},
    tenor_of=_hundredths_of_a_year,
    history={"basis": "zero", "currency": "CAD"},
    unit="decimal",
)

ECB_SERIES = Layout(
    name="ecb_series",
    routes=("yields",),
    signs=("data_type_fm", "time_period", "obs_value"),
    columns={"time_period": "date", "obs_value": "yield"},
    words={"data_type_fm": {r"sr_\d.*": {}, ".*": Omit("it is not a spot rate")}},
    derived={"tenor": lambda row: _ecb_tenor(row["data_type_fm"]) or ""},
    history={"basis": "zero", "currency": "EUR"},
    series="instrument_fm",
)

ECB_PORTAL = Layout(
    name="ecb_portal",
    routes=("yields",),
    signs=("date", r".*_yc_b_u2_eur_.*"),
    columns={"date": "date"},
    tenor_of=_ecb_tenor,
    history={"basis": "zero", "currency": "EUR"},
)

DISCOUNT_CURVE = Layout(
    name="discount_curve",
    routes=("yields",),
    signs=("ttm", "spot_rate"),
    columns={"spot_rate": "yield", "date": "date"},
    derived={"tenor": lambda row: _years_to_the_month(row["ttm"]) or row["ttm"]},
    history={"basis": "zero"},
    unit=None,
)
