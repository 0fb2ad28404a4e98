"""One bond's single-valued terms, as the record that kernels read."""

from typing import Any

import numpy as np

from app.core.instruments.bonds.columns import TERM_FIELDS

Terms = Any
"""One record of `TERMS`, or an array of them."""

_DERIVED = ("make_whole_end", "index_months", "misplaced", "cycle", "assumed", "last_inferred")
TERMS = np.dtype(
    [
        (name, float if field.kind == "number" else np.int64)
        for name, field in TERM_FIELDS.items()
        if field.kind not in ("label", "schedule")
    ]
    + [(name, np.int64) for name in _DERIVED]
)
"""A choice is its place in the declared list, but a frequency is itself. A perpetual's `maturity`
is its coupon date in `HORIZON_YEAR`. These fields are derived:

- `make_whole_end`: its `until`, or the maturity if it runs that far by default.
- `index_months`: the floating tenor, `OVERNIGHT`, or 0 for a fixed bond.
- `misplaced`: a stated term that the bond has no use for, counting from 1 in `MISPLACED`.
- `cycle`: how `settlement_days` changes with the trade date.
- `assumed`: 1 if a bond in another currency has fallen back on a rule of the dollar market.
- `last_inferred`: 1 if `last_regular_coupon` was not stated, and follows from `first_coupon`.
"""

HORIZON_YEAR = 2148
OVERNIGHT = -1
MISPLACED = ("maturity", "frequency", "day_count", "yield_convention")
"""A perpetual has no use for the first of these terms, nor a pure floater for the others."""

AMERICAN = TERM_FIELDS["call_style"].choices.index("american")
FOLLOWING = TERM_FIELDS["payment_roll"].choices.index("following")
SIMPLE_AVERAGE = TERM_FIELDS["floating_averaging"].choices.index("simple")
