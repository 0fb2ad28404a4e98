"""The rate models and the ten-year Ba firm of Simon (2005), Tables 1 to 5."""

ONE_FACTOR = {
    "kind": "essentially_affine",
    "short_rate": {"kappa": 0.2769, "theta": 0.0681, "sigma": 0.0206, "state": 0.0516},
    "lambda0": [0, -0.0315],
    "lambda1": [[0, 0], [0, -4.4321]],
}
TWO_FACTORS = ONE_FACTOR | {
    "rho": -0.6291,
    "factor": {"kappa": 0.0803, "theta": 0.0504, "sigma": 0.0179, "state": 0.0492},
    "lambda0": [0.9604, 1.5615],
    "lambda1": [[2.739, 0], [7.1661, 0]],
}
GIVEN = {
    "kind": "stationary_leverage",
    "rates": TWO_FACTORS,
    "leverage": 0.535,
    "payout": 0.06,
    "loadings": [0, -0.0686, 0.31],
    "rate_sensitivity": 2.0,
    "risk_premium": 0.0547,
    "recovery": 0.5131,
}
"""All but the debt's speed and target."""
FIRM = GIVEN | {"kappa": 0.3053, "target": 0.927}
