"""Counts of shots by score and by signed gap, in a size that does not grow with the shots."""

# This keeps the signatures that help() prints short.
from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.rules.bins import GAP_BINS, score_bins
from ftps_stim.rules.cutoff import bins_of, rank

MAX_MEMBRANES = 4
"""Signed gaps are kept for this many membranes, the first ones, so that a full row fits one field of sinter's CSV."""

# The outermost finite bins are open-ended, and are given the width that the spacing of the centres suggests.
_GAP_WIDTHS = np.concatenate([[np.inf], np.gradient(GAP_BINS.centres[1:-1]), [np.inf]])


def bin_shape(levels: int) -> tuple[int, ...]:
    """The number of bins at each level of a score."""
    return tuple(map(len, score_bins(levels)))


def cells_of(scores: ArrayLike, failed: ArrayLike) -> tuple[Ints, Bools, int]:
    """The cell and the failure of each shot, checked, and the levels of the score."""
    values, failures = np.asarray(scores, dtype=np.float64), np.asarray(failed, dtype=np.bool_)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] not in (1, 2) or failures.shape != values.shape[:1]:
        raise ValueError(
            f"Scores of shape {values.shape} and failures of shape {failures.shape} cannot be counted. "
            f"Give one or two scores and one failure flag for each shot."
        )
    return rank(bins_of(values, levels=values.shape[1])), failures, values.shape[1]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Histogram:
    """Shots and errors by score, over the occupied bins, best first. Histograms add with `+`.

    Attributes:
        bins: int (n, levels), the bin numbers.
        shots: int (n,), the shots in each bin.
        errors: int (n,), those of them that failed.

    >>> histogram = Histogram.count([0.5, 0.0, 0.5], [True, False, False])
    >>> histogram
    <Histogram of 3 shots and 1 errors in 2 bins>
    >>> (histogram + histogram).shots, histogram.errors
    (array([2, 4]), array([0, 1]))
    """

    bins: Ints
    shots: NDArray[Any]
    errors: NDArray[Any]

    @property
    def levels(self) -> int:
        """The levels of the score: 1, or 2 for a nested rule."""
        return int(self.bins.shape[1])

    @property
    def scores(self) -> Floats:
        """float (n, levels), the centre of each bin."""
        return np.stack([bins.centres[self.bins[:, i]] for i, bins in enumerate(score_bins(self.levels))], axis=1)

    @property
    def cells(self) -> Ints:
        """int (n,), one number for each bin, rising with the score."""
        return rank(self.bins)

    @classmethod
    def count(cls, scores: ArrayLike, failed: ArrayLike) -> Histogram:
        """Counts shots from their scores, float (shots,) or (shots, levels), and failures, bool (shots,)."""
        cells, failures, levels = cells_of(scores, failed)
        return cls.of_cells(cells, 1, failures, levels=levels)

    @classmethod
    def of_cells(cls, cells: ArrayLike, shots: ArrayLike, errors: ArrayLike, *, levels: int) -> Histogram:
        """Sums shots and errors into the given cells, which may repeat."""
        shape = bin_shape(levels)
        totals = np.zeros((2, math.prod(shape)), dtype=np.int64)
        for total, counts in zip(totals, (shots, errors), strict=True):
            np.add.at(total, np.asarray(cells, dtype=np.int64), np.asarray(counts, dtype=np.int64))
        occupied = np.flatnonzero(totals[0])
        bins = np.stack(np.unravel_index(occupied, shape), axis=1)
        return cls(bins=bins, shots=totals[0, occupied], errors=totals[1, occupied])

    @classmethod
    def total(cls, parts: Sequence[Histogram]) -> Histogram:
        """The sum of one or more histograms."""
        if any(type(part) is not cls for part in parts):
            raise ValueError("Weighted shots and plain ones cannot be added. Keep them apart.")
        if len({part.levels for part in parts}) != 1:
            raise ValueError("Histograms with one and two levels have different bins. Add only those of one rule.")
        return cls.of_cells(
            np.concatenate([part.cells for part in parts]),
            np.concatenate([part.shots for part in parts]),
            np.concatenate([part.errors for part in parts]),
            levels=parts[0].levels,
        )

    def __repr__(self) -> str:
        return f"<Histogram of {self.shots.sum():,} shots and {self.errors.sum():,} errors in {len(self.bins):,} bins>"

    def __add__(self, other: Histogram) -> Histogram:
        return self.total([self, other])

    def __eq__(self, other: object) -> bool:
        return type(other) is Histogram and _same_arrays(self, other)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GapHistogram:
    """Shots by signed gap, for each membrane, over the occupied bins in rising order. Histograms add with `+`.

    Attributes:
        gaps: float (n,), the centre of each bin in nats; negative where the decoder was wrong; may be infinite.
        widths: float (n,), the width of each bin in nats, by which a count is divided to give a density.
        counts: int (membranes, n).

    >>> GapHistogram.count([[-1.0, 2.0], [3.0, 2.0]])
    <GapHistogram of shape (2, 3): 2 shots, gaps from -1.01 to 3.04 nats>
    """

    gaps: Floats
    widths: Floats
    counts: Ints

    @classmethod
    def count(cls, signed_gaps: ArrayLike) -> GapHistogram:
        """Counts signed gaps, float (shots, membranes), of the first `MAX_MEMBRANES` membranes."""
        columns = np.asarray(signed_gaps, dtype=np.float64).T[:MAX_MEMBRANES]
        counts = [np.bincount(GAP_BINS.index(column), minlength=len(GAP_BINS)) for column in columns]
        return cls.of_bins(np.array(counts, dtype=np.int64).reshape(len(columns), len(GAP_BINS)))

    @classmethod
    def of_bins(cls, counts: Ints) -> GapHistogram:
        """The histogram with the given counts, int (membranes, bins), in every one of the fixed bins."""
        occupied = np.flatnonzero(counts.any(axis=0))
        return cls(gaps=GAP_BINS.centres[occupied], widths=_GAP_WIDTHS[occupied], counts=counts[:, occupied])

    @classmethod
    def total(cls, parts: Sequence[GapHistogram]) -> GapHistogram:
        """The sum of one or more histograms."""
        if len({len(part.counts) for part in parts}) != 1:
            raise ValueError("These histograms have different numbers of membranes. Add only those of one circuit.")
        gaps, first, place = np.unique(
            np.concatenate([part.gaps for part in parts]), return_index=True, return_inverse=True
        )
        counts = np.zeros((len(parts[0].counts), len(gaps)), dtype=np.int64)
        for total, added in zip(counts, np.concatenate([part.counts for part in parts], axis=1), strict=True):
            np.add.at(total, place, added)
        return cls(gaps=gaps, widths=np.concatenate([part.widths for part in parts])[first], counts=counts)

    def __repr__(self) -> str:
        spread = f", gaps from {self.gaps[0]:.3g} to {self.gaps[-1]:.3g} nats" if len(self.gaps) else ""
        return f"<GapHistogram of shape {self.counts.shape}: {self.counts[:1].sum():,} shots{spread}>"

    def __add__(self, other: GapHistogram) -> GapHistogram:
        return GapHistogram.total([self, other])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GapHistogram) and _same_arrays(self, other)


def _same_arrays(first: object, second: object) -> bool:
    return all(np.array_equal(array, vars(second)[name]) for name, array in vars(first).items())
