"""What the words in a bond's name, its sector or its fund's title say that it is."""

import re
from functools import lru_cache

from app.core.instruments.bonds.unsupported import unsupported_terms

SECURITISED = "mortgage-backed or asset-backed"

_ALSO_AN_ISSUER = re.compile(r"^(cpi|rpi|var|abs|clo|cmo|mbs|tba)\b")
"""At the start of a name these are a company or its ticker, as in CPI Property Group."""
_AGENCY = r"(fannie mae|freddie mac|ginnie mae|fnma|fhlmc|gnma|fed hm ln|fgold)"
_IN_A_NAME = {
    SECURITISED: (
        rf"\b{_AGENCY}\b.*\b(pool|remics?|\d\d ?yr|multifamily|gold)\b|mortgage backed|asset backed"
        r"|\b(umbs|tba|[cr]?mbs|abs|cmo|clo|remic)\b|pass thro?u(gh)?\b"
        r"|\b(receivables|owner|master|issuance|execution note|auto|lease) trust\b"
        r"|\b(mortgage|loan|securities) trust (series )?(19|20)\d\d\b"
    ),
    "fixed-to-float": r"\bvar\b|\bfxd f$",
    "index-linked": r"\bi l\b|\b(oat[ei]|btpei|ukti|dbri|ilb)\b",
}
_IN_A_SECTOR = {
    SECURITISED: (
        r"\b([cr]?mbs|abs|cmo|clo)\b|securiti[sz]ed|(mortgage|asset) backed"
        r"|^agency fixed rate$|^hybrid arms?$"
    ),
    "convertible": r"^convertibles?( bonds?)?$",
    "index-linked": r"(inflation|index) linked|^tips$",
}
_IN_A_TITLE = {
    SECURITISED: r"\b([cr]?mbs|abs|clo|gnma)\b|(mortgage|asset) backed",
    "convertible": r"\bconvertibles?\b",
    "index-linked": r"\btips\b|(inflation|index) (linked|protected)",
}
_GILT = re.compile(
    r"\b(gilts?|ukt)\b|^(uk|united kingdom)( \w+)? (treasury|tsy|government|govt)\b"
    r"|^united kingdom( of|$)|\btreasury stock\b"
)
_TREASURY = re.compile(r"^(hm )?(treasury|tsy)\b|^\d[\d ]* treasury\b")
_US_TREASURY = re.compile(r"^(united states|u ?s) (treasury|tsy)\b|^treasury (bill|note|bond)\b")
_BTP = re.compile(r"\bbtps?\b|buoni poliennali|\bitaly\b|repubblica italiana|italian republic")


def _words(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", " ", text[:300].lower()).strip()


def _matching(signs: dict[str, str], words: str) -> list[str]:
    return [term for term, sign in signs.items() if re.search(sign, words)]


@lru_cache(maxsize=4096)
def terms_in_name(name: str) -> list[str]:
    """Those that make the bond something other than a plain one."""
    words = _ALSO_AN_ISSUER.sub("", _words(name))
    return [*unsupported_terms(words), *_matching(_IN_A_NAME, words)]


def terms_in_issuer(issuer: str) -> list[str]:
    """A single word is a ticker, and only that of the Treasury's linkers tells anything."""
    words = _words(issuer)
    return terms_in_name(words) if " " in words or words == "tii" else []


@lru_cache(maxsize=256)
def terms_in_sector(sector: str) -> list[str]:
    return _matching(_IN_A_SECTOR, _words(sector))


def terms_in_title(title: str) -> list[str]:
    """Those that all of a fund's bonds have, by the fund's name."""
    return _matching(_IN_A_TITLE, _words(title))


def names_a_gilt(name: str, *, is_british: bool) -> bool:
    """`is_british` says that its id is, so that "Treasury" alone is the United Kingdom's."""
    words = _words(name)
    return bool(_GILT.search(words) or (is_british and _TREASURY.search(words)))


def names_a_us_treasury(name: str) -> bool:
    return bool(_US_TREASURY.search(_words(name)))


def names_a_btp(name: str) -> bool:
    return bool(_BTP.search(_words(name)))
