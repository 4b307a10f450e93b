"""A rule as the judge that a sampler learns from."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Bools, Bytes, Ints
from ftps_stim.collection.histogram import bin_shape, cells_of
from ftps_stim.rules.scorer import Scorer


class RuleJudge:
    """One of a scorer's rules. A shot that a `postselected` observable discards is no failure.

    Attributes:
        scorer: With that rule alone.
    """

    def __init__(self, scorer: Scorer, name: str, postselected: Sequence[int] = ()) -> None:
        (rule,) = (rule for rule in scorer.rules if rule.name == name)
        self.scorer, self._postselected = copy.copy(scorer), list(postselected)
        self.scorer.rules = (rule,)
        self.cells = math.prod(bin_shape(rule.levels))

    def __call__(self, events: Bytes, observables: Bytes, rng: np.random.Generator) -> tuple[Ints, Bools]:
        (verdict,) = self.scorer.judge(events, observables, bit_packed=True, rng=rng).values()
        failed = verdict.wrong.any(axis=1) & ~verdict.wrong[:, self._postselected].any(axis=1)
        return cells_of(verdict.scores, failed)[:2]
