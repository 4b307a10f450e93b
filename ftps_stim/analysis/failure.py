"""A calibrated probability that a shot has failed, from its score under any rule."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.scatter import SETTLED_ERRORS
from ftps_stim.arrays import Floats, Ints
from ftps_stim.collection.histogram import Histogram
from ftps_stim.collection.weighted import WeightedHistogram
from ftps_stim.rules.cutoff import bins_of, check_bins, rank


@dataclasses.dataclass(frozen=True, kw_only=True)
class FailureProbability:
    """A step function of the score that never falls, and is never 0 or 1.

    Attributes:
        starts: The bins at which the steps start, rising. The first step also covers the scores below it.
        probabilities: The failure probability on each step.

    >>> histogram = Histogram.count([0.1] * 99 + [0.7] * 9, [False] * 104 + [True] * 4)
    >>> FailureProbability.fit(histogram).of_scores([0.1, 0.7])
    array([0.005, 0.45 ])
    """

    starts: tuple[tuple[int, ...], ...]
    probabilities: tuple[float, ...]

    def __post_init__(self) -> None:
        check_bins(np.array(self.starts))
        if len(self.starts) != len(self.probabilities) or (np.diff(rank(np.array(self.starts))) <= 0).any():
            raise ValueError("The steps of a failure probability must start at rising bins, one for each probability.")
        if not all(0 < probability < 1 for probability in self.probabilities):
            raise ValueError("Each failure probability must lie strictly between 0 and 1.")

    def __repr__(self) -> str:
        first, last = self.probabilities[0], self.probabilities[-1]
        return f"<FailureProbability: {len(self.starts)} steps, from {first:.3g} to {last:.3g}>"

    @property
    def levels(self) -> int:
        """The levels of the score: 1, or 2 for a nested rule."""
        return len(self.starts[0])

    @classmethod
    def fit(cls, histogram: Histogram) -> FailureProbability:
        """The isotonic regression of failure on score, with half a failure and half a success added to each step.

        Of weighted shots, steps are joined until each has enough effective errors to be settled.
        """
        from scipy.optimize import isotonic_regression

        if not len(histogram.shots):
            raise ValueError("A failure probability cannot be fitted to no shots. Collect some that are not discarded.")
        starts = isotonic_regression(histogram.errors / histogram.shots, weights=histogram.shots).blocks[:-1]
        unit: float | Floats = 1.0
        if isinstance(histogram, WeightedHistogram):
            starts, unit = _settled_steps(histogram, starts)
        errors = np.add.reduceat(histogram.errors, starts) + unit / 2
        shots = np.add.reduceat(histogram.shots, starts) + unit
        # The additions can lift a small step above its neighbour.
        fit = isotonic_regression(errors / shots, weights=shots)
        steps = fit.blocks[:-1]
        return cls(
            starts=tuple(map(tuple, histogram.bins[starts[steps]].tolist())),
            probabilities=tuple(fit.x[steps].tolist()),
        )

    def of_scores(self, scores: ArrayLike) -> Floats:
        """The failure probability of each shot, from its score, float (shots, levels)."""
        return self.of_bins(bins_of(scores, levels=self.levels))

    def of_bins(self, bins: ArrayLike) -> Floats:
        """The failure probability in each bin, int (n, levels), such as a histogram's."""
        bins = np.asarray(bins)
        check_bins(bins)
        if bins.shape[1] != self.levels:
            raise ValueError(f"The bins have {bins.shape[1]} levels, and the fit {self.levels}. Use one rule for both.")
        step = np.searchsorted(rank(np.array(self.starts)), rank(bins), side="right") - 1
        return np.array(self.probabilities)[np.maximum(step, 0)]


def _settled_steps(histogram: WeightedHistogram, starts: Ints) -> tuple[Ints, Floats]:
    """Those of the starts that leave each step settled, and the weight of a typical failure on each."""
    errors, squares = histogram.errors, histogram.squares()[1][:-1]
    ends = [0]
    for end in [*starts[1:].tolist(), len(errors)]:
        if errors[ends[-1] : end].sum() ** 2 >= SETTLED_ERRORS * squares[ends[-1] : end].sum() > 0:
            ends.append(end)
    if len(ends) == 1:
        raise ValueError(
            f"The weighted shots have {histogram.effective_errors:.1f} effective errors, which leaves a failure "
            f"probability unsettled. Collect more shots."
        )
    # What is left over joins the last step.
    kept = np.array(ends[:-1])
    return kept, np.add.reduceat(squares, kept) / np.add.reduceat(errors, kept)
