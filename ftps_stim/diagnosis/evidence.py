"""A weighted job that keeps the faults and the verdict of every shot."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ftps_stim.analysis.curve import Curve
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.collection.histogram import cells_of
from ftps_stim.collection.running.experiment import CompiledExperiment, Experiment
from ftps_stim.collection.running.progress import Progress
from ftps_stim.collection.running.schedule import Plan
from ftps_stim.collection.running.tasks import CheckedTask
from ftps_stim.collection.statistics import Statistics, total
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists
from ftps_stim.rules.cutoff import Cutoff, rank
from ftps_stim.rules.scorer import Scorer, Verdict
from ftps_stim.sampling.learning.course import Course
from ftps_stim.sampling.rare.draws import Hits, find, poisson
from ftps_stim.sampling.rare.planter import Planter, Struck
from ftps_stim.sampling.sampler import Passed, Weights

_MOST_BYTES, _SHOT_BYTES, _FAULT_BYTES = 2**31, 26, 4
_SURE, _TRIAL_SHOTS = 1 - 1e-6, 64


@dataclasses.dataclass(frozen=True, eq=False)
class Shots:
    """Weighted shots that pass the post-selected detectors.

    Attributes:
        faults: The distinct errors of each, and then its erasures, as `Origins` numbers them.
        cells: Of the rule's score.
        is_lost: Whether a post-selected observable discards it.
    """

    faults: Lists
    weights: Floats
    cells: Ints
    failed: Bools
    is_lost: Bools

    @classmethod
    def joined(cls, pieces: Sequence["Shots"]) -> "Shots":
        faults, *columns = zip(*(vars(one).values() for one in pieces), strict=True)
        lists = Lists.joined(*faults)
        return cls(Lists(lists.starts, lists.items.astype(np.int64)), *map(np.concatenate, columns))

    def take(self, chosen: Ints) -> "Shots":
        faults, *columns = vars(self).values()
        return Shots(faults.take(chosen), *(column[chosen] for column in columns))

    def kept(self, cutoff: Cutoff) -> Floats:
        """The chance that each is kept."""
        tied = rank(np.array([cutoff.bins]))
        return np.asarray(((self.cells < tied) + cutoff.share * (self.cells == tied)) * ~self.is_lost)


def as_matrix(sets: Lists, width: int) -> Any:
    """Sparse, with a 1 for each item of each set."""
    from scipy import sparse

    return sparse.csr_array((np.ones(len(sets.items)), sets.items, sets.starts), (len(sets), width), copy=True)


class Witness(CompiledExperiment):
    """Samples and judges as a job does, under one rule.

    Attributes:
        batches: All the shots that it has counted.
    """

    def __init__(self, experiment: Experiment, scorer: Scorer | None) -> None:
        super().__init__(experiment, scorer)
        planter = self.sampler("rare")
        assert isinstance(planter, Planter)
        self.planter, self._background = planter, planter.units.background
        self._first_erasure = len(self._background.errors)
        self.batches: list[Shots] = []

    @property
    def shots(self) -> int:
        return sum(len(one.weights) for one in self.batches)

    def run(self, task: CheckedTask, keep: float | None) -> Statistics:
        """The job's statistics. It stops as soon as the post-selected detectors surely leave less than `keep`."""
        self._check_room(task.options.shots)
        plan, counted = Plan(task, self, {}), list[Statistics]()
        with contextlib.closing(Progress([plan], visible=task.options.progress)) as progress:
            while plan.has_batches:
                (batch,) = taken = plan.take(seconds=0, share=0)
                counted = [total([*counted, *plan.accept(taken, [batch.counted_by(self)])])]
                if keep is not None and len(self.batches).bit_count() == 1:
                    _check_keep(counted[0], keep)
                progress.update()
        return task.label(counted[0])

    def noise(self, rng: np.random.Generator, shots: int) -> tuple[Lists, Floats]:
        """The faults and weights of ordinary shots. The weights leave out the chance of passing any T gates."""
        background = self._background
        watched, weights, _ = background.passing(rng, shots)
        free = poisson(rng, background.free_rates, shots)
        errors = Hits.joined(
            Hits(watched.shots, background.watched_places[watched.faults]),
            Hits(free.shots, background.free_places[free.faults]),
        )
        return self._distinct(errors, poisson(rng, background.site_rates, shots), shots), weights

    def judged(self, rng: np.random.Generator, faults: Lists, weights: Floats | float = 1.0) -> Shots:
        """Shots with just these faults, which are not counted. Their weights gain the chance of passing any T gates."""
        hits, none = Hits.of(faults), np.zeros(len(faults))
        places = find(self._background.watched_places, hits.faults)
        chances = self._background.chances(Hits(hits.shots[places >= 0], places[places >= 0]), len(faults))
        each = Weights(values=weights * chances, ordinary=none > 0, dither=none)
        struck = Struck(hits.between(0, self._first_erasure), hits.between(self._first_erasure, 2**62), each)
        passed = self.planter.outcomes(rng, struck)
        return self._shots(faults, passed, super()._verdicts(self.scorer, passed, rng))

    def _distinct(self, errors: Hits, sites: Hits, shots: int) -> Lists:
        """An error that hits twice is undone, and an erasure is not."""
        odd = odd_items(*errors, shots)
        rows, erased = np.divmod(np.unique(sites.shots << 32 | sites.faults), 1 << 32)
        return odd.adding(rows, erased + self._first_erasure) if len(rows) else odd

    def _planted(self, course: Course, rng: np.random.Generator, shots: int, start: int) -> Passed:
        struck = course.strike(rng, shots, start)
        self._faults = self._distinct(struck.errors, struck.sites, shots)
        return self.planter.outcomes(rng, struck)

    def _verdicts(self, scorer: Scorer, passed: Passed, rng: np.random.Generator) -> dict[str, Verdict]:
        verdicts, faults = super()._verdicts(scorer, passed, rng), self._faults.take(passed.places)
        self.batches.append(self._shots(Lists(faults.starts, faults.items.astype(np.int32)), passed, verdicts))
        return verdicts

    def _shots(self, faults: Lists, passed: Passed, verdicts: dict[str, Verdict]) -> Shots:
        ((verdict,), weights) = verdicts.values(), passed.weights
        assert weights is not None
        cells, failed, _ = cells_of(verdict.scores, verdict.wrong.any(axis=1))
        is_lost = np.asarray(verdict.wrong[:, list(self.postselection.observables)].any(axis=1))
        return Shots(faults, weights.values[: len(cells)] * weights.credit, cells, failed, is_lost)

    def _check_room(self, shots: int) -> None:
        struck = self.planter.strike(np.random.default_rng(0), _TRIAL_SHOTS)
        sizes = self._distinct(struck.errors, struck.sites, _TRIAL_SHOTS).sizes
        if shots > (most := _MOST_BYTES / (_SHOT_BYTES + _FAULT_BYTES * sizes.mean())):
            raise ValueError(
                f"The faults of {shots:,} shots would take over {_MOST_BYTES >> 30} GB of memory. "
                f"Take at most {int(float(f'{0.9 * most:.2g}')):,} shots of this circuit."
            )


def _check_keep(statistics: Statistics, keep: float) -> None:
    curve = Curve.of(statistics)
    if keep > curve.keep_interval(1, _SURE)[1]:
        raise ValueError(
            f"The discard rate {1 - keep:.6g} is less than hard post-selection alone discards, which is about "
            f"{1 - curve.largest_keep:.3g}. The rate counts both kinds: give a higher one, or 0 for no cutoff."
        )
