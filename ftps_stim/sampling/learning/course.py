"""When a stream of weighted shots has its lessons: about each time that its length doubles.

So the effort keeps pace with the job, however long that turns out to be. What a shot's recipes have learned depends
only on the seed and on its place in the stream, so any process can work them out again. Lessons use shots of their own,
which keeps every weight unbiased.
"""

import bisect
import dataclasses
from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.sampling.learning.probe import Judge
from ftps_stim.sampling.learning.pupil import MOST_EFFORT, Pupil, effort
from ftps_stim.sampling.rare.planter import Planter, Struck
from ftps_stim.sampling.rare.recipes import Recipes
from ftps_stim.sampling.sampler import Passed

FIRST_LESSON = 256
_LESSONS = [FIRST_LESSON, 2**10, 2**12, *(2**power for power in range(14, 64))]
"""The places that have a lesson before them. The first are further apart, since any lesson takes some time."""

_REMEMBERED = 3


class Course:
    """One judge's recipes, all along one stream."""

    def __init__(self, planter: Planter, judge: Judge, entropy: Sequence[int]) -> None:
        self._planter, self._judge, self._entropy = planter, judge, entropy
        self._start()

    def _start(self) -> None:
        self._pupil = Pupil(self._planter, self._judge, np.random.default_rng(self._entropy))
        self._stages = {0: (self._pupil.recipes, self._pupil.missed)}

    def at(self, place: int) -> tuple[Recipes, Floats]:
        """The recipes for a place in the stream, and what the checks say of them."""
        wanted = bisect.bisect(_LESSONS, place)
        if wanted < min(self._stages):
            self._start()
        try:
            for stage in range(max(self._stages), wanted):
                self._pupil.learn(*_LESSONS[stage : stage + 2])
                self._stages[stage + 1] = self._pupil.recipes, self._pupil.missed
                self._stages.pop(stage + 1 - _REMEMBERED, None)
        except BaseException:
            # Half a lesson has used up random numbers.
            self._start()
            raise
        return self._stages[wanted]

    def sample(self, rng: np.random.Generator, shots: int, place: int) -> Passed:
        """A batch that starts at a place."""
        return self._planter.outcomes(rng, self.strike(rng, shots, place))

    def strike(self, rng: np.random.Generator, shots: int, place: int) -> Struck:
        """The faults of such a batch.

        Later shots know more, so each counts in proportion to the effort of its lesson. Those before the first are
        unchecked, and count for next to nothing.
        """
        recipes, missed = self.at(place)
        struck = self._planter.strike(rng, shots, recipes)
        known = [FIRST_LESSON / 16, *_LESSONS][bisect.bisect(_LESSONS, place)]
        return struck._replace(
            weights=dataclasses.replace(struck.weights, credit=effort(known) / MOST_EFFORT, missed=missed)
        )
