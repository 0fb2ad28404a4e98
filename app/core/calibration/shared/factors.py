"""A square-root factor's parameters, as a search sees them."""

from app.core.estimation.space import Parameter, Restriction


def factor_parameters(path: str) -> list[Parameter]:
    return [
        Parameter(f"{path}.kappa", 1e-3, 20, "log"),
        Parameter(f"{path}.theta", 1e-6, 10, "log"),
        Parameter(f"{path}.sigma", 1e-4, 2, "log"),
        Parameter(f"{path}.eta", -20, 20, unit=0.1),
    ]


def factor_values(
    path: str, kappa: float, theta: float, sigma: float, eta: float
) -> dict[str, float]:
    values = {"kappa": kappa, "theta": theta, "sigma": sigma, "eta": eta}
    return {f"{path}.{name}": value for name, value in values.items()}


def feller(path: str) -> Restriction:
    powers = {f"{path}.kappa": 1.0, f"{path}.theta": 1.0, f"{path}.sigma": -2.0}
    return Restriction(f"Feller's 2·kappa·theta >= sigma² on {path}", powers, 0.5)
