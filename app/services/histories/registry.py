"""Every kind of history: the `KIND` of each module in `kinds`."""

import pkgutil
from importlib import import_module
from typing import Any

from app.services.histories import kinds
from app.services.histories.kind import HistoryKind

_MODULES = (
    import_module(f"{kinds.__name__}.{module.name}")
    for module in pkgutil.iter_modules(kinds.__path__)
)
HISTORY_KINDS: dict[str, HistoryKind[Any]] = {module.KIND.name: module.KIND for module in _MODULES}
