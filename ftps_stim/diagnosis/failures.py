"""The kept failures of a run, and their faults, averaged over the noise that has no part in the failure.

A large circuit has dozens of faults in every shot, whose scatter hides the few that make it fail. So a failure is
moved by a Markov chain that draws some of its free faults afresh, and accepts the result if that is a kept failure too.
Weighted failures are as fair a sample after such a move as before it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.diagnosis.evidence import Shots, Witness, as_matrix
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.model.events import Lists
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.sampling.rare.draws import Hits, normalised, poisson, resample

_STEPS, _SETTLING, _STRIDE = 256, 32, 4
_STEPS_A_SHOT, _MOST_WALKERS = 2, 4096
_CROWDED = 3  # free faults in a shot, below which they hide little
_REDRAWN = 1 / 4, 1 / 8, 1 / 8, 1 / 16  # in turn. The best share is about 1 over the faults that a failure needs.


def kept_failures(batches: Sequence[Shots], cutoff: Cutoff) -> Shots:
    return Shots.joined([one.take(np.flatnonzero(one.weights * one.kept(cutoff) * one.failed)) for one in batches])


def averaged(rng: np.random.Generator, witness: Witness, origins: Origins, cutoff: Cutoff) -> tuple[Any, Floats]:
    """Sparse (failures, faults): the share of the time that each failure holds each fault. Then their weights.

    Nothing is moved where the walkers that the run affords would be fewer than its effective errors.
    """
    failures, count = kept_failures(witness.batches, cutoff), len(origins.chances)
    weights = failures.weights * failures.kept(cutoff)
    walkers = min(_STEPS_A_SHOT * witness.shots // _STEPS, _MOST_WALKERS)
    if origins.chances @ origins.is_free < _CROWDED or walkers * np.sum(normalised(weights) ** 2) < 1:
        return as_matrix(failures.faults, count), weights

    starts = resample(rng, weights, walkers)
    faults, kept = failures.faults.take(starts), failures.kept(cutoff)[starts]
    # The walkers from one failure count as one, since they may never forget it.
    _, families, sizes = np.unique(starts, return_inverse=True, return_counts=True)
    by_family = as_matrix(Lists.grouped(families, np.arange(walkers), 0), walkers)
    visits: Any = 0
    counted = range(_SETTLING, _STEPS, _STRIDE)
    for step in range(_STEPS):
        tried = witness.judged(rng, _redrawn(rng, faults, origins, _REDRAWN[step % len(_REDRAWN)]))
        moves = rng.random(walkers) * kept < tried.kept(cutoff) * tried.failed
        faults = Lists.joined(faults, tried.faults).take(np.arange(walkers) + walkers * moves)
        kept = np.where(moves, tried.kept(cutoff), kept)
        if step in counted:
            visits += by_family @ as_matrix(faults, count)
    return (visits * (1 / sizes / len(counted))[:, None]).tocsr(), sizes.astype(np.float64)


def _redrawn(rng: np.random.Generator, faults: Lists, origins: Origins, share: float) -> Lists:
    """Each free fault, there or not, has this chance of being drawn afresh."""
    chances, there = origins.chances, Hits.of(faults)
    leaves = rng.random(len(faults.items)) < (share * (1 - chances) * origins.is_free)[faults.items]
    drawn = poisson(rng, -np.log1p(-share * chances * origins.is_free), len(faults))
    new = np.setdiff1d(drawn.shots << 32 | drawn.faults, there.shots << 32 | there.faults)
    return faults.keeping(~leaves).adding(*np.divmod(new, 1 << 32))
