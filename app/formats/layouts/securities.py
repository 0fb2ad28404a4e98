"""Files of bonds' terms, prices and holdings."""

from dataclasses import replace

from app.formats.layouts.declaration import Layout, Omit, unvalued

_CALLABLE = {"calls_unknown": "true"}
_LINKED = unvalued("it is index-linked")
_UNKNOWN_TYPE = unvalued("its type is not known to be a fixed-coupon bond")

TERMINAL_TERMS = Layout(
    name="terminal_terms",
    routes=("bonds",),
    signs=("isin", "cpn_type", "dcc", "cpn_freq", "mty_typ", "maturity"),
    columns={
        **dict.fromkeys(("isin", "figi", "cusip"), "id"),
        "ticker": "issuer",
        "security": "description",
        "name": "description",
        "coupon": "coupon",
        "dcc": "day_count",
        "cpn_freq": "frequency",
        "days_settle": "settlement_days",
        "acc_first": "dated_date",
        "cpn_first": "first_coupon",
        "maturity": "maturity",
        "rank": "seniority",
        "currency": "currency",
    },
    words={
        "cpn_type": {
            "fixed": {},
            "zero.*|none|discount": {"coupon": "0", "first_coupon": "", "frequency": ""},
            "float.*": unvalued("it is floating-rate, and the file gives no index or margin"),
            "variable": unvalued("it is fixed-to-float, and the file gives no reset terms"),
            "step.*": unvalued("its coupon steps, and the file gives no steps"),
            ".*": _UNKNOWN_TYPE,
        },
        "mty_typ": {
            "at_maturity|normal": {},
            "callable": _CALLABLE,
            ".*perp.*": unvalued("it is perpetual, and the file gives no call or reset terms"),
            ".*": unvalued("it has a put, a sinking fund or another term that the file lacks"),
        },
        "dcc": {
            "30_360_non_eom": {"day_count": "30/360", "end_of_month": "false"},
            "(us_wit_)?act_act": {"day_count": "ACT/ACT"},
            "act_act_non_eom": {"day_count": "ACT/ACT", "end_of_month": "false"},
            "isma_30_360": {"day_count": "30E/360"},
            "isma_30_360_noneom": {"day_count": "30E/360", "end_of_month": "false"},
        },
        "ticker": {"tii": _LINKED},
        "type": {"us_government": {"convention": "us_treasury"}},
    },
)

TERMINAL_PRICES = Layout(
    name="terminal_prices",
    routes=("quotes",),
    signs=("date", "isin", "figi", "bid_price", "ask_price"),
    columns={"date": "date", "isin": "id", "figi": "id", "bid_price": "bid", "ask_price": "ask"},
)

FEDINVEST_PAGE = Layout(
    name="fedinvest",
    routes=("bonds", "quotes"),
    signs=("cusip", "security_type", "rate", "maturity_date", "end_of_day"),
    columns={
        "cusip": "id",
        "rate": "coupon",
        "maturity_date": "maturity",
        "call_date": "call_date",
        "end_of_day": "clean_price",
    },
    words={
        "security_type": {
            "market_based_(note|bond)": {},
            "market_based_bill": {"convention": "us_bill"},
            "market_based_frn": unvalued("it is floating-rate, and the file gives no margin"),
            "tips": _LINKED,
            ".*": _UNKNOWN_TYPE,
        },
        "call_date": {".+": {"call_price": "100", "call_notice_days": "120"}},
    },
    defaults={"convention": "us_treasury", "issuer": "UST"},
    unit=None,
    date_order="mdy",
    date_title="prices for",
)

FEDINVEST_PRICES = replace(
    FEDINVEST_PAGE,
    signs=(r"912\w{6,7}", "market_based_(bill|note|bond|frn)|tips", r"\d+_\d+_\d+"),
    unwritten_header=(
        *("CUSIP", "SECURITY TYPE", "RATE", "MATURITY DATE", "CALL DATE"),
        *("BUY", "SELL", "END OF DAY"),
    ),
    unit="decimal",
)
"""The same table as it is downloaded."""

