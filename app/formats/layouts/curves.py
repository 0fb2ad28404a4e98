"""Central banks' curves and fixings, and vendors' CDS spreads."""

import re
from dataclasses import replace
from functools import partial

from app.formats.layouts.declaration import Layout, Omit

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


def _bundesbank_tenor(curve: str, key: str) -> str | None:
    """`R10XX` is ten years, and `R005X` half of one."""
    pattern = rf"BBSIS\.\w\.I\.{curve}\..*\.R(\d\d)([\dX])X\.[\w.]*(?<!_FLAGS)"
    found = re.fullmatch(pattern, key.upper())
    return f"{int(found[1])}.{found[2].replace('X', '0')}Y" if found else None


def _markit_tenor(header: str) -> str | None:
    found = re.fullmatch(r"SPREAD[ _]?(\d+[MY])", header.upper())
    return found[1] if found else None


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

_DOLLAR_FIXINGS = ("sofr", "effr", "obfr", "dff")

FRED_FIXINGS = Layout(
    name="fred_fixings",
    routes=("yields",),
    signs=("(observation_)?date", "|".join(_DOLLAR_FIXINGS)),
    exact=True,
    columns={"observation_date": "date", "date": "date", **dict.fromkeys(_DOLLAR_FIXINGS, "1D")},
    history={"basis": "fixing", "currency": "USD"},
)

SONIA = Layout(
    name="sonia",
    routes=("yields",),
    signs=("(observation_)?date", "(.*_)?iudsoia"),
    exact=True,
    columns={"observation_date": "date", "date": "date"},
    tenor_of=lambda header: "1D" if header.upper().endswith("IUDSOIA") else None,
    history={"basis": "fixing", "currency": "GBP"},
    date_order="dmy",
)

BUNDESBANK_ZERO = Layout(
    name="bundesbank",
    routes=("yields",),
    signs=(r"bbsis_\w_i_zst_.*",),
    columns={},
    dates_come_first=True,
    tenor_of=partial(_bundesbank_tenor, "ZST"),
    history={"basis": "zero", "compounding": "annual", "currency": "EUR"},
)

BUNDESBANK_PAR = replace(
    BUNDESBANK_ZERO,
    signs=(r"bbsis_\w_i_zar_.*",),
    tenor_of=partial(_bundesbank_tenor, "ZAR"),
    history={**BUNDESBANK_ZERO.history, "basis": "par"},
)

MARKIT_COMPOSITES = Layout(
    name="markit_composites",
    routes=("cds-quotes",),
    signs=("date", "ticker", "tier", "ccy", "doc_?clause", r"spread_?\d+y"),
    columns={"date": "date", "ticker": "issuer"},
    tenor_of=_markit_tenor,
    words={"tier": {"snrfor": {}, ".*": Omit("it is not of the senior unsecured tier")}},
    currency="ccy",
    series="doc_?clause",
    series_of="ticker",
    unit=None,
)
