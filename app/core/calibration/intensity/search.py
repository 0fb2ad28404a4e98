"""An intensity model's free parameters, their start values, and the search from them."""

from dataclasses import replace

import numpy as np

from app.core.calibration.intensity.sample import IssuerSample
from app.core.calibration.shared.factors import factor_parameters, factor_values, feller
from app.core.calibration.shared.report import Calibrated
from app.core.errors import Invalid
from app.core.estimation.estimate import Progress
from app.core.estimation.likelihood import maximise_likelihood
from app.core.estimation.space import Parameter, Space
from app.core.models.intensity.model import Duffee, Issuer
from app.core.models.paths import patched
from app.core.numerics.arrays import Floats
from app.core.schema import LOWEST_NOISE


def _credit_parameters(model: Duffee, prefix: str) -> list[Parameter]:
    betas = [Parameter(f"betas.{i}", -0.999, 2, unit=0.2) for i in range(len(model.betas))]
    of_credit = [Parameter("shift", -2, 2, unit=0.05), *betas, *factor_parameters("factor")]
    return [replace(parameter, name=prefix + parameter.name) for parameter in of_credit]


def issuer_space(model: Issuer, joint: bool, fixed: dict[str, float]) -> Space:
    noise = Parameter("noise", LOWEST_NOISE, 0.1, "square", 1e-3)
    if isinstance(model, Duffee):
        return Space([*_credit_parameters(model, ""), noise], fixed, [feller("factor")])
    parameters = [Parameter("shift", -2, 2, unit=0.05), *factor_parameters("factor"), noise]
    restrictions = [feller("factor")]
    if joint:
        parameters += _credit_parameters(model.credit, "credit.")
        restrictions.append(feller("credit.factor"))
    level, *_, credit = model.terms()
    for name, term in (("level_loading", level), ("credit_loading", credit)):
        if name in type(model).model_fields:
            parameters.append(Parameter(name, 0, 10, unit=0.01))
            if fixed.get(name) != 0 and not term.factor.meets_feller():
                detail = f"{term.path} breaks Feller's condition, so hold {name} at 0 with fixed"
                raise Invalid("feller_violated", detail, field="fixed")
    return Space(parameters, fixed, restrictions)


def _starts(sample: IssuerSample, model: Issuer, space: Space) -> list[dict[str, float]]:
    """The factor starts above a negative shift, so that low spreads do not floor it."""
    typical = float(np.nanmedian(sample.spreads(model)))
    starts = []
    for kappa, room in ((0.3, 0.02), (0.05, 0.05), (0.5, 0.2)):
        start = dict.fromkeys(space.names, 0.0) | {"noise": 2e-3}
        credit = "" if isinstance(model, Duffee) else "credit."
        for prefix, mean in {"": 0.0, credit: typical}.items():
            theta = max(mean, 0) + room
            start |= factor_values(f"{prefix}factor", kappa, theta, 0.006 / theta**0.5, -kappa / 10)
            start[f"{prefix}shift"] = mean - theta
        if "shift" not in [parameter.name for parameter in space.free]:
            start["credit.shift"] = start.get("credit.shift", 0) + start["shift"]
        starts.append(start)
    return starts


def estimate_issuer(
    sample: IssuerSample, model: Issuer, space: Space, progress: Progress
) -> Calibrated:
    def innovations(values: Floats) -> tuple[Floats, Floats]:
        trial = patched(model, dict(zip(space.names, values.tolist(), strict=True)))
        return sample.filter.innovations(trial, sample.estimated)

    date_of = sample.filter.quoted.date[sample.estimated]
    estimate = maximise_likelihood(
        innovations, space, _starts(sample, model, space), date_of, progress
    )
    return sample.calibrated(patched(model, estimate.values), estimate)
