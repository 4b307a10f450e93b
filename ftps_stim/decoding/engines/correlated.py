"""The correlated gap: match once, lighten the edges that share errors with those used, and take the exact gap."""

from ftps_stim.arrays import Words
from ftps_stim.decoding.engines.reweighting import Changes, Reweighting, reweighting_engine
from ftps_stim.decoding.engines.solver import ClassSolver, Weighed, rounded
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph


class CorrelatedSolver(ClassSolver):
    """Weighs every class of a shot on one frozen, reweighted graph."""

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, *, merge: bool) -> None:
        weights, unit = rounded(forcing, graph.weights(merge=merge))
        super().__init__(graph, forcing, weights, reweighting_engine, unit=unit)
        correlations = Correlations.of(graph, graph.weights(merge=True))
        self._reweighting = Reweighting(graph, correlations, weights, unit)
        self._chunk = min(self._chunk, self._reweighting.chunk)

    def _changes(self, residual: Words) -> Changes:
        return self._reweighting.correlated(residual)

    def _weigh(self, residual: Words, first_shot: int) -> Weighed:
        return self._gather(self._pattern_weights(residual, self._changes(residual)), residual, first_shot)
