"""The weight of each edge, given what a shot says of the edges that it shares errors with."""

import numpy as np

from ftps_stim.arrays import Ints, Words
from ftps_stim.decoding.engines.odds import UNIT
from ftps_stim.decoding.engines.reweighting import Changes
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.decoding.kernels.workspace import NEVER, aligned
from ftps_stim.model import events
from ftps_stim.model.events import Lists

# Statistics and policies know the correlated rule by name only, so another number here would need another name.
_SWEEPS = 2
# Enough shots at once to fill the processor's vectors, and few enough to stay in its cache.
_LANES = 64


class Beliefs:
    """Belief propagation on the undecomposed model, with the graph's edges standing between errors and detectors."""

    def __init__(self, graph: SyndromeGraph, correlations: Correlations) -> None:
        ends = np.flatnonzero(graph.ends.ravel() != BOUNDARY)
        self._ends = Lists.grouped(graph.ends.ravel()[ends], ends, graph.num_detectors)
        self._errors = correlations.edges
        self._error_odds, self._alone = (
            (p / (1 - p)).astype(np.float32) for p in (correlations.probabilities, correlations.alone())
        )
        # An edge that can happen must not round to one that cannot.
        self._alone[correlations.totals > 0] += np.float32(1e-30)
        self._widest = max(int(np.diff(each.starts).max(initial=0)) for each in (self._ends, self._errors))

    def __call__(self, residual: Words, erased: Lists) -> Changes:
        from ftps_stim.decoding.kernels.beliefs import propagate

        shots, count = len(residual), len(self._alone)
        fired, free = events.unpack(residual, len(self._ends)), erased.dense(count)
        graph = *self._ends.arrays, *self._errors.arrays, self._error_odds
        found = np.empty((shots, count), dtype=np.float32)
        heights = len(self._ends), count, count, 2 * count, len(self._errors.items), 2 * self._widest + 1
        for start in range(0, shots, _LANES):
            group = slice(start, start + _LANES)
            if not start or shots - start < _LANES:
                flags, alone, odds, heard, said, work = (aligned(n, len(found[group]), np.float32) for n in heights)
            flags[:], alone[:], heard[:], said[:] = fired[group].T, self._alone[:, None], 1, 0
            if len(erased.items):
                alone[free[group].T] = 1
            odds[:] = alone
            propagate(_SWEEPS, *graph, flags, alone, odds, heard, said, work)
            found[group] = odds.T
        with np.errstate(divide="ignore"):
            weights = np.clip(np.log(found) / np.float32(-UNIT), 0, NEVER).astype(np.int64)

        def changes(edges: Ints) -> tuple[Lists, Ints]:
            every = Lists(len(edges) * np.arange(shots + 1), np.tile(np.arange(len(edges)), shots))
            return every, weights.take(edges, axis=1).ravel()

        return changes
