"""The engine for a graph with many loop-closing edges, such as a torus. Its gaps are upper bounds."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.engines.sparse import Matchers
from ftps_stim.decoding.graph.events import Lists
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.kernels.workspace import with_room


class LoopEngine:
    """Finds the lightest correction, and for each observable the lightest that it can with the other value."""

    def __init__(self, component: Component, weights: Floats) -> None:
        seams, ends, count = component.seams, component.ends, len(component.detectors)
        assert seams is not None
        self._patterns = component.patterns
        exits = np.intersect1d(seams.edges.items, np.flatnonzero(ends[:, 1] == count))
        twins = np.zeros(len(ends), dtype=np.int64)
        twins[exits] = len(ends) + np.arange(len(exits))
        # The side takes the open boundary's number, and the open boundary moves up one.
        all_ends = np.vstack([ends + (ends == count), ends[exits]])
        self._matchers = Matchers(count + 2, all_ends, np.append(weights, np.full(len(exits), np.inf)), 1)
        flips = np.append(seams.flips, seams.flips[exits])
        self._seams = seams.edges.starts, seams.edges.items, seams.bits, all_ends, flips, twins
        self._width = count + 2 * len(all_ends) + 2

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where no correction was found."""
        return self.reweighted(fired, erased, np.zeros_like(erased.items))

    def reweighted(self, fired: Lists, changed: Lists, weights: Ints) -> Floats:
        """The same, where each shot gives its `changed` edges new `weights`."""
        from ftps_stim.decoding.kernels.seam_search import WORK_ROWS, Seams, pattern_weights

        work, result = np.empty((WORK_ROWS, self._width), dtype=np.int64), np.empty((len(fired), self._patterns))
        shots = fired.starts, fired.items, changed.starts, changed.items, weights
        with self._matchers.borrow() as matcher:
            with_room(pattern_weights, matcher, Seams(*self._seams), *shots, work, result)
        return result
