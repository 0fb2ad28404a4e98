"""Recognise terms that cannot be valued, so that they are refused by name."""

import re

# The first match wins, so fixed-to-float comes before floating.
_SIGNS = {
    "fixed-to-float": r"fix(ed)? ?(to|2)? ?(float|flt|frn|reset)|^ftf$|^variable$",
    "floating-rate": r"float|^frn$|^flt$|sofr|libor|euribor|sonia|reference rate|margin|^reset",
    "perpetual": r"^(is )?perp|undated|irredeemable",
    "convertible": r"conver(tible|sion)|exchangeable|^coco",
    "index-linked": r"index ?(linked|ratio)|inflation|linker|^tips$|\b[cr]pi\b|indexed",
}


def unsupported_term(text: str) -> str | None:
    """The term that a field name, a column header or a cell spells, if it is one."""
    words = re.sub(r"[^a-z0-9]+", " ", text.lower()).strip()
    return next((term for term, sign in _SIGNS.items() if re.search(sign, words)), None)


def refusal(term: str) -> str:
    return f"{term} bonds cannot be valued: Obligor prices fixed-coupon and zero-coupon bonds"
