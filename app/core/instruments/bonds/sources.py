"""Terms from several sources. A weaker source fills gaps, and never overwrites a stronger one."""

from collections.abc import Mapping
from typing import Any

from app.core.instruments.bonds.terms import Bond, Source

CONVENTIONS = frozenset({"convention", "currency", "frequency", "day_count", "yield_convention"})
"""Whoever states a coupon has stated these too, if only by leaving them at their defaults."""
PROVISIONS = frozenset(
    {"calls", "puts", "make_whole", "floating", "coupon_steps", "sinking_fund", "perpetual"}
)
STRUCTURE = frozenset({"calls", "call_style", "call_notice_days", "floating", "coupon_steps"})
"""The terms that are implied from a yield and a duration. They stand or fall together."""
_NAMES = frozenset({"id", "aliases", "issuer", "rating", "sector", "seniority", "labels"})
_NO_SOURCE = frozenset({"id", "aliases", "sources", "allow_high_rates"})
_ROUNDING = 0.5001e-4


def source_of(bond: Bond, term: str) -> Source | None:
    """None for a gap."""
    return (bond.sources or {}).get(term) or ("stated" if term in vars(bond) else None)


def with_terms(bond: Bond, source: Source, terms: Mapping[str, Any]) -> Bond:
    sources = {name: was for name, was in (bond.sources or {}).items() if name not in terms}
    if source != "stated":
        sources |= dict.fromkeys(terms.keys() - _NO_SOURCE, source)
    return bond.but(**terms, sources=dict(sorted(sources.items())) or None)


def without(bond: Bond, names: frozenset[str] | set[str]) -> Bond:
    terms = {name: value for name, value in vars(bond).items() if name not in names}
    sources = {name: was for name, was in (bond.sources or {}).items() if name not in names}
    return Bond.holding(terms | {"sources": sources or None})


def implied_terms(bond: Bond) -> set[str]:
    return {name for name, source in (bond.sources or {}).items() if source == "implied"}


def has_stated_provisions(bond: Bond) -> bool:
    return any(source_of(bond, name) == "stated" and getattr(bond, name) for name in PROVISIONS)


def merged(stored: Bond, given: Mapping[str, Any]) -> Bond:
    """Change only the stated terms that are given. They clear what was guessed in their place."""
    terms = dict(given)
    if terms.get("labels"):
        terms["labels"] = (stored.labels or {}) | terms["labels"]
    outdated = set[str]() if terms.keys() <= _NAMES else {"doubt"}
    if terms.keys() & PROVISIONS:
        outdated |= STRUCTURE & implied_terms(stored) | {"calls_unknown"}
    if (floating := terms.get("floating")) and not floating.start:
        fixed = {"coupon", "frequency", "day_count", "yield_convention"}
        outdated |= {name for name in fixed if source_of(stored, name) != "stated"}
        outdated |= implied_terms(stored)
    if terms.get("calls_unknown") and (stored.calls or stored.make_whole) and "calls" not in terms:
        del terms["calls_unknown"]
    return with_terms(without(stored, outdated), "stated", terms)


def as_sent_back(stored: Bond | None, sent: Bond) -> Bond:
    """A bond that was read and edited: the terms that differ from the stored ones are stated."""
    if stored is None or not sent.sources:
        return sent
    edited = {
        name: value
        for name, value in vars(sent).items()
        if name not in ("sources", "doubt") and value != getattr(stored, name)
    }
    return merged(sent, edited)


def from_holdings(stored: Bond | None, given: Bond, *, overwrite: bool) -> Bond:
    """With `overwrite`, the file also replaces what an earlier release stored from such a file."""
    terms = dict(vars(given))
    if stored is None:
        return with_terms(Bond.holding({}), "holdings", terms)
    is_same_coupon = abs((stored.coupon or 0) - (given.coupon or 0)) < _ROUNDING
    if overwrite and not has_stated_provisions(stored):
        replaced = terms.keys() - _NO_SOURCE | {"calls_unknown", "convention"}
        is_exact = is_same_coupon and stored.coupon != given.coupon
        stored = without(stored, replaced - {"coupon"} if is_exact else replaced)
    kept = {name for name in terms if source_of(stored, name) == "stated"}
    if "coupon" in kept or source_of(stored, "floating") == "stated":
        kept |= CONVENTIONS | {"coupon"}
    if (is_same_coupon and stored.coupon is not None) or (
        stored.floating and not stored.floating.start
    ):
        kept.add("coupon")
    if stored.calls or stored.make_whole or has_stated_provisions(stored):
        kept.add("calls_unknown")
    kept |= {"issuer"} & vars(stored).keys()  # so that its group keeps its name
    terms = {name: value for name, value in terms.items() if name not in kept}
    aliases = tuple(dict.fromkeys((*stored.aliases, *given.aliases)))[:20]
    return with_terms(stored, "holdings", terms | {"aliases": aliases})
