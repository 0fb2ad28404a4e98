"""One issuer for the bonds that a fund lists under slightly different, and truncated, names."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from app.core.instruments.bonds.terms import Bond

_ARTICLE = re.compile(r"/THE\b.*|\s*\([^)]*$|\s+(FRN|MTN|144A|REGS)$", re.IGNORECASE)
_LEGAL_FORMS = (
    "INCORPORATED",
    "CORPORATION",
    "COMPANY",
    "LIMITED",
    "LLC",
    "LTD",
    "LP",
    "PLC",
    "THE",
)
_CUSIP = re.compile(r"(?:US|CA)?([0-9A-Z]{6})[0-9A-Z]{3}\d?")
_TREASURY = "US TREASURY"


def _stem(name: str) -> str:
    """Without punctuation, and without a legal form at its end, whole or cut short."""
    words = re.findall(r"\w+", name.upper().replace(".", ""))
    while len(words) > 1 and any(form.startswith(words[-1]) for form in _LEGAL_FORMS):
        words.pop()
    return " ".join(words)


def with_issuers(bonds: Mapping[str, Bond]) -> dict[str, Bond]:
    """Bonds with one stem, or one issuer number in their CUSIPs, take the name that most have."""
    names = {
        bond_id: _TREASURY
        if bond.convention in ("us_treasury", "us_bill")
        else _ARTICLE.sub("", bond.issuer) or bond.issuer
        for bond_id, bond in bonds.items()
        if bond.issuer
    }
    stems = {bond_id: _stem(name) for bond_id, name in names.items()}
    by_number: dict[str, list[str]] = defaultdict(list)
    for bond_id in names:
        if found := _CUSIP.fullmatch(bond_id):
            by_number[found[1]].append(stems[bond_id])
    leads_to: dict[str, str] = {}

    def root(stem: str) -> str:
        while stem in leads_to:
            stem = leads_to[stem]
        return stem

    for first, *others in by_number.values():
        for other in others:
            if root(other) != root(first) and other.split()[:1] == first.split()[:1]:
                leads_to[root(other)] = root(first)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for bond_id, name in sorted(names.items()):
        counts[root(stems[bond_id])][name] += 1
    usual = {stem: count.most_common(1)[0][0] for stem, count in counts.items()}
    return {**bonds, **{bond: bonds[bond].but(issuer=usual[root(stems[bond])]) for bond in names}}
