"""Ten-year Bermudan callables under two factors, against QuantLib's `FdG2SwaptionEngine`."""

import numpy as np

from benchmarks.measure import Row, cost, deployed, side_by_side, speedup
from tests.support import g2
from tests.support.api import DATE
from tests.support.models import HULL_WHITE

COUNT, SPREAD = 500, 0.02
FACTOR = {"kappa": 0.2, "sigma": 0.012, "rho": -0.4}
REQUEST = {"model": g2.FLAT, "settlement": DATE, "hull_white": HULL_WHITE, "spread_factor": FACTOR}


def run():
    coupons = np.random.default_rng(0).uniform(0.055, 0.075, COUNT).tolist()
    items = [{"bond": g2.BERMUDAN | {"coupon": coupon}, "oas": SPREAD} for coupon in coupons]

    def peer(grid):
        return np.array([g2.call_value(c, SPREAD, HULL_WHITE, FACTOR, grid) for c in coupons[:4]])

    with deployed() as deployment:
        api = deployment.serve().api()

        def measure(batch, name):
            return np.array([one[name] for one in api.prices(batch, measures=[name], **REQUEST)])

        prices = measure(items, "clean_price").tolist()
        quoted = [{"bond": i["bond"], "clean_price": p} for i, p in zip(items, prices, strict=True)]
        whole = {"coupon": 0.06, "maturity": "2034-01-15", "make_whole": {"spread": 0.003}}
        near, far = ([{"bond": whole, "oas": spread}] * COUNT for spread in (0.01, 0.11))
        theirs, price, oas, used, idle = side_by_side(
            lambda: peer((50, 25, 25)),
            lambda: measure(items, "clean_price"),
            lambda: measure(quoted, "oas"),
            lambda: measure(near, "clean_price"),
            lambda: measure(far, "clean_price"),
        )
        yield speedup("A two-factor price, a bond", price / COUNT, "QuantLib", theirs / 4, 30)
        yield cost("Its OAS", oas / COUNT, "a price", price / COUNT, 3)
        yield cost("A ten-year make-whole", used / COUNT, "the Bermudan", price / COUNT, None)
        yield cost("The same, out of reach", idle / COUNT, "within reach", used / COUNT, None)
        fine = peer((400, 151, 151))
        ours, coarse = (
            100 * np.abs(v - fine).max()
            for v in (measure(items[:4], "option_value"), peer((50, 25, 25)))
        )
        what = "Largest gap to QuantLib on 400 × 151 × 151"
        yield Row(
            what, f"{ours:.2f} cent", f"50 × 25 × 25, {coarse:.2f} cent", ours / coarse, at_most=1
        )