_GILT = {"convention": "uk_gilt", "yield_convention": "uk_money_market", "issuer": "UKT"}
_NO_COUPON = {"coupon": "0", "ex_dividend_days": "0"}

GILT_CLOSES = Layout(
    name="gilt_closes",
    routes=("bonds", "quotes"),
    signs=("gilt_name", "close_of_business_date", "isin", "type", "clean_price"),
    columns={
        "close_of_business_date": "date",
        "isin": "id",
        "coupon": "coupon",
        "maturity": "maturity",
        "clean_price": "clean_price",
        "accrued_interest": "accrued",
    },
    words={
        "type": {
            "conventional": {},
            "bills?|strips?": _NO_COUPON,
            "index_linked.*": _LINKED,
            ".*": _UNKNOWN_TYPE,
        }
    },
    defaults=_GILT,
    date_order="dmy",
)

GILT_TERMS = Layout(
    name="gilt_terms",
    routes=("bonds",),
    signs=("instrument_type", "instrument_name", "isin_code", "redemption_date"),
    columns={"isin_code": "id", "redemption_date": "maturity", "first_issue_date": "dated_date"},
    words={"instrument_type": {"conventional": {}, "index_linked.*": _LINKED, ".*": _UNKNOWN_TYPE}},
    derived={"coupon": lambda row: row["instrument_name"].partition("%")[0].strip()},
    defaults=_GILT,
    date_order="dmy",
)

CRSP_TREASURIES = Layout(
    name="crsp_treasuries",
    routes=("bonds", "quotes"),
    signs=("caldt", "tcusip", "tmatdt", "tcouprt", "itype"),
    columns={
        "caldt": "date",
        "tcusip": "id",
        "tdbid": "bid",
        "tdask": "ask",
        "tdnomprc": "clean_price",
        "tdatdt": "dated_date",
        "tmatdt": "maturity",
        "tcouprt": "coupon",
        "tfcpdt": "first_coupon",
        "tfcaldt": "call_date",
    },
    words={
        "itype": {
            "[12356](_0)?": {},
            "[48](_0)?": {"convention": "us_bill", "first_coupon": ""},
            "1[12](_0)?": _LINKED,
            ".*": _UNKNOWN_TYPE,
        },
        "tfcaldt": {".+": {"call_price": "100", "call_notice_days": "120"}},
    },
    defaults={"convention": "us_treasury", "issuer": "UST"},
)

CALLABLES_BY_COLUMN = Layout(
    name="callables_by_column",
    routes=("bonds",),
    transposed=True,
    signs=("cusip", "maturity_type", "cpn_rate", "date_matures"),
    columns={
        "cusip": "id",
        "issuer": "issuer",
        "issuer_industry": "sector",
        "cpn_rate": "coupon",
        "cpn_freq": "frequency",
        "date_issued": "dated_date",
        "date_matures": "maturity",
        "date_next_call": "call_date",
        "date_of_first_possible_call": "ignore",
        "strike": "call_price",
    },
    words={
        "maturity_type": {"callable": _CALLABLE, "at_maturity|normal": {}, ".*": _UNKNOWN_TYPE},
        "date_next_call": {"": {"call_price": ""}},
    },
    unit=None,
)

TRACE_TRADES = Layout(
    name="trace_trades",
    routes=("quotes",),
    signs=("date", "time", "status", "quantity", "price", "cusip"),
    columns={"date": "date", "cusip": "id", "price": "clean_price"},
    words={
        "status": {
            "t|trade|correction": {},
            "cancel.*|revers.*": Omit("it was cancelled"),
            ".*": Omit("its status is not known"),
        },
        "as_of": {"r": Omit("it reverses an earlier trade")},
        "special": {"y": Omit("its price is marked as special")},
    },
    time="time",
    date_order="mdy",
)
