"""Run every benchmark, or the modules named as arguments, and print the table in Markdown."""

import sys
from importlib import import_module

from app.runtime import prepare_numerics

MODULES = (
    "calibration",
    "books",
    "floaters",
    "latency",
    "curves",
    "exercise",
    "two_factors",
    "issuers",
    "funds",
    "runs",
    "attribution",
    "console",
    "marks",
    "cds",
    "structural",
    "papers",
    "scale",
    "limits",
    "fuzz",
    "soak",
)


def main():
    prepare_numerics()
    from benchmarks.measure import MissingData, machine  # noqa: PLC0415 (after prepare_numerics)

    print(
        f"{machine()}\n\n| Benchmark | Obligor | Against | Ratio | Target | Met |\n|{' --- |' * 6}"
    )
    for name in sys.argv[1:] or MODULES:
        try:
            for row in import_module(f"benchmarks.{name}").run():
                print(row, flush=True)
        except MissingData as missing:
            print(f"| {name} | not run: {missing} | | | | |", flush=True)


main()
