"""Chooses between the table and the sparse engine, batch by batch. Their answers are equal, so only time matters."""

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.decoding.engines.distance_table import TableEngine, TableMemoryError
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.model.events import Lists

# 324 MB for one table.
MAX_TABLE_NODES = 9_000

# Rough costs in nanoseconds, fitted to the benchmark's rows.
_FLOOD_PER_EDGE = 4.5
_SPARSE_PER_EVENT = 350
_SPARSE_PER_ERASED = 250
_TABLE_PER_PAIR = 6
_FILL_PER_EDGE = 7
# A table that fills this quickly is taken at once, so that a small job compiles only one engine.
_NEGLIGIBLE = 3e8


class AutoEngine:
    """Starts on the sparse graph, and fills a table once the shots so far, with those in hand, would pay for it."""

    def __init__(self, component: Component, weights: Floats) -> None:
        self._sparse = SparseEngine(component, weights)
        self._table = TableEngine(component, weights) if component.nodes <= MAX_TABLE_NODES else None
        self._flood = _FLOOD_PER_EDGE * len(component.edges) * component.patterns / 2
        self._unpaid = _FILL_PER_EDGE * len(component.edges) * component.nodes - _NEGLIGIBLE

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where there is no correction."""
        sparse = (
            self._flood * len(fired) + _SPARSE_PER_EVENT * len(fired.items) + _SPARSE_PER_ERASED * len(erased.items)
        )
        saving = sparse - _TABLE_PER_PAIR * np.square(np.diff(fired.starts) + np.diff(erased.starts) / 2).sum()
        self._unpaid -= max(saving, 0)
        if self._table is not None and self._unpaid <= 0 <= saving:
            try:
                return self._table.pattern_weights(fired, erased)
            except TableMemoryError:
                self._table = None
        return self._sparse.pattern_weights(fired, erased)
