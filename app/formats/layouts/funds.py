"""Lists of what a fund holds."""

import re

from app.formats.layouts.declaration import Cells, Layout, Omit, unvalued

_ISSUE_WORDS = re.compile(r"\s*\(.*?\)|\s+(MTN|144A|REGS|FXD)\b", re.IGNORECASE)
_RANK_AND_TERMS = re.compile(
    r"\s+(COMPANY GUAR|SR (UN)?SECURED|(JR |SR )?SUBORDINA(TED)?|(UN)?SECURED|1ST MORTGAGE"
    r"|GOVT GUARANT|LOCAL GOVT|\d\d/\d\d)\b.*"
)
_NOT_A_BOND = Omit("it is not a bond")
_CASH = Omit("it is cash")
_MONEY_MARKET = Omit("it is a money-market fund")
_NO_MATURITY = {"": unvalued("it has no maturity")}


def _issuer_in(name: str) -> str:
    return _ISSUE_WORDS.sub("", name).strip() or name


def _signed_balance(row: Cells) -> str:
    """Filers write a short position with a minus, or without one."""
    is_short = row.get("payoff_profile", "").lower() == "short"
    return f"-{row['balance'].lstrip('-')}" if is_short else row["balance"]


FUND_HOLDINGS = Layout(
    name="fund_holdings",
    routes=("bonds", "quotes", "positions"),
    signs=("name", "asset_class", "par_value", "isin", "price", "maturity", "coupon"),
    columns={
        **dict.fromkeys(("isin", "cusip", "sedol"), "id"),
        "name": "description",
        "sector": "sector",
        "par_value": "notional",
        "price": "clean_price",
        "maturity": "maturity",
        "coupon": "coupon",
        "market_currency": "currency",
        "accrual_date": "dated_date",
    },
    words={
        "asset_class": {
            "fixed_income": {},
            "cash.*": _CASH,
            "money_market": _MONEY_MARKET,
            ".*": _NOT_A_BOND,
        },
        "maturity": _NO_MATURITY,
        "yield_to_call": {r"\d.*": {"calls_unknown": "true"}},
    },
    derived={"issuer": lambda row: _issuer_in(row["name"])},
    figures={"duration_to_worst": "real_duration"},
    date_title="fund holdings as of",
    is_holdings=True,
)

VANGUARD_HOLDINGS = Layout(
    name="vanguard_holdings",
    routes=("bonds", "positions"),
    signs=("sedol", "holdings", "of_funds?", "face_amount", "coupon(_yield|_rate)?", "maturity.*"),
    columns={
        **dict.fromkeys(("isin", "cusip", "sedol"), "id"),
        **dict.fromkeys(("coupon", "coupon_yield", "coupon_rate"), "coupon"),
        **dict.fromkeys(("maturity", "maturity_date"), "maturity"),
        "holdings": "description",
        "face_amount": "notional",
    },
    words={
        "holdings": {".*(market_liquidity|money_market).*": _MONEY_MARKET},
        **dict.fromkeys(("maturity", "maturity_date"), _NO_MATURITY),
    },
    derived={"issuer": lambda row: _issuer_in(row["holdings"])},
    section="fixed income",
    date_order="mdy",
    date_title="as of",
    is_holdings=True,
)

SPDR_HOLDINGS = Layout(
    name="spdr_holdings",
    routes=("bonds", "positions"),
    signs=("name", "identifier", "coupon", "par_value", "local_currency", "maturity"),
    columns={
        **dict.fromkeys(("identifier", "sedol"), "id"),
        "name": "description",
        "coupon": "coupon",
        "par_value": "notional",
        "local_currency": "currency",
        "maturity": "maturity",
    },
    words={
        "identifier": {"cash.*": _CASH},
        "name": {".*money_market.*": _MONEY_MARKET, "u_?s_dollar": _CASH},
        "maturity": _NO_MATURITY,
    },
    derived={"issuer": lambda row: _issuer_in(_RANK_AND_TERMS.sub("", row["name"]))},
    date_order="mdy",
    date_title="as of",
    is_holdings=True,
)

N_PORT = Layout(
    name="n_port",
    routes=("bonds", "positions"),
    signs=("rep_pd_date", "balance", "units", "asset_cat"),
    columns={
        **dict.fromkeys(("isin", "cusip"), "id"),
        **dict.fromkeys(("name", "title"), "description"),
        **dict.fromkeys(("is_mandatory_convrtbl", "is_contngt_convrtbl", "conv_ratio"), "ignore"),
        "rep_pd_date": "date",
        "cur_cd": "currency",
        "maturity_dt": "maturity",
        "annualized_rt": "coupon",
    },
    words={
        "units": {"pa": {}, ".*": _NOT_A_BOND},
        "asset_cat": {
            "dbt|stiv": {},
            "abs.*": unvalued("it is mortgage-backed or asset-backed"),
            "lon": unvalued("it is a loan"),
            "sn": unvalued("it is a structured note"),
            ".*": _NOT_A_BOND,
        },
        "is_mandatory_convrtbl": {".+": unvalued("it is convertible")},
        "coupon_kind": {
            "fixed|": {},
            "floating": unvalued("it is floating-rate, and the file gives no index or margin"),
            ".*": unvalued("its coupon is variable, and the file gives no reset terms"),
        },
        "is_default": {"y": unvalued("it is in default")},
        "is_paid_kind": {"y": unvalued("it pays its interest in kind")},
        "maturity_dt": _NO_MATURITY,
    },
    derived={"issuer": lambda row: _issuer_in(row.get("name", "")), "notional": _signed_balance},
    is_holdings=True,
)
