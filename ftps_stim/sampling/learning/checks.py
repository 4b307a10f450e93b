"""What share of each cutoff's failures a run of weighted shots is likely to miss.

A run cannot tell from its own weights. But whoever comes by a failure in another way can work out the weight that it
would have had. If that is more than a small part of the whole run's sum, the run will seldom have met its like.
"""

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.sampling.learning.probe import Judged
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.rare.draws import ratio
from ftps_stim.sampling.rare.units import Units

MOST_MISSED = 0.25
"""An estimate is unsettled if either check says that it misses more. Up to that, its interval makes room."""

_HEAVY = 0.1  # of a run's summed failures


def out_of_reach(weights: Floats, shots: float, rates: Floats) -> Floats:
    """From 0 to 1: whether failures with these weights are too heavy for so many shots, at these error rates."""
    with np.errstate(over="ignore"):
        return 1 / (1 + (_HEAVY * shots * rates / np.maximum(weights, 1e-150)) ** 2)


def by_search(found: Judged, weights: Floats, stakes: Stakes, shots: float) -> Floats:
    """(cutoffs,) from failures that the search has just found, whose masses are their probabilities.

    A search that still finds weight at a loose cutoff has not yet looked at what lies behind it. So each cutoff has at
    least the mean share of those that keep more.
    """
    unseen = out_of_reach(weights[:, None], shots, stakes.rates) * (found.cells[:, None] <= stakes.cutoffs)
    missed = (found.masses[:, None] * unseen).sum(axis=0)
    shares: Floats = missed / (missed + stakes.rates)
    return np.maximum(shares, np.cumsum(shares[::-1])[::-1] / np.arange(len(shares), 0, -1))


def by_walkers(visited: Judged, weights: Floats, stakes: Stakes, shots: float) -> Floats:
    """(cutoffs,) from where the walkers have been. It is 1 for a cutoff that keeps none of those failures.

    Few walkers are just at any one cutoff, so those at stricter ones get more of a vote than their due.
    """
    rates = stakes.rates_at(visited.cells)
    votes = (visited.cells[:, None] <= stakes.cutoffs) * (visited.masses / np.sqrt(rates))[:, None]
    return 1 - ratio((votes * (1 - out_of_reach(weights, shots, rates))[:, None]).sum(axis=0), votes.sum(axis=0))


def by_unlisted_groups(visited: Judged, stakes: Stakes, units: Units) -> Floats:
    """(cutoffs,) from the groups that are no units, and that neither method sees. They may fail as the rest do."""
    hits = visited.units.items
    has_group = visited.units.sums((units.first_group <= hits) & (hits < units.first_site)) > 0
    kept = (visited.cells[:, None] <= stakes.cutoffs) * visited.masses[:, None]
    return units.groups.unlisted * ratio(kept[has_group].sum(axis=0), kept.sum(axis=0))
