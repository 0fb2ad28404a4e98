"""Recognise terms that cannot be valued, or not as they are given, and refuse them by name."""

import re

# The first match wins, so fixed-to-float comes before floating.
_SIGNS = {
    "fixed-to-float": r"(fix(ed)?|fxd) ?(to|2)? ?(float|flt|frn|reset|var)|^ftf$|^variable$",
    "floating-rate": (
        r"float|\b(frn|fltg)\b|^flt$| flt\b"
        r"|sofr|libor|euribor|sonia|reference rate|\bmargin\b|^reset"
    ),
    "perpetual": r"^(is )?perp|\bperp\b|undated|irredeemable",
    "convertible": r"conver(tible|sion)|exchangeable|^coco",
    "index-linked": (
        r"index ?(linked|ratio)|inflation|linker|\b(tips|infl|[cr]pi)\b|^tii\b|indexed"
    ),
}
_STATED_AS = {
    "fixed-to-float": "the term floating, with index, tenor, margin and start",
    "floating-rate": "the term floating, with index, tenor and margin",
    "perpetual": "the term perpetual to be true, in place of maturity",
}


def unsupported_terms(text: str) -> list[str]:
    """The terms that a field name, a column header or a cell spells."""
    words = re.sub(r"[^a-z0-9]+", " ", text.lower()).strip()
    return [term for term, sign in _SIGNS.items() if re.search(sign, words)]


def unsupported_term(text: str) -> str | None:
    return next(iter(unsupported_terms(text)), None)


def refusal(term: str) -> str:
    if term in _STATED_AS:
        return f"a {term} bond needs {_STATED_AS[term]}"
    return f"{term} bonds cannot be valued"
