"""The close, and figures as a trader reads them."""

import csv
import json
import re
from functools import partial

import pytest

from app.cli.wording import in_flags
from tests.support.closes import CLOSE, CURVE_STEP, DAYS, load_desk


def cells(line):
    return re.split(r"\s{2,}", line.strip())


def test_closes_at_the_command_line(deployment):
    api = deployment.serve().api()
    quoted = load_desk(api)[DAYS[-1]]
    run = partial(deployment.run, url=api.http.base_url)
    close = json.dumps(CLOSE)
    api.post("/v1/quotes/q", [{"date": DAYS[-1], "id": "I1-3", "clean_price": quoted["I1-3"] - 9}])

    week = run("run", close, "--start", "2024-03-12", "--end", "2024-03-17", "--exceptions", 1)
    assert (week.returncode, "2024-03-12 skipped" in week.stderr) == (0, True)
    assert re.findall(r"close (\S+): succeeded", week.stdout) == DAYS
    worst, more = week.stdout.splitlines()[-2:]
    assert (cells(worst)[:2], more[:9]) == (["I1-3", "I1 4.2 2045-04-15"], "and 1 mor")

    cut = run("runs", "--limit", 2, "--json")
    last = json.loads(cut.stdout)[0]
    assert (last["date"], "--limit" in cut.stderr) == (DAYS[-1], True)
    assert len(list(csv.DictReader(run("runs", last["id"], "--csv").stdout.splitlines()))) == 25

    table = run("price", "--date", DAYS[-1], "--bond", "I0-0", "--model", "corp.I0").stdout
    names, units, _, row = map(cells, table.splitlines())
    due = api.price("I0-0", model="corp.I0")
    shown = dict(zip(names, zip(units[2:], row[2:], strict=False), strict=False))
    assert row[:2] == ["I0-0", "I0 3 2030-01-15"]
    assert shown["clean_price"] == ("per 100", f"{due['clean_price']:.4f}")
    assert shown["yield"] == ("%", f"{100 * due['yield']:.3f}")
    assert shown["z_spread"] == ("bp", f"{1e4 * due['z_spread']:.1f}")
    parameters = run("models", "corp.I0").stdout
    assert parameters.index("intensities.0") < parameters.index("rates.zero_rates.0")

    unmarked = CLOSE | {"prices": CLOSE["prices"] | {"model_by": ["corp.{rating}"]}}
    hopeless = {"kind": "merton", "rates": "govt", "leverage": 3, "risk_premium": 0}
    hopeless["default_frequency"] = {"tenor": 1, "probability": 0.01}
    failing = CLOSE | {"calibrations": [CURVE_STEP, hopeless]}
    assert [run("run", json.dumps(one)).returncode for one in (unmarked, failing)] == [5, 4]
    assert run("run", close, "--start", DAYS[0]).returncode == 2
    refused = run("run", json.dumps(CLOSE | {"prices": {"positions": "none"}}))
    assert (refused.returncode, "obligor import positions" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        ("pass skip_bad_rows=true", "pass --skip-bad-rows"),
        ("give date_order=dmy or date_order=mdy", "give --date-order dmy or --date-order mdy"),
        ("see GET /v1/models", "see obligor models"),
    ],
)
def test_advice_speaks_of_flags(advice, expected):
    assert in_flags(advice) == expected
