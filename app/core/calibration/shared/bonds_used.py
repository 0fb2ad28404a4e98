"""What a fit's reader should know about the bonds that it used, and those that it did not."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.core.calibration.shared.report import Calibrated
from app.core.instruments.bonds.selection import LeftOut, Selection
from app.core.instruments.bonds.terms import Bond
from app.core.models.base import RateModel
from app.core.models.marks import Remembers
from app.core.schema import LAST_DATE, Notice


def with_bonds_used(
    result: Calibrated, bonds: Sequence[Bond], selection: Selection, before: Mapping[LeftOut, int]
) -> Calibrated:
    """`before` counts the bonds that were left out on the way to `bonds`."""
    dropped, warnings = set(result.fit.dropped_bonds or ()), list(result.fit.warnings)
    used = [bond for bond in bonds if bond.id not in dropped]
    maturities = np.array([(b.maturity or LAST_DATE).toordinal() for b in bonds if b.id in dropped])
    left_out = Counter(selection.reasons(maturities - result.days[-1]))
    left_out["no_quote"] = len(dropped) - left_out.total()
    left_out += Counter(before)
    marks_each = isinstance(result.model, Remembers)
    expected = left_out["matured"] + left_out["retired"] + marks_each * left_out["no_quote"]
    if left_out.total() - expected > len(used):
        reasons = ", ".join(f"{count} by {reason}" for reason, count in left_out.most_common())
        total = len(used) + left_out.total()
        message = f"the selection keeps {len(used)} of {total} bonds, and leaves out {reasons}"
        warnings.append(Notice(code="bonds_left_out", message=message))

    ranks = Counter(bond.seniority for bond in used if bond.seniority)
    if len(ranks) > 1 and not (
        marks_each or isinstance(result.model, RateModel) or result.model.seniorities()
    ):
        counts = ", ".join(f"{count} {rank}" for rank, count in ranks.most_common(10))
        message = (
            f"one curve mixes seniorities ({counts}), so the junior bonds look cheap: "
            "select or group by seniority, or give a hazard model a recovery for each"
        )
        warnings.append(Notice(code="mixed_seniority", message=message))
    fit = result.fit.model_copy(
        update={"warnings": tuple(warnings), "bonds_left_out": dict(left_out)}
    )
    return replace(result, fit=fit)
