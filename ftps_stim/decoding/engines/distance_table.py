"""The fast engine: matches only the fired detectors, on distances looked up in a table."""

import functools
import threading

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.engines.twice import TwiceEngine
from ftps_stim.decoding.graph.events import Lists
from ftps_stim.decoding.graph.forcing import Component

# Events and toggles must fit the matcher's 2048 vertices, and the work grows with the cube of the erased edges.
_MAX_EVENTS = 2000
_MAX_ERASED = 2500

# The kernels release the GIL, and no thread may start afresh on a row that another has finished.
_FILLING = threading.Lock()


class TableEngine:
    """Gives the same weights as `TwiceEngine`, to which it hands the rare shot with very many events."""

    # The table takes four bytes for each pair of nodes.
    max_nodes = 16_000
    remedy = "Use the engine 'auto'."

    def __init__(self, component: Component, weights: Floats) -> None:
        if component.nodes > self.max_nodes:
            raise ValueError(
                f"A component of {len(component.detectors):,} detectors is too large for a table of distances, which "
                f"holds {self.max_nodes:,}. {self.remedy}"
            )
        self._component, self._weights = component, weights
        finite = np.isfinite(weights)
        ends = component.ends[finite]
        self._neighbours = Lists.grouped(ends.ravel(), ends[:, ::-1].ravel(), component.nodes)
        self._lengths = Lists.grouped(ends.ravel(), np.repeat(weights[finite].astype(np.int64), 2), 0).items
        # A row is filled when a shot first needs it, so a few shots cost little time and touch little memory.
        self._table = np.empty((component.nodes, component.nodes if finite.any() else 0), dtype=np.int32)
        self._filled = np.full(component.nodes, not finite.any())

    @functools.cached_property
    def _fallback(self) -> TwiceEngine:
        return TwiceEngine(self._component, self._weights)

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where there is no correction."""
        crowded = (np.diff(fired.starts) > _MAX_EVENTS) | (np.diff(erased.starts) > _MAX_ERASED)
        if not crowded.any():
            return self._look_up(fired, erased)
        result = np.empty((len(fired), self._component.patterns))
        for chosen, solve in [(crowded, self._fallback.pattern_weights), (~crowded, self._look_up)]:
            shots = np.flatnonzero(chosen)
            result[shots] = solve(fired.take(shots), erased.take(shots))
        return result

    def _look_up(self, fired: Lists, erased: Lists) -> Floats:
        component = self._component
        with _FILLING:
            if not self._filled.all():
                touched = fired.items, component.toggles.items, component.ends[erased.items].ravel()
                self._fill(np.append(np.concatenate(touched), component.nodes - 1))
        lists = component.toggles, fired, erased
        return self._match(component.ends, *(array for each in lists for array in (each.starts, each.items)))

    def _fill(self, nodes: Ints) -> None:
        from ftps_stim.decoding.kernels.table_matching import fill_rows

        fill_rows(self._table, self._filled, nodes, self._neighbours.starts, self._neighbours.items, self._lengths)

    def _match(self, *arrays: Ints) -> Floats:
        from ftps_stim.decoding.kernels.table_matching import pattern_weights

        return pattern_weights(self._table, *arrays)
