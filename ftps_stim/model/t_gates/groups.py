"""The chances of the decoder's groups, where faults invert T gates.

Two faults that invert the same gates undo each other, but as independent errors each still tosses its coins. So some
groups of those errors cannot happen. One that flipped an observable alone would cap every gap, far above the floor.
"""

import dataclasses

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import Effects
from ftps_stim.model.erasure import PROBE_TAG
from ftps_stim.model.errors import Errors
from ftps_stim.model.groups import find_groups
from ftps_stim.model.t_gates.faults import Faults
from ftps_stim.model.t_gates.forecast import Forecast


def reweighed(groups: Errors, faults: Faults, eliminated: list[int]) -> Errors:
    """Takes the groups of the independent errors, and gives each effect the greatest of three chances.

    One is from the true faults whose inversions cancel, and one from the true pairs. The last is the square of its own,
    which is there only so that every shot can still be explained.
    """
    gates = faults.gates
    closed = [*eliminated, *range(gates.first_observable, gates.first_observable + gates.count)]
    errors = faults.errors.where(np.array([PROBE_TAG not in tag for tag in faults.errors.tags], dtype=np.bool_))
    errors = errors.where(errors.touch(closed)).merged()
    errors = errors.where(errors.probabilities <= 0.5)
    undone = find_groups(errors, closed, prune=True)
    assert undone is not None

    squares = np.maximum(groups.probabilities**2, np.finfo(np.float64).tiny)
    every = Errors.joined([dataclasses.replace(groups, probabilities=squares), undone])
    keys, firsts, same = np.unique(Effects.of(every).keys, return_index=True, return_inverse=True)
    chances = _chances_by_pairs(keys, errors, Forecast(gates, eliminated))
    np.maximum.at(chances, same, every.probabilities)
    return dataclasses.replace(every.take(firsts), probabilities=chances).merged()


def _chances_by_pairs(keys: Ints, errors: Errors, forecast: Forecast) -> Floats:
    """That a pair has the effect with each key."""
    summaries, odds = forecast.summaries(Effects.of(errors)), errors.probabilities / (1 - errors.probabilities)
    pairs, outcomes = forecast.pairs(summaries, odds)
    each = (odds[pairs].prod(axis=1) * outcomes.each)[outcomes.owners]
    own = outcomes.syndromes ^ outcomes.masks
    is_known = np.isin(own, keys)
    summed = np.bincount(np.searchsorted(keys, own[is_known]), each[is_known], len(keys))
    return np.asarray(summed / (1 + summed), dtype=np.float64)
