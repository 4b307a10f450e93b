"""What matching makes of faults that happen alone, at a cost that grows only linearly with the graph."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_matrix, csgraph

from ftps_stim.arrays import Ints
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.errors import Errors
from ftps_stim.model.graphs import adjacency, forest_frames

_HEAVIEST, _NUDGE, _BATCH = 100, 1e-3, 8192
_REACH = 6  # heaviest edges, within which a single fault's correction is sought


class SingleFaults:
    def __init__(self, graph: SyndromeGraph) -> None:
        self._graph, self._boundary = graph, graph.num_detectors
        self._ends = graph.ends % (self._boundary + 1)
        # SciPy takes a stored zero for a missing edge.
        self._weights = np.abs(graph.weights(merge=True)).clip(1e-9, _HEAVIEST)
        # Of parallel edges the lightest stands for all.
        keys = self._ends @ [1 << 32, 1]
        self._order = np.lexsort((graph.masks, self._weights.round(6), keys))
        self._single = self._order[np.diff(keys[self._order], prepend=-1) > 0]

    def suspects(self, labels: Ints) -> Ints:
        """The errors with two edges in one labelled graph, where a correction of another class could be as light.

        With the frames of the shortest paths from the boundary, it would have to reach an edge that still flips an
        observable, and come back. Those edges lie deep inside a code, and split errors at its rim.
        """
        graph, boundary, ends, single = self._graph, self._boundary, self._ends, self._single
        sizes, starts, graphs = np.diff(graph.error_edges.starts), graph.error_edges.starts, labels[graph.ends[:, 0]]
        pairs = graphs[graph.error_edges.items[starts[:-1][sizes == 2] + [[0], [1]]]]
        if not len(errors := np.append(np.flatnonzero(sizes == 2)[pairs[0] == pairs[1]], np.flatnonzero(sizes > 2))):
            return errors
        matrix = adjacency(boundary + 1, ends[single], self._weights[single])
        parents = csgraph.dijkstra(matrix, directed=False, indices=[boundary], return_predecessors=True)[1][0]
        tree = single[(parents[ends[single]] == ends[single, ::-1]).any(axis=1)]
        frames = forest_frames(boundary + 1, ends[tree], graph.masks[tree])
        flipping = graph.masks != frames[ends[:, 0]] ^ frames[ends[:, 1]]
        own = graph.error_edges.take(errors)
        keys = own.rows() << 32 | graphs[own.items]
        shares = np.searchsorted(np.sort(keys, kind="stable"), keys)
        spare = np.bincount(shares, self._weights[own.items]) - self._weights.min(where=flipping, initial=np.inf)
        distances = csgraph.dijkstra(matrix, directed=False, indices=np.unique(ends[flipping]), min_only=True)
        near = 2 * np.minimum(*distances[ends.T])[own.items] <= spare[shares] + 0.1
        return np.unique(errors[keys[near & (np.bincount(shares) > 1)[shares]] >> 32])

    def miscorrected(self, faults: Errors, postselected: Sequence[int]) -> Errors:
        """Those that matching gets wrong. It runs twice, with the weights nudged both ways, so that a tie is wrong."""
        import pymatching

        faults = faults.whole()
        faults = faults.where((faults.sites < 0) & (faults.widths > 0) & ~faults.touch(postselected)).merged()
        if not len(faults):
            return faults
        ends, reach = self._ends[self._single], _REACH * self._weights.max(initial=1, where=self._weights < _HEAVIEST)
        inside = ends[:, 1] < self._boundary
        bulk = adjacency(self._boundary, ends[inside], self._weights[self._single[inside]])
        wrong, bits = np.zeros(len(faults), dtype=np.bool_), 1 << np.arange(self._graph.num_observables)
        for batch in np.array_split(np.arange(len(faults)), 1 + len(faults) // _BATCH):
            fired = faults.detectors.take(batch)
            near = csgraph.dijkstra(bulk, directed=False, indices=np.unique(fired.items), min_only=True, limit=reach)
            nodes = np.flatnonzero(np.isfinite(near))
            edges = self._order[np.isfinite(np.append(near, 0)[self._ends[self._order]]).all(axis=1)]
            edges = edges[self._ends[edges, 0] < self._boundary]
            # Each node gets a heavy edge to the boundary, in place of the paths that leave this part of the graph.
            columns, sides = np.nonzero(self._ends[edges] < self._boundary)
            rows = np.searchsorted(nodes, np.append(self._ends[edges[columns], sides], nodes))
            columns = np.append(columns, len(edges) + np.arange(len(nodes)))
            checks = csc_matrix((np.ones(len(rows), np.uint8), (rows, columns)))
            flips = csc_matrix(np.append(self._graph.masks[edges], 0 * nodes) & bits[:, None] != 0, dtype=np.uint8)
            shots, places = np.zeros((len(batch), -(-len(nodes) // 8)), np.uint8), np.searchsorted(nodes, fired.items)
            np.bitwise_or.at(shots, (fired.rows(), places // 8), (1 << places % 8).astype(np.uint8))
            nudges = _NUDGE * np.random.default_rng(0).random(len(edges))
            for nudge in (nudges, _NUDGE - nudges):
                weights = np.append(self._weights[edges] + nudge, np.full(len(nodes), reach))
                matching = pymatching.Matching.from_check_matrix(checks, weights, faults_matrix=flips)
                wrong[batch] |= matching.decode_batch(shots, bit_packed_shots=True) @ bits != faults.masks[batch]
        return faults.where(wrong)
