"""A longer run of the tests' fuzzing. It stops with the request at fault, if there is one."""

from benchmarks.measure import Row, deployed
from tests.support.fuzzing import fuzz


def run():
    with deployed() as deployment:
        requests = fuzz(deployment, examples=30)
    yield Row(
        "Made-up requests that crash or break the schema", "0", f"{requests:,} sent", 0, at_most=0
    )
