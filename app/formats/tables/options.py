"""What a caller can say about a file, to settle what it leaves open."""

import json
import re
import unicodedata
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import Field

from app.core.errors import Invalid
from app.core.instruments.bonds.conventions import ConventionName
from app.core.schema import Currency, Date, UrlOptions

Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]


class FileOptions(UrlOptions):
    unit: Literal["percent", "decimal", "bp"] | None = None
    """Of a file's rates; percent by default. Rates in JSON are always decimals."""
    columns: Text | None = None
    """Maps unusual headers, as `Kurs:clean_price,Notes:ignore` or as a JSON object."""
    date_order: Literal["dmy", "mdy"] | None = None
    """For dates such as 03/04/2024."""
    decimal_mark: Literal["point", "comma"] | None = None
    encoding: Text | None = None
    """A Python codec name, such as cp1250."""
    sheet: Text | None = None
    """Of a workbook in which several hold data."""
    duplicates: Literal["refuse", "first", "last"] = "refuse"
    """Which to keep of two rows that give the same thing different values."""
    skip_bad_rows: bool = False
    dry_run: bool = False
    """Read and check everything, and store nothing."""
    allow_high_rates: bool = False
    """Confirms rates of 50% or more."""

    def mapped_columns(self) -> dict[str, str]:
        """Keyed by `plain` header."""
        text = (self.columns or "").strip()
        try:
            if text.startswith("{"):
                pairs = list(json.loads(text).items())
            else:
                # A header may hold commas: an entry ends at the first one after a name.
                entries = re.findall(r"(.+?[:=][^,:=]*|.+)(?:,+|$)", text.strip(","))
                pairs = [re.split(r"[:=](?=[^:=]*$)", entry) for entry in entries]
            return {plain(header): name.strip() for header, name in pairs}
        except (ValueError, AttributeError, RecursionError):
            detail = "write columns as header:name,header:name or as a JSON object"
            raise Invalid("invalid_request", detail, field="columns") from None


class DatedOptions(FileOptions):
    date: Date | None = None
    """For a file that holds none."""


class BondOptions(FileOptions):
    convention: ConventionName | None = None
    """For the bonds that state none. So is `currency`."""
    currency: Currency | None = None


class TermOptions(BondOptions):
    merge: bool = False
    """Change only the terms that are given. A vendor's layout always does."""
    overwrite: bool = False
    """Let a fund's holdings replace the terms that an earlier release stored from such a file."""
    date: Date | None = None
    """Of the file's own prices and yields, if it holds none."""


@lru_cache(maxsize=4096)
def plain(header: str) -> str:
    """Lower case, with words joined by underscores and any unit in brackets dropped."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[]\s*(%|in %|percent|pct)\s*[)\]]", "", header)
    )
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", spaced).lower()).strip("_")


def is_remark(header: str) -> bool:
    """Whether it heads a column of notes for people."""
    return bool(re.fullmatch(r"(foot)?notes?|remarks?|comments?|memo|sources?", plain(header)))
