"""SOFR from the Markets Data API of the Federal Reserve Bank of New York."""

import datetime as dt
import json

from app.cli.common import UNREACHABLE, Failure
from app.cli.downloads import page

SITE = "https://markets.newyorkfed.org"
FIRST_DAY = dt.date(2018, 4, 2)

_PATH = "/api/rates/secured/sofr/search.json"


def download(site: str, first: dt.date, last: dt.date) -> bytes:
    """A file of date, tenor and yield, in percent."""
    text = page(site, _PATH, {"startDate": str(first), "endDate": str(last)}, "SOFR")
    try:
        rates = [
            rate for rate in json.loads(text, parse_float=str)["refRates"] if rate["type"] == "SOFR"
        ]
        lines = [f"{rate['effectiveDate']},1D,{rate['percentRate']}\n" for rate in rates]
    except (ValueError, KeyError, TypeError):
        raise Failure("the reply is not the New York Fed's list of rates", UNREACHABLE) from None
    if not lines:
        raise Failure(
            f"no SOFR is published from {first} to {last}; nothing was stored", UNREACHABLE
        )
    return f"date,tenor,yield\n{''.join(lines)}".encode()
