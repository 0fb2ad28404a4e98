"""The OpenAPI examples. Each succeeds once the uploads have been run. The data is made up."""

from typing import Any

BONDS = [{"id": "ACME-35", "issuer": "ACME", "coupon": 0.05, "maturity": "2035-09-20"}]
BOND_FILE = (
    "id,issuer,coupon,maturity,call_date,call_price\nACME-33,ACME,7.5,2033-06-01,2027-06-01,102\n"
)

HOLDINGS_FILE = (
    'Fund Holdings as of,"Mar 15, 2024"\n'
    "Name,Asset Class,Market Value,Par Value,ISIN,Price,YTM (%),Maturity,Coupon (%)\n"
    'BOLT INC,Fixed Income,1000139,1000000,US000000AA17,100,5,"Mar 15, 2030",5\n'
)

_CURVE = {
    "kind": "zero_curve",
    "tenors": [0.5, 2, 5, 10],
    "zero_rates": [0.052, 0.046, 0.043, 0.043],
}
_HAZARD = {"kind": "hazard", "rates": _CURVE, "recovery": 0.4, "intensities": [0.02]}
_VASICEK = {
    "kind": "essentially_affine",
    "short_rate": {"kappa": 0.28, "theta": 0.05, "sigma": 0.02, "state": 0.04},
}
_CALLABLE = {
    "coupon": 0.075,
    "maturity": "2033-06-01",
    "calls": [{"date": "2027-06-01", "price": 102}],
}

CALIBRATIONS = {
    "bootstrap a curve": {
        "kind": "zero_curve",
        "name": "curve",
        "yields": "ust",
        "date": "2024-03-15",
    },
    "fit an issuer": {
        "kind": "hazard",
        "name": "ACME",
        "rates": _CURVE,
        "quotes": "ust",
        "date": "2024-03-15",
        "recovery": 0.4,
    },
}
MODELS = {"a hazard curve": {"name": "given", "as_of": "2024-03-15", "parameters": _HAZARD}}
CURVES = {"spreads and default probabilities": {"model": _HAZARD, "tenors": [1, 5, 10]}}
FORECASTS = {"yields in a year": {"model": _VASICEK, "horizons": [1], "tenors": [2, 10]}}
OPTIONS = {
    "a call": {
        "model": _VASICEK,
        "options": [{"type": "call", "expiry": 1, "maturity": 5, "strike": 83}],
    }
}
_HELD = [{"bond": {"coupon": 0.05, "maturity": "2031-09-20"}, "notional": 1e6}]
RUNS = {
    "a close": {
        "name": "close",
        "date": "2024-03-15",
        "calibrations": [
            {"kind": "zero_curve", "name": "curve", "yields": "ust"},
            {
                "kind": "hazard",
                "name": "corp",
                "rates": "curve",
                "quotes": "ust",
                "recovery": 0.4,
                "group_by": "issuer",
            },
        ],
        "prices": {"positions": "ust", "quotes": "ust", "model_by": ["corp.{issuer}"]},
    }
}
ATTRIBUTION = {
    "a month": {
        "start": "2024-02-15",
        "end": "2024-03-15",
        "benchmark": _CURVE,
        "items": [_HELD[0] | {"start_price": 96.1, "end_price": 96.5}],
    }
}
VALUE_AT_RISK = {
    "on a yield history": {
        "date": "2024-03-15",
        "model": _CURVE,
        "items": _HELD,
        "history": {"yields": "ust"},
        "confidence": 0.5,
    }
}
HEDGES = {
    "rate and spread risk": {
        "date": "2024-03-15",
        "model": _CURVE,
        "items": [
            {
                "bond": {"coupon": 0.05, "maturity": "2031-09-20"},
                "clean_price": 96.5,
                "notional": 1e6,
            }
        ],
        "hedges": {
            "bonds": [
                {"bond": {"coupon": 0.04, "maturity": "2031-02-15", "convention": "us_treasury"}}
            ],
            "cds": [{"tenor": "7Y", "coupon": 0.01, "spread": 0.012}],
        },
    }
}
CDS = {
    "an upfront from a spread": {
        "date": "2024-03-15",
        "model": _CURVE,
        "items": [{"tenor": "5Y", "coupon": 0.01, "spread": 0.025, "notional": 10_000_000}],
    }
}
PRICES: dict[str, Any] = {
    "a yield from a price": {
        "date": "2024-03-15",
        "items": [{"bond": {"coupon": 0.05, "maturity": "2035-09-20"}, "clean_price": 96.5}],
    },
    "an option-adjusted spread": {
        "date": "2024-03-15",
        "model": _CURVE,
        "hull_white": {"kappa": 0.03, "sigma": 0.012},
        "measures": ["oas", "effective_duration", "key_rate_dv01"],
        "items": [{"bond": _CALLABLE, "clean_price": 107, "notional": 1_000_000}],
    },
}
