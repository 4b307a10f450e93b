"""Weighted shots by score."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.collection.histogram import Histogram, bin_shape, cells_of
from ftps_stim.collection.sums import Sums
from ftps_stim.sampling.sampler import Weights

SERIES = SUCCESSES, FAILURES, SUCCESS_SQUARES, FAILURE_SQUARES, PASSING, BY_SEARCH, BY_WALKERS = "wxyznuv"
"""The letters of the sums that a histogram keeps."""

WIDTHS = {SUCCESSES: 1, FAILURES: 1, SUCCESS_SQUARES: 4, FAILURE_SQUARES: 4}
"""How many bins share one sum. Squares serve only the intervals, and a row must fit sinter's limit on a field."""

ORDINARY_WIDTH = 16
"""The same for the shots with nothing planted, which serve only as a check."""

CHECKED_WIDTH = 16
"""The same for the shares of the failures that the sampler's two checks say are missed."""

PASSES, SPREAD, CREDITS = range(3)
"""The places of the series `PASSING`. Shots that learned nothing from their rule have no credits."""

LIGHTEST = 1e-75
"""A weight, times its credit, counts as zero below this, since its square has no level to be stored at."""

_HEAVIEST = 1e5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WeightedHistogram(Histogram):
    """A histogram whose `shots` and `errors` are floats: what as many plain attempts would give on average.

    Attributes:
        sums: All that is stored of the weights, by the letters of `SERIES`.
        ordinary: The shots with nothing planted, each counted in the last of `ORDINARY_WIDTH` bins.
    """

    sums: Mapping[str, Sums]
    ordinary: Histogram

    @classmethod
    def weigh(
        cls, scores: ArrayLike, failed: ArrayLike, weights: Weights, *, lost: Bools | None = None
    ) -> WeightedHistogram:
        """As `count`. The shots that are `lost`, to a post-selected observable, go one place beyond the last bin."""
        cells, failures, levels = cells_of(scores, failed)
        size = math.prod(bin_shape(levels))
        if not (fit := (weights.values >= 0) & (weights.values <= _HEAVIEST)).all():
            raise ValueError(
                f"A shot has the weight {weights.values[~fit][0]}, so its sampler has failed. Use another."
            )
        if lost is not None:
            cells, failures = np.where(lost, size, cells), failures & ~lost
        values, dither = weights.values * weights.credit, weights.dither
        values *= values >= LIGHTEST
        sums = {}
        for letter, chosen, power in zip(WIDTHS, [~failures, failures] * 2, (1, 1, 2, 2), strict=True):
            sums[letter] = Sums.of(cells[chosen] // WIDTHS[letter], values[chosen] ** power, dither=dither[chosen])
        passing = min(weights.pass_rate, 1)
        credit = 0 if weights.missed is None else weights.credit * passing
        each = np.repeat([passing, 1 / weights.attempts_per_shot, credit], len(cells))
        sums[PASSING] = Sums.of(np.repeat([PASSES, SPREAD, CREDITS], len(cells)), each, dither=np.tile(dither, 3))
        for letter, shares in zip(
            (BY_SEARCH, BY_WALKERS), np.zeros((2, size)) if weights.missed is None else weights.missed, strict=True
        ):
            worst = np.maximum.reduceat(shares, np.arange(0, size, CHECKED_WIDTH)).round(2)
            sums[letter] = Sums.of(np.arange(len(worst)), credit * worst, dither=np.full(len(worst), 0.5)) * len(cells)
        plain = weights.ordinary & (cells < size)
        coarse = np.minimum(cells[plain] | ORDINARY_WIDTH - 1, size - 1)
        return cls.of_sums(sums, Histogram.of_cells(coarse, 1, failures[plain], levels=levels))

    @classmethod
    def of_sums(cls, sums: Mapping[str, Sums], ordinary: Histogram) -> WeightedHistogram:
        """The histogram of what is stored."""
        shape = bin_shape(ordinary.levels)
        successes, failures = (sums[letter].dense(math.prod(shape) + 1) for letter in (SUCCESSES, FAILURES))
        # The pass rate is known far better than the mean weight shows it.
        scale = sums[PASSING].dense(3)[PASSES] / ((successes + failures).sum() or 1)
        shots, errors = scale * (successes + failures)[:-1], scale * failures[:-1]
        occupied = np.flatnonzero(shots)
        bins = np.stack(np.unravel_index(occupied, shape), axis=1)
        return cls(bins=bins, shots=shots[occupied], errors=errors[occupied], sums=sums, ordinary=ordinary)

    @classmethod
    def total(cls, parts: Sequence[Histogram]) -> WeightedHistogram:
        weighted = [part for part in parts if isinstance(part, WeightedHistogram)]
        if len(weighted) < len(parts):
            raise ValueError("Weighted shots and plain ones cannot be added. Keep them apart.")
        if len({part.is_learned for part in weighted}) > 1:
            raise ValueError(
                "Weighted shots that learned from their rule cannot be added to older ones. Keep them apart."
            )
        ordinary = Histogram.total([part.ordinary for part in weighted])
        return cls.of_sums({key: Sums.total([part.sums[key] for part in weighted]) for key in SERIES}, ordinary)

    @property
    def passes(self) -> float:
        """How many of as many attempts as there are shots would fire no post-selected detector."""
        return float(self.sums[PASSING].dense(3)[PASSES])

    @property
    def pass_spread(self) -> float:
        """The variance of `passes`, over p (1 - p) for a pass rate p."""
        return float(self.sums[PASSING].dense(3)[SPREAD])

    @property
    def is_learned(self) -> bool:
        """Whether the sampler learned from the rule. Those of format 3 were aimed from the model alone."""
        return CREDITS in self.sums[PASSING].places

    @property
    def due_weight(self) -> float:
        """What the stored weights should add up to."""
        return float(self.sums[PASSING].dense(3)[CREDITS if self.is_learned else PASSES])

    def missed(self) -> Floats:
        """(2, bins): for a cutoff in each, the share of failures that the search, and the walkers, say is missed."""
        shares = [
            self.sums[letter].dense(self._size)[self.cells // CHECKED_WIDTH] for letter in (BY_SEARCH, BY_WALKERS)
        ]
        return np.minimum(np.array(shares) / (self.due_weight or 1), 1)

    @property
    def survivors(self) -> float:
        """The sum of `shots`, free of rounding."""
        lost = self.sums[SUCCESSES].dense(self._size + 1)[-1]
        return self.passes * float(1 - lost / self.whole(SUCCESSES, FAILURES)) if len(self.bins) else 0.0

    @property
    def effective_errors(self) -> float:
        """How many failures of equal weight would give as precise an error rate, with no shot dropped by the rule."""
        return self.whole(FAILURES) ** 2 / (self.whole(FAILURE_SQUARES) or 1)

    def whole(self, *letters: str) -> float:
        """The total of some series, as stored."""
        return sum(float(self.sums[letter].dense(self._size + 1).sum()) for letter in letters)

    def squares(self) -> tuple[Floats, Floats]:
        """The variances of the successes and of the failures in each bin, and last in the shots that were lost.

        Bins that share a sum of squares split it as the squares of their own sums. That is right both where one shot
        outweighs the rest and where the bins are alike.
        """
        scale, found = self.passes / (self.whole(SUCCESSES, FAILURES) or 1), []
        for letter, squared in [(SUCCESSES, SUCCESS_SQUARES), (FAILURES, FAILURE_SQUARES)]:
            shares = self.sums[letter].dense(self._size + 1) ** 2
            group: Ints = np.arange(self._size + 1) // WIDTHS[squared]
            shares /= np.maximum(np.bincount(group, shares)[group], np.finfo(float).tiny)
            found.append(scale**2 * (shares * self.sums[squared].dense(self._size + 1)[group])[[*self.cells, -1]])
        return found[0], found[1]

    @property
    def _size(self) -> int:
        return math.prod(bin_shape(self.levels))

    def __repr__(self) -> str:
        return (
            f"<Histogram of weighted shots: {self.effective_errors:,.0f} effective errors in {len(self.bins):,} bins>"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WeightedHistogram) and (self.sums, self.ordinary) == (other.sums, other.ordinary)
