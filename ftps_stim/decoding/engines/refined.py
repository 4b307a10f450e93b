"""The odds of each class under correlated noise: from the correlated gap, refined where that leaves doubt."""

import numpy as np

from ftps_stim.arrays import Bools, Words
from ftps_stim.decoding.engines.beliefs import Beliefs
from ftps_stim.decoding.engines.cuts import Cut, Star
from ftps_stim.decoding.engines.margins import margins
from ftps_stim.decoding.engines.odds import UNIT, OddsSolver
from ftps_stim.decoding.engines.reweighting import Changes, Reweighting, reweighting_engine
from ftps_stim.decoding.engines.solver import Weighed
from ftps_stim.decoding.engines.sparse import Matchers
from ftps_stim.decoding.engines.true_weights import TrueWeights
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph

# A heavier class has more corrections near its lightest, the more so the noisier the graph, so a refined gap overstates
# the odds. It is scaled by the first number less the mean summed odds at a detector, but by at least the second. Both
# come from counted failures. Statistics and policies know the rule by name only, so others would need another name.
_QUIET_SCALE, _LEAST_SCALE = 0.95, 0.7


class RefinedSolver(OddsSolver):
    """Refines the shots in which some component's correlated gap is below `limit` nats."""

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, visible: Bools, limit: float) -> None:
        super().__init__(graph, forcing, visible, reweighting_engine)
        signed = np.copysign(self._weights * UNIT, graph.weights(merge=True))
        correlations = Correlations.of(graph, signed, apart=self._to_come)
        self._limit, self._reweighting = limit / UNIT, Reweighting(graph, correlations, self._weights, UNIT)
        ends = graph.ends != BOUNDARY
        noise = (np.exp(-self._weights * UNIT) * ends.T).sum() / max(1, len(np.unique(graph.ends[ends])))
        self._scale = max(_QUIET_SCALE - noise, _LEAST_SCALE)
        self._beliefs = Beliefs(graph, correlations)
        self._true_weights = TrueWeights(graph, correlations, self._reweighting)
        self._chunk = min(self._chunk, self._reweighting.chunk)
        # A pattern's correction can be read only where every switch is a side.
        self._matchers = {
            index: Matchers(part.nodes, part.ends, self._weights[part.edges], part.sides)
            for group, is_listed in zip(self._groups, self._listed, strict=True)
            for index in group.members
            if is_listed and (part := forcing.components[index]).sides == len(part.switch_masks)
        }

    def _whole(self, part: Component) -> Cut:
        return Star.of(self._forcing, part, joined=True) or Cut(part)

    def _changes(self, residual: Words) -> Changes:
        """Only ties ask for these, and any limit above zero has refined them."""
        if not self._limit:
            return self._reweighting.correlated(residual)
        return self._beliefs(residual, self._reweighting.erased(residual))

    def _weigh(self, residual: Words, first_shot: int) -> Weighed:
        found = self._pattern_weights(residual, self._reweighting.correlated(residual))
        weighed, doubtful = self._gather(found, residual, first_shot), np.zeros(len(residual), dtype=np.bool_)
        for part, choices in zip(self._forcing.components, weighed, strict=True):
            # An undetectable fault's weight is its exact odds already.
            if len(part.detectors) and part.patterns > 1:
                if len(choices) > 1:
                    doubtful |= np.abs(margins([choices], np.minimum)).min(axis=0) < self._limit
                else:
                    lightest, second = np.partition(choices[0].weights, 1, axis=0)[:2]
                    doubtful |= second - lightest < self._limit
        if doubtful.any():
            refined = self._refine(residual[doubtful])
            for part, choices, better in zip(self._forcing.components, weighed, refined, strict=True):
                for old, new in zip(choices, better, strict=True) if len(part.detectors) else []:
                    old.weights[:, doubtful] = self._scale * new.weights
        return weighed

    def _refine(self, residual: Words) -> Weighed:
        """The mean of two estimates that err differently: the gap on the beliefs, and that of the true weights."""
        believed = self._changes(residual)
        found = self._gather(self._pattern_weights(residual, believed), residual, 0)
        weightings = believed, self._reweighting.correlated(residual)
        for index, matchers in self._matchers.items():
            weights, shots = found[index][0].weights.T, np.arange(len(residual))
            # Only the two lightest patterns are weighed again. The rest keep their distance from the second.
            two = np.argsort(weights, axis=1, kind="stable").T[:2].copy()
            true = self._true_weights(self._forcing.components[index], matchers, residual, two, weightings)
            lightest, second = (weights[shots, two] + true) / 2
            with np.errstate(invalid="ignore"):
                weights += np.nan_to_num(second - weights[shots, two[1]])[:, None]
            weights[shots, two[0]] = lightest
        return found
