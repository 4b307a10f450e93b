"""A rule that goes beyond the paper's."""

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.decoding.result import GapResult
from ftps_stim.rules.decodings import Decodings
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.shots import Shots


class OddsRule(Rule):
    """A rule whose soft information is ln of the odds that each prediction is right."""

    def score(self, soft_information: Floats) -> Floats:
        # If those before it are right, membrane i is with probability 1 / (1 + exp(-Q_i)). A shot needs them all.
        return -np.expm1(-self.weighted_sum(np.log1p(np.exp(-soft_information))))


class BestRule(OddsRule):
    """Scores a shot by its estimated failure probability, from sums over corrections. The same sums decode it."""

    label = "best"

    def soft_information(self, shots: Shots) -> Floats:
        return shots.log_odds()

    def _decode(self, history: Decodings) -> GapResult:
        return history.path_sum()
