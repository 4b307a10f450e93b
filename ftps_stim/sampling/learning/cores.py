"""The least part of a shot that still fails."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.events import Lists
from ftps_stim.sampling.learning.probe import Judged, Probe
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.rare.draws import find

_MOST_TRIES = 100


def usual_tries(size: float) -> float:
    """About how many it takes to strip a shot of so many units."""
    return min(40, 4 + size)


def strip(probe: Probe, stakes: Stakes, shots: Judged, least_worth: Floats) -> Judged:
    """Takes units out of failing shots at random, for as long as they fail and are worth enough.

    Each try takes out a chunk, which halves when that does not work. A unit that cannot go by itself is needed.
    """
    is_needed, chunks = np.zeros(len(shots.units.items), dtype=np.bool_), shots.units.sizes / 6
    for _ in range(_MOST_TRIES):
        units, rows = shots.units, shots.units.rows()
        doubtful = units.sums(~is_needed)
        if not len(going := np.flatnonzero(doubtful)):
            break
        # The chunk is the first few of the doubtful units, in a random order.
        places = np.empty(len(rows), dtype=np.int64)
        places[np.argsort(rows + (is_needed + probe.rng.random(len(rows))) / 2)] = (
            np.arange(len(rows)) - units.starts[rows]
        )
        sizes = np.maximum(1, np.minimum(chunks, doubtful / 2)).astype(np.int64)
        is_tried = (places < sizes[rows]) & ~is_needed

        tried = probe(units.keeping(~is_tried).take(going))
        holds = tried.failed & (stakes.worth(tried) >= least_worth[going])
        is_better = np.isin(np.arange(len(shots)), going[holds])
        is_needed = (is_needed | is_tried & (sizes == 1)[rows])[~(is_tried & is_better[rows])]
        chunks = np.where(is_better, 1.3 * sizes + 0.5, sizes / 2)
        shots = shots.replacing(going[holds], tried.where(holds).with_masses(shots.masses[going[holds]]))
    return shots


def best_within(sets: Lists, keys: Ints, worth: Floats) -> Floats:
    """For each of some sets, the greatest worth among those that are the same less one unit or two."""
    order, hashes, best = np.argsort(keys), hashed(sets.items), np.zeros(len(sets))
    known, worth = keys[order], np.append(worth[order], 0)
    for size in np.unique(sets.sizes).tolist():
        rows = np.flatnonzero(sets.sizes == size)
        own = np.pad(hashes[sets.starts[rows, None] + np.arange(size)], [(0, 0), (0, 1)])
        one, other = np.triu_indices(size + 1, 1)
        best[rows] = worth[find(known, keys[rows, None] - own[:, one] - own[:, other] & 2**63 - 1)].max(axis=1)
    return best
