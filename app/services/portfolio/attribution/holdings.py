"""What was held from when to when: a book's history as stretches without a trade or a default."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Model
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.portfolio.life import Lives, settlement_on
from app.core.pricing.results import Flagged
from app.formats.items.bonds import Items
from app.services.market.provenance import Provenance
from app.services.pricing.book import Book


class ClosedBook(NamedTuple):
    """What a run held, by bond."""

    notionals: dict[str, float]
    dirty: dict[str, float]
    """NaN for a bond that it could not mark."""
    versions: dict[str, int | None]
    benchmark: Model


class Dealt(NamedTuple):
    """One day's trades."""

    rows: Ints
    notionals: Floats
    clean_prices: Floats
    settlements: Ints


@dataclass
class Held:
    """By bond, except where it is said."""

    book: Book
    items: Items
    has_terms: Bools
    given: dict[int, Floats]
    """By day: the clean prices that come before the quotes."""
    lives: Lives
    first: Floats
    """The notional at the start."""
    last: Floats
    provenance: Provenance
    stretches: dict[tuple[int, int], list[tuple[Ints, Floats]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By their first and last day: some bonds, and their notionals on the first."""
    breaks: dict[int, list[int]] = field(default_factory=dict)
    """For each bond that defaults: the day of its last quote before, and the day itself."""
    dealt: dict[int, Dealt] = field(default_factory=dict)
    """By day."""
    trades_revision: int | None = None
    warnings: list[Flagged] = field(default_factory=list)

    @property
    def batch(self) -> BondBatch:
        return self.book.positions.batch

    def left_on(self, day: int) -> Floats:
        """The share of the original face, for a trade on that day."""
        return self.lives.left(self.batch, settlement_on(self.batch, day))

    def is_flat(self, day: int) -> Bools:
        return self.lives.is_flat(self.batch, day, settlement_on(self.batch, day))

    def fail(self, chosen: Bools, problem: Invalid) -> None:
        for row in chosen.nonzero()[0].tolist():
            self.book.failed.setdefault(row, problem)

    def warn(self, chosen: Bools, code: str, message: str) -> None:
        self.warnings.append(Flagged(chosen.nonzero()[0], code, message))

    def marked_rows(self, start: int, end: int) -> dict[int, Ints]:
        """The bonds that need a mark, by day in order."""
        wanted: dict[int, set[int]] = defaultdict(set, {start: set(), end: set()})
        for days, holdings in self.stretches.items():
            for day, (rows, _) in product(days, holdings):
                wanted[day].update(rows.tolist())
        for day, dealt in self.dealt.items():
            wanted[day].update(dealt.rows.tolist())
        return {day: np.array(sorted(wanted[day]), np.int64) for day in sorted(wanted)}

    def add(self, since: Ints, until: int, faces: Floats, chosen: Bools) -> None:
        """`faces` are original ones."""
        chosen = chosen & (faces != 0) & self.book.sound
        for row in filter(chosen.__getitem__, self.breaks):
            chosen[row], inner = (
                False,
                (day for day in self.breaks[row] if since[row] < day < until),
            )
            for first, last in pairwise([int(since[row]), *inner, until]):
                self._add(first, last, np.array([row]), faces)
        for day in np.unique(since[chosen]).tolist():
            self._add(day, until, (chosen & (since == day)).nonzero()[0], faces)

    def _add(self, first: int, last: int, rows: Ints, faces: Floats) -> None:
        batch = self.batch.take(rows)
        left = self.lives.take(rows).left(batch, settlement_on(batch, first))
        self.stretches[first, last].append((rows, faces[rows] * left))
