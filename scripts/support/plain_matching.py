"""What the benchmark compares with: PyMatching alone, with no gap or with the gap that users make by hand."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pymatching
from scipy.sparse import csc_matrix

from ftps_stim.arrays import Bytes, Floats
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph


class PlainMatching:
    """A graph in PyMatching's terms, without its heralds."""

    def __init__(self, graph: SyndromeGraph) -> None:
        self._graph, self._weights = graph, graph.weights(merge=True)
        self._flips = graph.masks >> np.arange(graph.num_observables)[:, None] & 1
        self._checks = np.unique(graph.ends[graph.ends >= 0])

    def plain(self, shots: Bytes) -> Callable[[], Any]:
        """One decode of the shots."""
        matching, events = self._matching(self._weights, forced=False), self._events(shots, 0)
        return lambda: matching.decode_batch(events, bit_packed_shots=True)

    def usual(self, shots: Bytes) -> Callable[[], Floats]:
        """Their gaps, from the whole graph once for each class, with observables as detectors. Erasure rebuilds it."""
        graph, fixed = self._graph, self._matching(self._weights, forced=True)
        events = self._events(shots, graph.num_observables)
        classes = np.array(list(itertools.product([0, 1], repeat=graph.num_observables)), dtype=np.uint8)
        fired = np.packbits(np.pad(classes, [(0, 0), (len(self._checks), 0)]), axis=1, bitorder="little")

        def totals(matching: Any, rows: Bytes) -> Floats:
            found = (matching.decode_batch(rows | row, bit_packed_shots=True, return_weights=True) for row in fired)
            return np.column_stack([total for _, total in found])

        def rebuilt(shot: int) -> Floats:
            weights, bits = self._weights.copy(), np.unpackbits(shots[shot], bitorder="little").view(np.bool_)
            weights[graph.erasures[bits[graph.erasures[:, 0]], 1]] = 0
            return totals(self._matching(weights, forced=True), events[shot : shot + 1])

        def gaps() -> Floats:
            each = np.vstack(list(map(rebuilt, range(len(shots))))) if len(graph.heralds) else totals(fixed, events)
            return np.column_stack([abs(each[:, k == 0].min(axis=1) - each[:, k == 1].min(axis=1)) for k in classes.T])

        return gaps

    def _events(self, shots: Bytes, padding: int) -> Bytes:
        bits = np.unpackbits(shots, axis=1, bitorder="little")[:, self._checks]
        return np.packbits(np.pad(bits, [(0, 0), (0, padding)]), axis=1, bitorder="little")

    def _matching(self, weights: Floats, *, forced: bool) -> Any:
        edges, sides = np.nonzero(self._graph.ends >= 0)
        rows = np.searchsorted(self._checks, self._graph.ends[edges, sides])
        if forced:
            observables, flipping = np.nonzero(self._flips)
            rows, edges = np.append(rows, len(self._checks) + observables), np.append(edges, flipping)
        shape = rows.max() + 1, len(weights)
        matrix = csc_matrix((np.ones(len(rows), dtype=np.uint8), (rows, edges)), shape=shape)
        return pymatching.Matching.from_check_matrix(
            matrix, weights=weights, faults_matrix=csc_matrix(self._flips), use_virtual_boundary_node=True
        )
