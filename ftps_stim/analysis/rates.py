"""The failure rates of groups of bins, from plain shots or weighted ones."""

import dataclasses

import numpy as np

from ftps_stim.analysis.scatter import SETTLED_ERRORS
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.collection.histogram import Histogram
from ftps_stim.collection.weighted import WeightedHistogram


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Rates:
    """The `errors` among `shots` in each group. For weighted shots, these are the counts that would be as precise."""

    shots: Floats
    errors: Floats
    settled: Bools

    @classmethod
    def of(cls, histogram: Histogram, groups: Ints, count: int) -> "Rates":
        """Takes the group of each bin, from 0 to `count - 1`."""
        shots, errors = (np.bincount(groups, column, count) for column in (histogram.shots, histogram.errors))
        if not isinstance(histogram, WeightedHistogram):
            return cls(shots=shots.astype(float), errors=errors.astype(float), settled=np.ones(count, dtype=np.bool_))
        successes, failures = (np.bincount(groups, squares[:-1], count) for squares in histogram.squares())
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = errors / shots
            matched = rate * (1 - rate) * shots**2 / ((1 - rate) ** 2 * failures + rate**2 * successes)
            counts = np.nan_to_num(np.where((rate > 0) & (rate < 1), matched, shots**2 / (successes + failures)))
            settled = errors**2 / failures >= SETTLED_ERRORS
        return cls(shots=counts, errors=np.nan_to_num(rate) * counts, settled=settled)

    def __getitem__(self, chosen: Bools) -> "Rates":
        return Rates(shots=self.shots[chosen], errors=self.errors[chosen], settled=self.settled[chosen])
