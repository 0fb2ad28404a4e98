"""The US Treasury's daily par yield curve rates, which it publishes as a CSV file for each year."""

import csv
import datetime as dt
import io

import typer

from app.cli.common import UNREACHABLE, Failure
from app.cli.downloads import page

SITE = "https://home.treasury.gov"
FIRST_YEAR = 1990

_PATH = "/resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv/{year}/all"


def download(site: str, years: range) -> bytes:
    """One file of date, tenor and yield, because the tenors differ from year to year."""
    output, today = io.StringIO(), dt.datetime.now(dt.UTC).date()
    writer = csv.writer(output)
    writer.writerow(("date", "tenor", "yield"))
    for year in years:
        header, *rows = list(csv.reader(io.StringIO(_year(site, year)))) or [["Date"]]
        if header[:1] != ["Date"]:
            raise Failure(f"the reply for {year} is not the Treasury's CSV file", UNREACHABLE)
        if not any(any(row[1:]) for row in rows) and today >= dt.date(year, 1, 8):
            raise Failure(f"the file for {year} holds no rates; nothing was stored", UNREACHABLE)
        for date, *rates in filter(None, rows):
            if len(rates) != len(header) - 1:
                raise Failure(f"the file for {year} is cut off at {date}", UNREACHABLE)
            writer.writerows(
                (date, tenor, rate) for tenor, rate in zip(header[1:], rates, strict=True)
            )
        typer.echo(f"{year}: {len(rows)} days", err=True)
    return output.getvalue().encode()


def _year(site: str, year: int) -> str:
    query = {
        "type": "daily_treasury_yield_curve",
        "field_tdr_date_value": str(year),
        "page": "",
        "_format": "csv",
    }
    return page(site, _PATH.format(year=year), query, str(year))
