"""What every estimator returns: values, standard errors, and what to distrust."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from app.core.errors import Problem
from app.core.estimation.space import Space
from app.core.numerics.arrays import Floats
from app.core.schema import Notice

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


class NotConverged(Problem):
    def __init__(self, detail: str) -> None:
        advice = "hold parameters with `fixed`, or fit fewer parameters or more data"
        super().__init__("not_converged", f"{detail}: {advice}")


@dataclass(frozen=True)
class Estimate:
    values: dict[str, float]
    standard_errors: dict[str, float] = field(default_factory=dict)
    """None is given for a parameter that is fixed, at a bound, or not identified at all."""
    warnings: tuple[Notice, ...] = ()
    free_count: int = 0

    def __add__(self, other: "Estimate") -> "Estimate":
        """The stages of one estimation, as one."""
        return Estimate(
            self.values | other.values,
            self.standard_errors | other.standard_errors,
            self.warnings + other.warnings,
            self.free_count + other.free_count,
        )


def estimate_at(space: Space, x: Floats, information: Floats, score_variance: Floats) -> Estimate:
    """Sandwich standard errors I⁻¹ J I⁻¹, along the directions that no bound holds."""
    if not space.free:
        return Estimate(space.named(x))
    active = space.active(x)
    warnings = [
        Notice(code="at_bound", message=label)
        for label, holds in zip(space.labels, active, strict=True)
        if holds
    ]
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scale = np.minimum(scale, 1e8)
    held = space.rows[active] * scale
    held /= np.linalg.norm(held, axis=1, keepdims=True)
    strengths, axes = np.linalg.eigh(held.T @ held)
    open_axes = scale[:, None] * axes[:, strengths < 1e-12]
    curvatures, axes = np.linalg.eigh(open_axes.T @ information @ open_axes)
    directions = open_axes @ axes
    flat = curvatures < 1e-11
    inverse = (directions[:, ~flat] / curvatures[~flat]) @ directions[:, ~flat].T
    deviations = np.sqrt(np.maximum((inverse @ score_variance @ inverse).diagonal(), 0))
    lost = np.abs(directions[:, flat] / scale[:, None]).max(axis=1, initial=0) > 1e-2
    count = len(space.free)
    pinned = active[:count] | active[count : 2 * count]

    values, errors, weak = space.named(x), {}, []
    for i, (parameter, slope) in enumerate(zip(space.free, space.slopes(x), strict=True)):
        if pinned[i]:
            continue
        error = float(deviations[i] * slope)
        if not lost[i]:
            errors[parameter.name] = error
        yardstick = parameter.unit if parameter.scale != "log" else 0.0
        if lost[i] or error > max(abs(values[parameter.name]), yardstick):
            weak.append(parameter.name)
    if weak:
        message = f"the data hardly determine {', '.join(weak)}; other values fit almost as well"
        warnings.append(Notice(code="weakly_identified", message=message))
    return Estimate(values, errors, tuple(warnings), count)
