"""One model of every kind, and `hazard` under each recovery rule. The parameters are made up."""

from demo.simulate import CALLABLE, CIR, DUFFEE, MAKE_WHOLE
from tests.support.api import CURVE, DATE
from tests.support.firms import FIRM, TWO_FACTORS

HULL_WHITE = {"kappa": 0.03, "sigma": 0.01}
SPREAD_FACTOR = {"kappa": 0.2, "sigma": 0.008, "rho": -0.3}


def hazard(recovery_of, *intensities, rates=CURVE):
    return {
        "kind": "hazard",
        "rates": rates,
        "recovery": 0.4,
        "recovery_of": recovery_of,
        "knots": [3, 8][: len(intensities) - 1],
        "intensities": list(intensities),
    }


VASICEK = {
    "kind": "two_factor_vasicek",
    "kappas": [0.3, 0.9],
    "sigmas": [0.012, 0.008],
    "rho": -0.4,
    "rates": CURVE,
}
EVALUATED = {
    "kind": "evaluated",
    "rates": CURVE,
    "marks": {
        "date": DATE,
        "curve": [0.004 + 0.001 * node for node in range(10)],
        "curve_bands": [0.002] * 10,
        "sigma": 0.003,
        "ids": ["A"],
        "spreads": [0.02],
        "bands": [0.0005],
        "quoted": ["2024-03-01"],
    },
}
PROTECTED = CALLABLE | {
    "shift": 0,
    "call_protection": True,
    "make_whole": MAKE_WHOLE | {"shift": 0},
}
RISKY_AFFINE = {
    "kind": "affine",
    "delta0": 0,
    "delta": [1, 0],
    "kappa": [[0.3, 0], [0, 0.5]],
    "theta": [0.04, 0.02],
    "sigma": [[0.08, 0], [0, 0.1]],
    "alpha": [0, 0],
    "beta": [[1, 0], [0, 1]],
    "state": [0.03, 0.01],
    "spread0": 0.002,
    "spread": [0.1, 1],
}
MODELS = {
    "zero_curve": CURVE,
    "nelson_siegel": {"kind": "nelson_siegel", "betas": [0.05, -0.01, 0.02], "taus": [2]},
    "svensson": {"kind": "svensson", "betas": [0.04, 0.01, -0.02, 0.02], "taus": [2, 9]},
    "cir": CIR,
    "affine": {
        "kind": "affine",
        "delta0": 0,
        "delta": [1],
        "kappa": [[0.3]],
        "theta": [0.04],
        "sigma": [[0.08]],
        "alpha": [0],
        "beta": [[1]],
        "state": [0.03],
    },
    "gaussian_var": {
        "kind": "gaussian_var",
        "periods_per_year": 12,
        "beta": 0,
        "alpha": [1],
        "nu": [8e-5],
        "phi": [[[0.98]]],
        "sigma": [[2e-4]],
        "gamma0": [0.05],
        "gamma": [[[0]]],
        "state": [[0.003]],
    },
    "essentially_affine": TWO_FACTORS,
    **{f"hazard {of}": hazard(of, 0.01, 0.03, 0.02) for of in ("treasury", "market", "face")},
    "distressed": hazard("face", 0.4, 0.15),
    "duffee": DUFFEE,
    "callable_intensity": CALLABLE | {"shift": 0},
    "make_whole_intensity": MAKE_WHOLE | {"shift": 0},
    "two_factor_vasicek": VASICEK | {"shift": 0.06},
    "two_factor_vasicek face": VASICEK | {"fit_to": hazard("face", 0.05)},
    "merton": {"kind": "merton", "rates": CURVE, "leverage": 0.6, "sigma": 0.3},
    "black_cox": {
        "kind": "black_cox",
        "rates": CURVE,
        "leverage": 0.4,
        "sigma": 0.25,
        "recovery": 0.4,
    },
    "stationary_leverage": FIRM,
    "duffee on a benchmark": DUFFEE | {"benchmark": CURVE},
    "call protection": PROTECTED,
    "hazard by seniority": hazard("face", 0.03) | {"recovery": {"Secured": 0.6, "?": 0.3}},
    "affine with a spread": RISKY_AFFINE,
    "evaluated": EVALUATED,
    "hull_white": {"kind": "hull_white", "rates": CURVE, **HULL_WHITE},
    "spread_index": {
        "kind": "spread_index",
        "rates": CURVE,
        "base_date": DATE,
        "base_spread": 0.01,
        "spread": 0.012,
    },
}
CALL_MODELS = ("callable_intensity", "make_whole_intensity", "call protection")

EXPLODING = {
    "kind": "affine",
    "delta0": 0.06,
    "delta": [-1],
    "kappa": [[0.01]],
    "theta": [0.0001],
    "sigma": [[0.066]],
    "alpha": [0],
    "beta": [[1]],
    "state": [0.0001],
}
"""Its rate falls with a square-root factor, and its bond prices are infinite after 36 years."""
