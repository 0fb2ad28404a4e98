"""Models whose recovery depends on the bond's seniority."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from app.core.errors import Invalid, listed
from app.core.instruments.bonds.selection import NO_LABEL
from app.core.models.base import Model
from app.core.schema import Label, Recovery

BySeniority = Annotated[dict[Label, Recovery], Field(min_length=1, max_length=50)]
"""The key `?` stands for the bonds that have no seniority."""
ONE, BY_SENIORITY = RECOVERY_TAGS = "one recovery", "by seniority"
"""Name the choices of a `recovery`, and are left out of the paths in messages."""
OneRecovery = Annotated[Recovery, Tag(ONE)]
Recoveries = Annotated[BySeniority, Tag(BY_SENIORITY)]


def recovery_form(given: object) -> str:
    return BY_SENIORITY if isinstance(given, dict) else "fit" if given == "fit" else ONE


OneOrBySeniority = Annotated[
    OneRecovery | Recoveries,
    Discriminator(lambda given: BY_SENIORITY if isinstance(given, dict) else ONE),
]


def no_recovery_for(seniority: str | None, known: tuple[str, ...]) -> Invalid:
    whose = repr(seniority) if seniority else f"a bond with no seniority (the key {NO_LABEL})"
    detail = f"the recovery is by seniority, for {listed(list(known))}, and has none for {whose}"
    return Invalid("no_recovery", detail, field="recovery")


def at_seniority(model: Model, seniority: str | None) -> Model:
    if not (known := model.seniorities()):
        return model
    if (seniority or NO_LABEL) not in known:
        raise no_recovery_for(seniority, known)
    return model.for_seniority(seniority or NO_LABEL)
