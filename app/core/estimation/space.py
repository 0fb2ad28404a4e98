"""Named parameters, and the coordinates in which a search moves them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.errors import Invalid
from app.core.numerics.arrays import Bools, Floats

_TOUCHING = 1e-6


@dataclass(frozen=True)
class Parameter:
    name: str
    """Its path in the model's parameters, such as `factors.0.kappa`."""
    lower: float
    upper: float
    scale: Literal["linear", "log", "square"] = "linear"
    """`square` suits a noise deviation: the likelihood keeps a slope in the variance at zero."""
    unit: float = 1.0
    """A change that matters, for a `linear` or `square` parameter."""


@dataclass(frozen=True)
class Restriction:
    """Π value^power >= `minimum` over `log` parameters, which is linear in their coordinates."""

    label: str
    powers: Mapping[str, float]
    minimum: float


class Space:
    """The free parameters' coordinates x, with every bound written as `rows @ x >= floors`."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, float],
        restrictions: Sequence[Restriction] = (),
    ) -> None:
        self.names = [parameter.name for parameter in parameters]
        _check_fixed(parameters, fixed)
        self.free = [parameter for parameter in parameters if parameter.name not in fixed]
        self._is_free = np.array([name not in fixed for name in self.names], dtype=bool)
        self._template = np.array([fixed.get(name, math.nan) for name in self.names])
        self._log = np.array([p.scale == "log" for p in self.free], dtype=bool)
        self._square = np.array([p.scale == "square" for p in self.free], dtype=bool)
        self._units = np.array([p.unit for p in self.free])
        self.longest_steps = np.where(self._log, 1.0, np.inf)
        """A longer step in a logarithm can land on a plateau, far past the answer."""
        self.lower = self._encode(np.array([p.lower for p in self.free]))
        self.upper = self._encode(np.array([p.upper for p in self.free]))

        identity = np.eye(len(self.free))
        rows, floors = [*identity, *-identity], [*self.lower, *-self.upper]
        self.labels = [f"{p.name} is at its lower bound, {p.lower:g}" for p in self.free]
        self.labels += [f"{p.name} is at its upper bound, {p.upper:g}" for p in self.free]
        for restriction in restrictions:
            row = np.array([restriction.powers.get(p.name, 0.0) for p in self.free])
            held = sum(k * math.log(fixed[n]) for n, k in restriction.powers.items() if n in fixed)
            floor = math.log(restriction.minimum) - held
            if row.any():
                rows.append(row)
                floors.append(floor + 1e-9)  # so that it still holds after rounding
                self.labels.append(f"{restriction.label} holds with equality")
            elif floor > 1e-12:
                raise Invalid("bad_fixed", f"fixed breaks {restriction.label}", field="fixed")
        self.rows = np.array(rows).reshape(len(rows), len(self.free))
        self.floors = np.array(floors)

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """Of start values, moved inside their bounds."""
        return self._encode(
            np.array([min(max(values[p.name], p.lower), p.upper) for p in self.free])
        )

    def values(self, x: Floats) -> Floats:
        """Every parameter, fixed ones included, in the order of `names`, along the last axis."""
        free = x.copy()
        np.exp(x, out=free, where=self._log)
        np.sqrt(x, out=free, where=self._square)
        values = np.empty((*x.shape[:-1], len(self.names)))
        values[...] = self._template
        values[..., self._is_free] = free * self._units
        return values

    def named(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def slopes(self, x: Floats) -> Floats:
        """d value / d x for the free parameters."""
        free = self.values(x)[self._is_free]
        squared = self._units**2 / (2 * np.where(self._square, free, 1.0))
        return np.where(self._log, free, np.where(self._square, squared, self._units))

    def active(self, x: Floats) -> Bools:
        """Which of `rows` hold with equality."""
        return np.asarray(self.rows @ x - self.floors < _TOUCHING)

    def _encode(self, free: Floats) -> Floats:
        x: Floats = free / self._units
        np.log(x, out=x, where=self._log)
        np.square(x, out=x, where=self._square)
        return x


def _check_fixed(parameters: Sequence[Parameter], fixed: Mapping[str, float]) -> None:
    by_name = {parameter.name: parameter for parameter in parameters}
    for name, value in fixed.items():
        if name not in by_name:
            detail = f"fixed names {name!r}, but the parameters are {', '.join(by_name)}"
            raise Invalid("bad_fixed", detail, field="fixed")
        lower, upper = by_name[name].lower, by_name[name].upper
        if not lower <= value <= upper:
            detail = f"fixed holds {name} at {value:g}, outside [{lower:g}, {upper:g}]"
            raise Invalid("bad_fixed", detail, field="fixed")
