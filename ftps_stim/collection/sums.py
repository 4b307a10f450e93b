"""Sums of numbers of any size, as short whole numbers that add to the same result in any order.

Level k counts in units of 10^-(5 + 6k). A number belongs to the first level at which it is 100 units or more, and a sum
to the level of its largest term. Each term is also counted at the level above its own, as a spare, for when it meets a
larger one. Terms further down are under a millionth of the largest, and are left out. Rounding is random and unbiased.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Floats, Ints

LEVELS = 26

_PER_ONE = 10.0 ** (5 + 6 * np.arange(LEVELS))
_LEAST_UNITS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Sums:
    """A sum at each of some places.

    >>> sums = Sums.of(np.array([7, 7, 9]), np.array([0.25, 0.5, 3e-40]), dither=np.full(3, 0.5))
    >>> sums.places, sums.levels, sums.counts
    (array([7, 9]), array([0, 7]), array([   75000, 30000000]))
    """

    places: Ints
    levels: Ints
    counts: Ints
    spares: Ints

    @classmethod
    def of(cls, places: Ints, terms: Floats, *, dither: Floats) -> Sums:
        """Adds each term to its place. `dither` has a uniform random number for each, by which it is rounded."""
        levels = np.searchsorted(-_LEAST_UNITS / _PER_ONE[:-1], -terms)
        counts, spares = (
            (terms * _PER_ONE[level] + dither).astype(np.int64) for level in (levels, levels - 1 + (levels == 0))
        )
        seen = counts > 0
        return cls.merged(places[seen], levels[seen], counts[seen], (spares * (levels > 0))[seen])

    @classmethod
    def merged(cls, places: Ints, levels: Ints, counts: Ints, spares: Ints) -> Sums:
        """Adds up sums whose places may repeat."""
        distinct, where = np.unique(places, return_inverse=True)
        top = np.full(len(distinct), LEVELS)
        np.minimum.at(top, where, levels)
        below = levels - top[where]
        totals = np.zeros((2, len(distinct)), dtype=np.int64)
        np.add.at(totals[0], where, counts * (below == 0) + spares * (below == 1))
        np.add.at(totals[1], where, spares * (below == 0))
        return cls(distinct, top, *totals)

    @classmethod
    def total(cls, parts: Sequence[Sums]) -> Sums:
        """The sum of one or more."""
        return cls.merged(*map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))

    @property
    def columns(self) -> tuple[Ints, Ints, Ints, Ints]:
        return self.places, self.levels, self.counts, self.spares

    def dense(self, size: int) -> Floats:
        """The sums at places 0 to `size - 1`."""
        values = np.zeros(size)
        values[self.places] = self.counts / _PER_ONE[self.levels]
        return values

    def __mul__(self, times: int) -> Sums:
        """The same as adding it so many times, at least once."""
        return Sums(self.places, self.levels, self.counts * times, self.spares * times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sums) and all(map(np.array_equal, self.columns, other.columns))
