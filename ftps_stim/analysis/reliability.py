"""How often shots fail, beside the probability that was predicted for them."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.rates import Rates
from ftps_stim.arrays import Floats
from ftps_stim.collection.histogram import Histogram
from ftps_stim.collection.weighted import WeightedHistogram

_GROUPS_PER_DECADE = 4
_FEWEST_EXPECTED_ERRORS = 5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Reliability:
    """Shots in groups of rising predicted failure probability.

    Attributes:
        predicted: The mean prediction in each group.
        rates: The shots and errors in each.
    """

    predicted: Floats
    rates: Rates

    @classmethod
    def of(cls, histogram: Histogram, predicted: ArrayLike) -> "Reliability":
        """Groups fresh shots, given the failure probability predicted for each bin of their histogram.

        A group grows until it expects a few errors. The groups never depend on the errors seen, which would bias them.
        Weighted shots show errors where few are expected, so their groups do not grow.
        """
        chances = np.asarray(predicted, dtype=np.float64)
        if chances.shape != histogram.shots.shape or not np.all((chances >= 0) & (chances <= 1)):
            raise ValueError("The predictions must be one probability, from 0 to 1, for each bin of the histogram.")
        _, step = np.unique(np.floor(np.log10(np.maximum(chances, 1e-300)) * _GROUPS_PER_DECADE), return_inverse=True)
        expected, opens, held = np.bincount(step, histogram.shots * chances), [], np.inf
        for more in expected:
            is_full = held >= _FEWEST_EXPECTED_ERRORS or isinstance(histogram, WeightedHistogram)
            opens.append(bool(is_full))
            held = more if is_full else held + more
        groups, count = (np.cumsum(opens, dtype=np.int64) - 1)[step], sum(opens)
        means = np.bincount(groups, histogram.shots * chances) / np.bincount(groups, histogram.shots)
        return cls(predicted=means, rates=Rates.of(histogram, groups, count))
