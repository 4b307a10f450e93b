"""The paper's policy P: keep a block whose score is below a cutoff."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Ints
from ftps_stim.rules.bins import score_bins


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cutoff:
    """Keeps every score below one bin, and a random share of the scores in it.

    Cutting between the bins in which scores are counted keeps exactly the shots that a histogram says it will. With two
    levels the first decides and the second breaks its ties, which is the paper's conditional thresholding.

    Attributes:
        bins: The tied bin, at each level of the score.
        share: The probability of keeping a score in the tied bin.
    """

    bins: tuple[int, ...]
    share: float

    def __post_init__(self) -> None:
        check_bins(np.array([self.bins]))
        if not 0 <= self.share <= 1:
            raise ValueError(f"The share {self.share} of the tied score must be from 0 to 1.")

    @property
    def scores(self) -> tuple[tuple[float, float], ...]:
        """The tied scores at each level, as (low, high): those above low, up to and including high."""
        edges = [[-math.inf, *bins.edges.tolist(), math.inf] for bins in score_bins(len(self.bins))]
        return tuple((level[tied], level[tied + 1]) for level, tied in zip(edges, self.bins, strict=True))

    @property
    def ties(self) -> str:
        """Says if the cutoff lies in an open end of the bins, where scores are not ranked. Else it is empty."""
        is_open = self.share < 1 and self.bins[0] in (1, len(score_bins(len(self.bins))[0]) - 1)
        return "The cutoff is in an end bin, whose scores are not ranked. Collect and calibrate afresh." * is_open

    def keeps(self, scores: ArrayLike, coins: ArrayLike) -> Bools:
        """Which shots to keep, from their scores, float (shots, levels), and a uniform number in [0, 1) for each.

        >>> cutoff = Cutoff(bins=tuple(bins_of([[0.5]], levels=1)[0]), share=0.25)
        >>> cutoff.keeps([[0.1], [0.5], [0.5], [0.9]], coins=[0.9, 0.2, 0.3, 0.0])
        array([ True,  True, False, False])
        """
        ranks, tied = rank(bins_of(scores, levels=len(self.bins))), rank(np.array([self.bins]))
        return np.asarray((ranks < tied) | ((ranks == tied) & (np.asarray(coins) < self.share)))


def bins_of(scores: ArrayLike, *, levels: int) -> Ints:
    """The bins, int (shots, levels), of scores, float (shots, levels)."""
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim == 1 and levels == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != levels:
        raise ValueError(f"The scores have shape {values.shape}, but this rule's must have shape (shots, {levels}).")
    if not (values >= 0).all():
        raise ValueError(f"The score {values[~(values >= 0)][0]} has no bin. A score must be zero or more.")
    return np.stack([bins.index(level) for bins, level in zip(score_bins(levels), values.T, strict=True)], axis=1)


def rank(bins: Ints) -> Ints:
    """One number for each row of bins, int (n, levels), in the order in which a policy keeps them."""
    return np.asarray(np.ravel_multi_index(tuple(bins.T), tuple(map(len, score_bins(bins.shape[1])))))


def check_bins(bins: Ints) -> None:
    """Refuses rows of bins, int (n, levels), that no score has."""
    if bins.ndim != 2 or bins.shape[1] not in (1, 2) or bins.dtype.kind not in "iu":
        raise ValueError("Bins must be whole numbers, one for each of a score's one or two levels.")
    sizes = tuple(map(len, score_bins(bins.shape[1])))
    if (outside := ((bins < 0) | (bins >= sizes)).any(axis=1)).any():
        raise ValueError(f"There is no bin {bins[outside][0].tolist()}. Bins run from 0 to below {list(sizes)}.")
