"""How much each kind of shot matters to a curve that is read at every depth.

An error rate of 1e-15 is wanted as precisely as one of 1e-5. So a failure is worth 1 over the rate of the failures that
are kept with it, summed over a ladder of cutoffs. A doubtful success is worth something too, since it fixes which
cutoff gives a discard rate.
"""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.sampling.learning.probe import Judged
from ftps_stim.sampling.rare.draws import normalised

_DISCARDS = 1 / (1 + np.exp(np.concatenate([np.arange(-4.5, 10, 0.5), np.arange(10, 60, 2)])))
"""The ladder, from 99% down. It is closest where people cut."""

_UNCUT = 0.15  # of the interest, for the error rate with nothing discarded
_SUCCESSES = 0.3  # a discard rate's interest, against its error rate's
_ANY = 0.02  # the worth of a success that every cutoff keeps
_BEYOND = 10  # a cutoff at which no failure has been seen is taken to have this many times fewer than the last


class Stakes:
    """What is known of the curve so far.

    Attributes:
        cutoffs: The last cell that each keeps, rising. The last cutoff keeps all.
        rates: The chance of a failure that each keeps.
    """

    def __init__(self, shots: Floats, failures: Floats) -> None:
        """Takes the chance of each cell, and of a failure in it."""
        beyond = np.append(np.cumsum(shots[:0:-1])[::-1], 0) / (shots.sum() or 1)
        discards = _DISCARDS[min(0.01, max(failures.sum() / 3, beyond[beyond > 0].min(initial=1e-3))) < _DISCARDS]
        # Discard rates that fall within one tie share a cutoff, and some of their interest.
        cutoffs, firsts, sharing = np.unique(np.searchsorted(-beyond, -discards), return_index=True, return_counts=True)
        self.cutoffs: Ints = np.append(cutoffs, len(shots) - 1)
        discards = discards[firsts + sharing - 1]
        interest = np.append((1 - _UNCUT) * normalised(np.sqrt(sharing)), _UNCUT)
        rates = np.cumsum(failures)[self.cutoffs]
        self.rates: Floats = np.maximum(rates, max(rates[rates > 0].min(initial=discards[-1]) / _BEYOND, 1e-150))
        self._if_wrong: Floats = np.cumsum((interest / self.rates)[::-1])[::-1]
        fixing = _SUCCESSES * interest[:-1] / np.maximum(discards, beyond[self.cutoffs[:-1]])
        self._if_right: Floats = np.cumsum(np.append(_ANY, fixing))

    def rungs(self, cells: Ints) -> Ints:
        """The first cutoff that keeps each cell."""
        return np.searchsorted(self.cutoffs, cells)

    def rates_at(self, cells: Ints) -> Floats:
        """The chance of a failure that is kept with each cell."""
        return self.rates[self.rungs(cells)]

    def doubts(self, cells: Ints) -> Floats:
        """The worth of a success in each cell. It rises as fewer shots are that doubtful."""
        return self._if_right[self.rungs(cells)]

    def worth(self, shots: Judged) -> Floats:
        rungs = self.rungs(shots.cells)
        return self._if_right[rungs] + shots.failed * self._if_wrong[rungs]

    def merits(self, shots: Judged) -> Floats:
        """About the share that each has of all that matters."""
        return shots.masses * self.worth(shots)
