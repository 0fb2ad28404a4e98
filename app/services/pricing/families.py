"""A book's items in families, each of which can be priced in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.core.errors import Invalid
from app.core.models.base import CallModel
from app.core.numerics.arrays import Ints
from app.core.pricing.measures import Measure, chosen_measures
from app.core.pricing.request import Instructions, Setting
from app.core.schema import Notice
from app.services.models.curves import unused_recovery
from app.services.models.resolver import AVERAGED, Loaded, one_currency
from app.services.pricing.item_models import NO_MODEL
from app.services.pricing.marked_book import MarkedBook


class Family(NamedTuple):
    setting: Setting
    measures: list[Measure]


class Families(NamedTuple):
    families: list[Family | Invalid]
    """A problem stands in the place of one that cannot be priced."""
    of_item: Ints
    members: Ints
    """Each item's model, as its place in its family's."""

    def instructions(self) -> list[Instructions]:
        """All that some bonds are valued under: a model may bring its own exercise."""
        settings = [family.setting for family in self.families if isinstance(family, Family)]
        return [one.asked for setting in settings for one in (setting, setting.as_marked)]


@dataclass(frozen=True)
class Shared:
    """What holds for every family of a request."""

    marked: MarkedBook
    asked: Instructions
    warnings: list[Notice]
    measures: Sequence[Measure] = ()
    """In place of the request's."""

    def families(self) -> Families:
        groups, family_of, member_of = self.marked.models.in_families()
        if self.marked.models_differ or not groups:
            groups.append([])
        family_of[family_of == NO_MODEL] = len(groups) - 1
        return Families(list(map(self._family, groups)), family_of, member_of)

    def _family(self, members: Sequence[Loaded]) -> Family | Invalid:
        try:
            setting = self._setting(members)
        except Invalid as problem:
            if not self.marked.models_differ:
                raise
            return problem
        if self.measures:
            return Family(setting, list(self.measures))
        measures = chosen_measures(
            setting, self.marked.request.figures, fail_alone=self.marked.models_differ
        )
        return Family(setting, measures)

    def _setting(self, members: Sequence[Loaded]) -> Setting:
        request, models = self.marked.request, [member.model for member in members]
        if models and isinstance(models[0], CallModel) and request.hull_white:
            detail = (
                f"a {models[0].kind} model with hull_white would count the call twice: "
                "use its credit parent"
            )
            raise Invalid("call_counted_twice", detail, field="hull_white")
        used = [*members[:1], *filter(None, [self.marked.benchmark])]
        asked = self.asked
        if request.model_by and not used:  # its bonds stand at their quotes, with no curve
            asked = asked.model_copy(update={"hull_white": None, "spread_factor": None})
        else:
            request.check_models(has_any=bool(used))
        warnings = [AVERAGED] if any(one.averaged for one in used) else []
        warnings += unused_recovery(models[0], request.recovery) if models else []
        setting = Setting(
            asked,
            models,
            self.marked.benchmark.model if self.marked.benchmark else None,
            [member.coverage for member in members],
            one_currency(one.currency for one in used),
            warnings + self.warnings,
            asked_for_quotes=bool(request.quote_histories),
            fixings=self.marked.fixings,
        )
        return setting if request.hull_white else setting.as_marked
