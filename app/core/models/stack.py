"""Many models valued in one pass, so that a book on a curve for each issuer costs what one does."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from app.core.models.base import Curve, Model, Survival, face_recovered
from app.core.numerics.arrays import Floats, Ints


class Points(NamedTuple):
    """Point i is the model `members[i]` at `times[at[i]]`. A member's points should be together."""

    times: Floats
    at: Ints
    members: Ints

    def followed_by(self, other: "Points") -> "Points":
        return Points(
            np.append(self.times, other.times),
            np.append(self.at, other.at + len(self.times)),
            np.append(self.members, other.members),
        )


class Discounts(NamedTuple):
    """By point: `log_discount` and `face_recovered`."""

    logs: Floats
    recovered: Floats


class Stack(ABC):
    """Models of one kind, with one default-free curve and one recovery rule."""

    @abstractmethod
    def default_free(self) -> Curve | None: ...

    @abstractmethod
    def discounts(self, points: Points) -> Discounts: ...

    @abstractmethod
    def default_probabilities(self, points: Points, recovery: float) -> Floats: ...

    @abstractmethod
    def with_rates_shifted(self, shift: float) -> "Stack": ...


@dataclass(frozen=True)
class Alone(Stack):
    """Any model, as a stack of one."""

    model: Model

    def default_free(self) -> Curve | None:
        return curve.log_discount if (curve := self.model.default_free()) else None

    def discounts(self, points: Points) -> Discounts:
        logs = self.model.log_discount(points.times)
        return Discounts(logs[points.at], face_recovered(self.model, points.times)[points.at])

    def default_probabilities(self, points: Points, recovery: float) -> Floats:
        assert isinstance(self.model, Survival)
        return self.model.default_probability(points.times, recovery)[points.at]

    def with_rates_shifted(self, shift: float) -> Stack:
        return Alone(self.model.with_rates_shifted(shift))


class SharesAPass(ABC):
    """A model whose bonds can be priced together with those of others."""

    @abstractmethod
    def stack_key(self) -> str:
        """Equal for the models that can."""


class Stacks(SharesAPass):
    """Does so as one member of a stack."""

    @classmethod
    @abstractmethod
    def stacked(cls, models: Sequence[Self]) -> Stack: ...


def stack_key(model: Model) -> str | None:
    return model.stack_key() if isinstance(model, SharesAPass) else None


def stack_of(models: Sequence[Model]) -> Stack:
    """Of one model, or of several that have one `stack_key`."""
    if len(models) == 1:
        return Alone(models[0])
    assert isinstance(models[0], Stacks)
    return models[0].stacked(models)  # type: ignore[arg-type]
