"""Matching on weights that change with the shot, and the changes that one correction implies."""

from collections.abc import Callable

import numpy as np

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.decoding.engines.loop_search import LoopEngine
from ftps_stim.decoding.engines.sparse import Matchers, SparseEngine, shot_rows
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.model.events import Lists, Selector

Changes = Callable[[Ints], tuple[Lists, Ints]]
"""Given some edges of the graph: for each shot, the places among them of those that change. Then their new weights."""

_CHUNK_CELLS = 1 << 22


def reweighting_engine(part: Component, weights: Floats) -> SparseEngine | LoopEngine:
    """The engine for a component whose weights change with the shot."""
    return SparseEngine(part, weights) if part.seams is None else LoopEngine(part, weights)


class Reweighting:
    """A graph whose edges, in whole units of weight, become lighter when an edge that shares errors with them is used.

    Attributes:
        chunk: How many shots to take at once, since each may change every edge.
        erased: Selects the edges that a shot erases.
    """

    def __init__(self, graph: SyndromeGraph, correlations: Correlations, weights: Floats, unit: float) -> None:
        self._weights, self.chunk = weights, _CHUNK_CELLS // (len(weights) + 1) + 32
        self.erased = Selector(graph.erasures[:, 0], graph.erasures[:, 1])

        # With every boundary open, one matching of the whole graph is the lightest correction.
        self._seen = np.flatnonzero(graph.ends[:, 0] != BOUNDARY)
        ends = graph.ends[self._seen]
        self._checks = np.unique(ends[ends != BOUNDARY])
        nodes = np.where(ends == BOUNDARY, len(self._checks), np.searchsorted(self._checks, ends))
        self._whole = Matchers(len(self._checks) + 1, nodes, weights[self._seen])
        self._fired = Selector(self._checks, np.arange(len(self._checks)))

        implied, chances = correlations.implied()
        chances = np.minimum(chances, 0.5)
        lowered = np.maximum(np.rint((np.log1p(-chances) - np.log(chances)) / unit), 1)
        lighter = lowered < weights[implied.items]
        self._implied = Lists.grouped(implied.rows()[lighter], implied.items[lighter], len(weights))
        self._implied_weights = lowered[lighter].astype(np.int64)

    def correlated(self, residual: Words) -> Changes:
        """The weights given each shot's erasure and its lightest correction."""
        erased = self.erased(residual)
        nothing = Lists(np.zeros_like(erased.starts), erased.items[:0])
        return self.given(self.lightest(residual, self.given(nothing, erased)), erased)

    def lightest(self, residual: Words, changes: Changes) -> Lists:
        """The edges of each shot's lightest correction."""
        return lightest_edges(
            self._whole, self._seen, self._fired(residual), *changes(self._seen), np.full(len(residual), -1)
        )

    def given(self, used: Lists, erased: Lists) -> Changes:
        """The weights given that each shot has the `used` and the `erased` edges."""
        from ftps_stim.decoding.kernels.corrections import lowered

        implied, count = self._implied, len(self._weights)
        most = len(erased.items) + int((implied.starts[used.items + 1] - implied.starts[used.items]).sum())
        lists = used.arrays, erased.arrays, implied.arrays

        def changes(edges: Ints) -> tuple[Lists, Ints]:
            numbers, places = np.full((2, count), -1)
            numbers[edges] = np.arange(len(edges))
            starts, (changed, weights) = np.zeros_like(used.starts), np.empty((2, most), dtype=np.int64)
            lowered(*lists, self._implied_weights, numbers, places, starts, changed, weights)
            return Lists(starts, changed[: starts[-1]]), weights[: starts[-1]]

        return changes


def lightest_edges(
    matchers: Matchers, edges: Ints, fired: Lists, changed: Lists, weights: Ints, patterns: Ints
) -> Lists:
    """Those of a matcher's `edges` that make each shot's lightest correction, with its pattern of sides (-1: any)."""
    from ftps_stim.decoding.kernels.corrections import lightest_edges as kernel

    room, starts = np.empty_like(edges), np.zeros_like(fired.starts)
    found = np.empty(2 * len(fired.items) + 16 * len(fired), dtype=np.int64)
    while not matchers.run(kernel, patterns, *shot_rows(fired, changed, weights), room, starts, found):
        found = np.empty(4 * len(found), dtype=np.int64)
    return Lists(starts, edges[found[: starts[-1]]])
