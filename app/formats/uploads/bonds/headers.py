"""What the headers of a bond file stand for."""

import re

from app.core.instruments.bonds.columns import LABEL_PREFIX, TERM_FIELDS
from app.core.instruments.bonds.unsupported import unsupported_term
from app.formats.tables.options import plain
from app.formats.uploads.ids import ID_HEADER
from app.formats.uploads.table import IGNORE

TERMS = {*TERM_FIELDS, "call_date", "call_price", "put_date", "put_price", "aliases"}
_SYNONYMS = {
    "id": ID_HEADER.pattern,
    "coupon": r"(cpn|coupon|interest)(_rate|_pct)?|rate",
    "maturity": r"(maturity|mat|redemption)_(date|dt)|mat|matures",
    "dated_date": r"dated|(interest_)?accrual_(start_)?date",
    "first_coupon": r"first_(coupon|cpn)_(date|dt)",
    "frequency": r"(coupon_|cpn_|payment_)?freq(uency)?",
    "day_count": r"day_?count(_convention|_basis)?",
    "currency": r"ccy|crncy",
    "issuer": r"issuer_name|ticker|company",
    "call_date": r"(first|next|par)_call_date",
    "type": r"((coupon|cpn|bond|security|instrument|mty|maturity|redemption)_)?type?|structure",
    "description": r"((bond|security|gilt)_)?(name|desc|description)|holdings?",
    "calls_unknown": r"(is_)?callable|call_flag",
    IGNORE: r"notes?|comments?|country|(amount|amt)_(outstanding|issued)",
}
_NO_TERM = re.compile(
    r"(market|mkt|book|notional|par|face|nominal|fair)(_(value|val|amount|amt))?(_[a-z]{3})?|mv"
    r"|.*weight.*|pct_of_.*|remarks?|memo|source|status|location|exchange|region|domicile|industry"
    r"|asset_class|position|quantity|qty|shares|volume|outstanding|amt_out|(issue_)?size|fx(_rate)?"
    r"|((px|clean|dirty|mid|bid|ask|last|close|closing|market)_)*"
    r"(price|px|bid|ask|mid|last|close|clean)"
    r"|accrued(_interest)?|(mod(ified)?|eff(ective)?|macaulay|real|spread)?_?dur(ation)?|convexity"
    r"|(dv|pv|cs)01|oas|[zgi]_?spread|(real_|current_|bid_|ask_|mid_)?(yield|ytm|ytw|yld)"
    r"|yield_to_(maturity|worst)|(mod(ified)?_)?duration_to_worst|((as_of|price|pricing|quote|trade|valuation)_)?date|as_of"
)
_ANALYTIC = re.compile(r"yield|ytm|ytw|ytc|duration|convexity|discount|oas|asw|[zgi]_?spread|bench")
_PROVISION = re.compile(
    r"call|(^|_)put|sink|step|amorti|make_?whole|redemption_(price|value)|factor|(^|_)pik|floor"
)


def term_meaning(header: str) -> str | None:
    name = plain(header)
    if name in TERMS:
        return name
    if name.startswith("labels_"):
        return LABEL_PREFIX + name.removeprefix("labels_")
    if unsupported_term(header) and not _ANALYTIC.search(name):
        return f"unsupported:{name}"
    return next((term for term, pattern in _SYNONYMS.items() if re.fullmatch(pattern, name)), None)


def is_no_term(header: str) -> bool:
    """Whether it is plainly something else, such as a market value."""
    return bool(_NO_TERM.fullmatch(plain(header)))


def may_be_a_provision(header: str) -> bool:
    name = plain(header)
    return bool(_PROVISION.search(name) or unsupported_term(header)) and not _ANALYTIC.search(name)
