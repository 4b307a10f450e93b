"""The odds of each class under correlated noise: from the correlated gap, refined where that leaves doubt."""

import numpy as np

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.decoding.engines.beliefs import Beliefs
from ftps_stim.decoding.engines.odds import UNIT, OddsSolver
from ftps_stim.decoding.engines.reweighting import Reweighting, reweighting_engine
from ftps_stim.decoding.engines.sparse import Matchers
from ftps_stim.decoding.engines.true_weights import TrueWeights
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph

# A heavier class has more corrections near its lightest, so a gap overstates the odds. These factors were fitted to
# counted failures. Statistics and policies know the rule by name only, so other values would need another name.
_PLAIN_SCALE, _REFINED_SCALE = 0.95, 0.86


class RefinedSolver(OddsSolver):
    """Refines the shots in which some component's correlated gap is below `limit` nats."""

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, visible: Bools, limit: float) -> None:
        super().__init__(graph, forcing, visible, reweighting_engine)
        signed = np.copysign(self._weights * UNIT, graph.weights(merge=True))
        correlations = Correlations.of(graph, signed, apart=self._to_come)
        self._limit, self._reweighting = limit / UNIT, Reweighting(graph, forcing, correlations, self._weights, UNIT)
        self._beliefs = Beliefs(graph, correlations)
        self._true_weights = TrueWeights(graph, correlations, self._reweighting)
        self._chunk = min(self._chunk, self._reweighting.chunk)
        # A pattern's correction can be read only where every switch is a side.
        self._matchers = {
            index: Matchers(part.nodes, part.ends, self._weights[part.edges], part.sides)
            for index, part in enumerate(forcing.components)
            if part.sides == len(part.switch_masks) > 0
        }

    def _weigh(self, residual: Words, first_shot: int) -> list[Floats]:
        found = self._reweighting.pattern_weights(residual, self._reweighting.correlated(residual))
        if any(np.isinf(weights).all(axis=1).any() for weights in found):
            super()._weigh(residual, first_shot)
        doubtful = np.zeros(len(residual), dtype=np.bool_)
        for part, weights in zip(self._forcing.components, found, strict=True):
            # An undetectable fault's weight is its exact odds already.
            if len(part.detectors) and part.patterns > 1:
                lightest, second = np.partition(weights, 1, axis=1).T[:2]
                doubtful |= second - lightest < self._limit
                weights *= _PLAIN_SCALE
        if doubtful.any():
            refined = self._refine(residual[doubtful])
            for part, weights, better in zip(self._forcing.components, found, refined, strict=True):
                if len(part.detectors):
                    weights[doubtful] = _REFINED_SCALE * better
        return found

    def _refine(self, residual: Words) -> list[Floats]:
        """The mean of two estimates that err differently: the gap on the beliefs, and that of the true weights."""
        believed = self._beliefs(residual, self._reweighting.erased(residual))
        found = self._reweighting.pattern_weights(residual, believed)
        weightings = believed, self._reweighting.correlated(residual)
        for index, matchers in self._matchers.items():
            true = self._true_weights(self._forcing.components[index], matchers, residual, weightings)
            found[index] = (found[index] + true) / 2
        return found
