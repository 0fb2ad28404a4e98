"""What a bond's id says about its convention, and doubts about a file's bonds."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from app.core.dates.currencies import DEFAULT_CURRENCY
from app.core.errors import listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.conventions import CONVENTIONS, ConventionName
from app.core.instruments.bonds.doubts import doubts_by_id
from app.core.instruments.bonds.terms import Bond
from app.core.schema import Notice
from app.formats.uploads.bonds.names import names_a_btp, names_a_gilt, names_a_us_treasury
from app.formats.uploads.ids import ISIN

_TREASURY_ID = re.compile(r"(US)?912(79|8[0-3])[A-Z0-9]{3,5}")
_BILL_ID = re.compile(r"(US)?91279[A-Z0-9]{3,5}")
_BY_ISIN: dict[str, ConventionName] = {
    r"DE000(1\d|BU)\w{5}": "de_bund",
    r"CA135087\w{4}": "ca_government",
    r"(AT|BE|DE|ES|FI|FR|GR|IE|NL|PT|EU)\w{10}": "eur",
}
_BY_CURRENCY: dict[str | None, ConventionName] = {
    "EUR": "eur",
    "GBP": "uk_corporate",
    "CAD": "ca_corporate",
}
_ROUNDED_EIGHTHS = (12, 13, 37, 38, 62, 63, 87, 88)


def inferred_convention(terms: Mapping[str, Any], names: Sequence[str]) -> ConventionName | None:
    """From the id, the currency and the `names` of the bond or its issuer; None unless it is clear.

    A dollar bond that states its day count is taken to be complete.
    """
    currency = terms.get("currency")
    if terms.keys() & {"convention", "floating_index"}:
        return None
    if "day_count" in terms and currency in (None, DEFAULT_CURRENCY):
        return None
    for convention in _suggested(terms, names):
        if currency in (None, CONVENTIONS[convention].currency):
            return convention
    is_italian = str(terms.get("id", "")).startswith("IT")
    return None if is_italian and not names else _BY_CURRENCY.get(currency)


def _suggested(terms: Mapping[str, Any], names: Sequence[str]) -> Iterator[ConventionName]:
    """The conventions that its id and its names point to, the likeliest first."""
    bond = str(terms.get("id", ""))
    country = bond[:2] if ISIN.fullmatch(bond) else None
    if any(names_a_gilt(name, is_british=country == "GB") for name in names):
        yield "uk_gilt"
    if country == "GB":
        yield "uk_corporate" if names else "uk_gilt"
    if country == "IT" and names:
        yield "it_btp" if any(map(names_a_btp, names)) else "eur"
    is_named = country in (None, "US") and any(map(names_a_us_treasury, names))
    if _TREASURY_ID.fullmatch(bond) or is_named:
        is_bill = _BILL_ID.fullmatch(bond) or any("bill" in name.lower() for name in names)
        yield "us_bill" if is_bill and not terms.get("coupon") else "us_treasury"
    yield from (name for ids, name in _BY_ISIN.items() if country and re.fullmatch(ids, bond))


def inference_notice(inferred: Mapping[str, str]) -> list[Notice]:
    """`inferred` holds conventions by id."""
    by_convention = defaultdict(list)
    for bond, convention in inferred.items():
        by_convention[convention].append(bond)
    told = "; ".join(f"{name} for {listed(ids, 3)}" for name, ids in by_convention.items())
    message = (
        f"from ids, names and currencies, the convention is {told}: give convention to overrule it"
    )
    return [Notice(code="convention_inferred", message=message)] if inferred else []


def doubts_about(bonds: Collection[Bond]) -> list[Notice]:
    warnings = []
    if foreign := [str(bond.id) for bond in bonds if _contradicts_the_default(bond)]:
        message = f"{listed(foreign)} are us_corporate by default, despite their ids or currency"
        warnings.append(Notice(code="convention_assumed", message=f"{message}: give convention"))
    told = {warning.code for warning in warnings}
    warnings += [
        doubt for doubt in doubts_by_id(BondBatch.of(list(bonds))) if doubt.code not in told
    ]
    hundredths = {str(bond.id): round(1e4 * (bond.coupon or 0), 6) for bond in bonds}
    if all(coupon.is_integer() for coupon in map(float, hundredths.values())) and (
        rounded := [bond for bond, coupon in hundredths.items() if coupon % 100 in _ROUNDED_EIGHTHS]
    ):
        message = f"the coupons of {listed(rounded)} look like eighths rounded to two places"
        warnings.append(Notice(code="coupon_rounded", message=message))
    return warnings


def _contradicts_the_default(bond: Bond) -> bool:
    if "convention" in vars(bond) or (
        bond.day_count and (bond.currency or str(bond.id)[:2] == "US")
    ):
        return False
    name = str(bond.id)
    if bond.currency:
        return bond.currency == DEFAULT_CURRENCY and name.startswith("US912")
    return bool(ISIN.fullmatch(name)) and (not name.startswith("US") or name.startswith("US912"))
