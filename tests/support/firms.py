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
TWO_FACTORS_FROM_2_AND_10 = TWO_FACTORS | {
    "rho": -0.4808,
    "factor": {"kappa": 0.0755, "theta": 0.0333, "sigma": 0.0166, "state": 0.0492},
    "lambda0": [0.9218, 1.2056],
    "lambda1": [[3.4473, 0], [6.8694, 0]],
}
"""With the factor backed out of the two- and ten-year yields."""
SIMONS_FIRMS = {
    f"{rating}, {years} years": (
        years,
        {"leverage": leverage, "kappa": kappa, "target": target, "risk_premium": premium}
        | {"loadings": [0, -0.0686, own]},
    )
    for rating, years, leverage, kappa, target, premium, own in (
        ("Aa", 10, 0.212, 0.43, 0.9177, 0.0495, 0.26),
        ("Ba", 10, 0.535, 0.3053, 0.927, 0.0547, 0.31),
        ("Aa", 4, 0.212, 0.4, 0.938, 0.0491, 0.293),
        ("Ba", 4, 0.535, 0.267, 0.9012, 0.0526, 0.285),
    )
}
