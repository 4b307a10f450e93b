"""An error rate in which no heavy weight counts, since a Markov chain says how much the heavy failures add."""

import dataclasses

import numpy as np
import stim

import ftps_stim as ft
from ftps_stim.arrays import Bools, Bytes, Ints
from ftps_stim.collection.judges import RuleJudge
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.sampling.learning.probe import Judged, Probe
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.learning.walkers import Walkers
from ftps_stim.sampling.rare.planter import Planter

_BATCH = 10_000
_CAPPED = 0.99  # the quantile of the failures' weights


@dataclasses.dataclass
class _Kept:
    """A judge for whom only the failures up to a cutoff count, and all alike."""

    judge: RuleJudge
    cutoff: int
    cells: int = 2

    def __call__(self, events: Bytes, observables: Bytes, rng: np.random.Generator) -> tuple[Ints, Bools]:
        cells, failed = self.judge(events, observables, rng)
        return 0 * cells, failed & (cells <= self.cutoff)


def bridged(circuit: stim.Circuit, rule: str, discard: float, *, shots: int, steps: int, seed: int) -> float:
    """For any cap c: the mean of min(weight, c) over weighted shots that fail, over the chain's of min(1, c / weight).

    Both terms are bounded. The shots learn nothing. The chain mixes slowly, so the result tends to be low.
    """
    planter, rng = Planter(ErrorModel.of(circuit), approximate=False), np.random.default_rng(seed)
    units, recipes, judge = planter.units, planter.recipes.only_first(), RuleJudge(ft.Scorer(circuit, rule), rule)
    chances, found, batches = np.zeros(judge.cells), [], -(-shots // _BATCH)
    for _ in range(batches):
        batch = units.shots(rng, _BATCH).adding(*recipes.plant(rng, _BATCH)[0])
        judged = Probe(units, judge, rng)(batch) * recipes.weights(batch)
        chances += np.bincount(judged.cells, judged.masses, judge.cells)
        found.append(judged.failures)
    kept = np.cumsum(chances) / chances.sum()
    cutoff = int(np.abs(kept - (1 - discard)).argmin())
    failures = Judged.joined(*found)
    failures = failures.where(failures.cells <= cutoff)

    cap = np.quantile(failures.masses, _CAPPED)
    starts = dataclasses.replace(failures, cells=0 * failures.cells)
    walkers = Walkers(Probe(units, _Kept(judge, cutoff), rng))
    visited, _ = walkers.run(starts, Stakes(np.array([0.5, 0.5]), np.array([0.1, 0.1])), steps)
    light = np.minimum(failures.masses, cap).sum() / (batches * _BATCH)
    return float(light / np.minimum(1, cap / recipes.weights(visited.units)).mean() / kept[cutoff])
