"""Each view of the console on the demo's simulated desk, from a fresh load until it is drawn."""

from functools import partial

from benchmarks.measure import cost, deployed, seconds, side_by_side
from tests.support.console import chromium, close_the_desk, new_page, open_view

USABLE_SECONDS = 2
VIEWS = (
    *("book", "book?live=1", "book?tab=exceptions", "book?tab=scenarios", "book?tab=attribution"),
    *("bond", "bond/SIM00356", "issuer", "issuer/MOVOX", "data", "fits", "models/issuer.MOVOX"),
)


def run():
    with deployed() as deployment, chromium() as browser:
        url = str(deployment.serve().api().http.base_url)
        close_the_desk(url, deployment.folder)
        show = partial(open_view, new_page(browser), url, afresh=True)
        first = seconds(partial(show, "book"))
        yield cost("The book, with nothing cached", first, "the limit", USABLE_SECONDS, 1)
        times = side_by_side(*(partial(show, view) for view in VIEWS), repeats=3)
        for view, taken in zip(VIEWS, times, strict=True):
            yield cost(f"`#{view}`", taken, "the limit", USABLE_SECONDS, 1)
