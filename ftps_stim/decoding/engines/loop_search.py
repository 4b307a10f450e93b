"""The engine for a graph with many loop-closing edges, such as a torus. Its gaps are upper bounds."""

import functools
from typing import Any

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.decoding.engines.distance_table import ShortestPaths, Table, pairing_subsets
from ftps_stim.decoding.engines.sparse import Matchers, shot_rows
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.kernels.workspace import aligned
from ftps_stim.model.events import Lists

# For each number of patterns, the most events whose every pairing is quicker to try than the seams are to search.
_FEW_EVENTS = {2: 18, 4: 12}
_MAX_TABLE_CELLS = 1 << 22


class LoopEngine:
    """Finds the lightest correction, and for each observable the lightest that it can with the other value.

    On a small graph, a shot with few events is solved exactly instead. With two observables, it must change no weight.
    """

    def __init__(self, component: Component, weights: Floats) -> None:
        assert component.seams is not None
        self._component, self._weights, self._seams = component, weights, component.seams
        small = component.nodes**2 * component.patterns <= _MAX_TABLE_CELLS
        self._few = _FEW_EVENTS.get(component.patterns, -1) if small else -1

    def __reduce__(self) -> tuple[Any, ...]:
        return LoopEngine, (self._component, self._weights)

    def pattern_weights(self, fired: Lists, changed: Lists, weights: Ints | None = None) -> Floats:
        """As for `SparseEngine`. A weight is infinite where no correction was found."""
        few, plain = np.diff(fired.starts) <= self._few, np.diff(changed.starts) == 0
        swept = few & ~plain & (self._component.patterns == 2)
        result = np.empty((len(fired), self._component.patterns))
        if len(shots := np.flatnonzero(few & plain)):
            result[shots] = self._pair(fired.take(shots))
        for chosen, solve in [(swept, self._sweep), (~(few & plain | swept), self._search)]:
            if chosen.all():
                return solve(fired, changed, weights)
            if len(shots := np.flatnonzero(chosen)):
                own = None if weights is None else Lists(changed.starts, weights).take(shots).items
                result[shots] = solve(fired.take(shots), changed.take(shots), own)
        return result

    def _search(self, fired: Lists, changed: Lists, weights: Ints | None) -> Floats:
        from ftps_stim.decoding.kernels import seam_search

        (matchers, *edges), seams = self._twinned, self._seams
        cuts = seam_search.Seams(seams.edges.starts, seams.edges.items, seams.bits, *edges)
        work = np.empty((seam_search.WORK_ROWS, self._component.nodes + 2 * len(cuts.ends) + 1), dtype=np.int64)
        result = np.empty((len(fired), self._component.patterns))
        matchers.run(seam_search.pattern_weights, cuts, *shot_rows(fired, changed, weights), work, result)
        return result

    @functools.cached_property
    def _twinned(self) -> tuple[Matchers, Ints, Ints, Ints]:
        """The graph with a side, and a twin to it for each boundary edge of a seam: its ends, flips and twins."""
        ends, count = self._component.ends, len(self._component.detectors)
        exits = np.intersect1d(self._seams.edges.items, np.flatnonzero(ends[:, 1] == count))
        twins = np.zeros(len(ends), dtype=np.int64)
        twins[exits] = len(ends) + np.arange(len(exits))
        # The side takes the open boundary's number, and the open boundary moves up one.
        ends = np.vstack([ends + (ends == count), ends[exits]])
        matchers = Matchers(count + 2, ends, np.append(self._weights, np.full(len(exits), np.inf)), 1)
        return matchers, ends, np.append(self._seams.flips, self._seams.flips[exits]), twins

    def _pair(self, fired: Lists) -> Floats:
        from ftps_stim.decoding.kernels.class_matching import pattern_weights

        subsets, paths, lightest, result = self._pairing(fired)
        pattern_weights(self._paths[0], subsets, fired.arrays, paths, lightest, result)
        return result

    def _sweep(self, fired: Lists, changed: Lists, weights: Ints | None) -> Floats:
        from ftps_stim.decoding.kernels.class_matching import reweighted
        from ftps_stim.decoding.kernels.sweeps import LANES

        distances, shots = aligned(2 * self._component.nodes, LANES, np.uint32), shot_rows(fired, changed, weights)
        subsets, paths, lightest, result = self._pairing(fired)
        reweighted(self._paths[0], *self._cover, distances, subsets, *shots, paths, lightest, result)
        return result

    def _pairing(self, fired: Lists) -> tuple[Rows, Floats, Floats, Floats]:
        """What the kernels that try every pairing need: the subsets, and room for paths, pairings and the result."""
        most, patterns = int(np.diff(fired.starts).max()), self._component.patterns
        paths, lightest = np.empty((most, most, patterns)), np.empty((1 << most, patterns))
        lightest[0] = self._paths[1]
        return pairing_subsets(self._few).arrays, paths, lightest, np.empty((len(fired), patterns))

    @functools.cached_property
    def _cover(self) -> tuple[Ints, Ints]:
        """The edges as `sweep` takes them, and a few nodes that touch every edge of the seam."""
        from ftps_stim.decoding.kernels.gather import NO_PATH

        rows, left, posts = 2 * self._component.ends, self._component.ends[self._seams.flips != 0], []
        rows[:, 1] += self._seams.flips
        while len(left):
            posts.append(np.bincount(left.ravel()).argmax())
            left = left[(left != posts[-1]).all(axis=1)]
        return np.column_stack([rows, np.minimum(self._weights, NO_PATH).astype(np.int64)]), np.array(posts)

    @functools.cached_property
    def _paths(self) -> tuple[Table, Floats]:
        """The lightest path between two nodes, and the lightest set of closed loops, that flips each pattern."""
        from ftps_stim.decoding.kernels.gather import NO_PATH

        nodes, patterns = self._component.nodes, np.arange(self._component.patterns)
        # One copy of the graph for each pattern, between which the seams' edges cross.
        copies = np.stack([np.zeros_like(self._seams.flips), self._seams.flips], axis=1) ^ patterns[:, None, None]
        ends = (self._component.ends + nodes * copies).reshape(-1, 2)
        cover = ShortestPaths(nodes * len(patterns), ends, np.tile(self._weights, len(patterns)))
        table = np.empty((nodes, len(patterns), nodes), dtype=np.int32)
        cover.fill(table.reshape(nodes, -1), np.arange(nodes))
        shortest = table.diagonal(axis1=0, axis2=2).min(axis=1)
        loops = np.where(shortest == NO_PATH, np.inf, shortest)
        return table, (loops[patterns[:, None] ^ patterns] + loops).min(axis=1)
