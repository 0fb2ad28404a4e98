"""What a bond's id says about its convention, and doubts about a file's bonds."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from app.core.bonds.terms import Bond
from app.core.errors import listed
from app.core.schema import Notice
from app.files.ids import ISIN

_BY_ID = {
    r"(US)?912(79|8[0-3])[A-Z0-9]{3,5}": ("us_treasury", "USD"),
    r"GB\w{10}": ("uk_gilt", "GBP"),
    r"DE000(1\d|BU)\w{5}": ("de_bund", "EUR"),
    r"CA135087\w{4}": ("ca_government", "CAD"),
    r"(AT|BE|DE|ES|FI|FR|GR|IE|NL|PT|EU)\w{10}": ("eur", "EUR"),
}
_ROUNDED_EIGHTHS = (12, 13, 37, 38, 62, 63, 87, 88)


def inferred_convention(terms: Mapping[str, Any]) -> str | None:
    """None unless it is clear. Terms that state a day count are taken to be complete."""
    if terms.keys() & {"convention", "day_count", "floating_index"}:
        return None
    bond, currency = str(terms.get("id", "")), terms.get("currency")
    if ISIN.fullmatch(bond) or bond.startswith("912"):
        for pattern, (convention, own) in _BY_ID.items():
            if re.fullmatch(pattern, bond) and currency in (None, own):
                return convention
    return "eur" if currency == "EUR" and not bond.startswith("IT") else None


def inference_notice(inferred: Mapping[str, str]) -> list[Notice]:
    """`inferred` holds conventions by id."""
    by_convention = defaultdict(list)
    for bond, convention in inferred.items():
        by_convention[convention].append(bond)
    told = "; ".join(f"{name} for {listed(ids, 3)}" for name, ids in by_convention.items())
    message = f"from ids and currencies, the convention is {told}: give convention to overrule it"
    return [Notice(code="convention_inferred", message=message)] if inferred else []


def doubts_about(bonds: Collection[Bond]) -> list[Notice]:
    warnings = []
    if foreign := [str(bond.id) for bond in bonds if _contradicts_the_default(bond)]:
        message = f"{listed(foreign)} are us_corporate by default, despite their ids or currency"
        warnings.append(Notice(code="convention_assumed", message=f"{message}: give convention"))
    if unknown := [str(bond.id) for bond in bonds if bond.calls_unknown]:
        message = f"{listed(unknown)} are callable, with no call dates, so they price as bullets"
        warnings.append(Notice(code="calls_unknown", message=message))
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
        return bond.currency != "USD" or name.startswith("US912")
    return bool(ISIN.fullmatch(name)) and (not name.startswith("US") or name.startswith("US912"))
