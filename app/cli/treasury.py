"""The US Treasury's daily par yield curve rates, which it publishes as a CSV file for each year."""

import csv
import datetime as dt
import io
import time
from typing import TYPE_CHECKING

import typer

from app.cli.client import UNREACHABLE, Failure

if TYPE_CHECKING:
    import httpx

SITE = "https://home.treasury.gov"
FIRST_YEAR = 1990

_PATH = "/resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv/{year}/all"
_PAUSES = (0.5, 2.0, 8.0)


def download(site: str, years: range) -> bytes:
    """One file of date, tenor and yield, because the tenors differ from year to year."""
    import httpx

    output, today = io.StringIO(), dt.datetime.now(dt.UTC).date()
    writer = csv.writer(output)
    writer.writerow(("date", "tenor", "yield"))
    with httpx.Client(
        base_url=site, timeout=httpx.Timeout(60, connect=10), follow_redirects=True
    ) as http:
        for year in years:
            header, *rows = list(csv.reader(io.StringIO(_year(http, year)))) or [["Date"]]
            if header[:1] != ["Date"]:
                raise Failure(f"the reply for {year} is not the Treasury's CSV file", UNREACHABLE)
            if not any(any(row[1:]) for row in rows) and today >= dt.date(year, 1, 8):
                raise Failure(
                    f"the file for {year} holds no rates; nothing was stored", UNREACHABLE
                )
            for date, *rates in filter(None, rows):
                if len(rates) != len(header) - 1:
                    raise Failure(f"the file for {year} is cut off at {date}", UNREACHABLE)
                writer.writerows(
                    (date, tenor, rate) for tenor, rate in zip(header[1:], rates, strict=True)
                )
            typer.echo(f"{year}: {len(rows)} days", err=True)
    return output.getvalue().encode()


def _year(http: "httpx.Client", year: int) -> str:
    import httpx

    query = {
        "type": "daily_treasury_yield_curve",
        "field_tdr_date_value": str(year),
        "page": "",
        "_format": "csv",
    }
    for pause in (*_PAUSES, None):
        try:
            response = http.get(_PATH.format(year=year), params=query)
        except httpx.RequestError as error:
            fault = str(error) or type(error).__name__
        else:
            if response.is_success:
                return response.text.lstrip("\ufeff")
            fault = f"status {response.status_code}"
            if response.is_client_error and response.status_code != httpx.codes.TOO_MANY_REQUESTS:
                break
        if pause:
            time.sleep(pause)
    raise Failure(f"{year} could not be downloaded ({fault}); nothing was stored", UNREACHABLE)
