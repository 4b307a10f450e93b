"""The engine for small graphs: matches only the fired detectors, on distances looked up in a table."""

import functools
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.model.events import Lists

# Events and toggles must fit the matcher's 2048 vertices, and the work grows with the cube of the erased edges.
_MAX_EVENTS = 2000
_MAX_ERASED = 2500

# The kernels release the GIL, and no thread may start afresh on a row that another has finished.
_FILLING = threading.Lock()


Table = NDArray[np.int32]


class TableMemoryError(ValueError):
    """The machine has no room for a table."""


class TableEngine:
    """Gives the same weights as `TwiceEngine`. It hands the rare shot with very many events to the sparse engine."""

    bytes_per_pair = 4
    max_nodes = 16_000
    remedy = "Use the engine 'auto'."

    def __init__(self, component: Component, weights: Floats) -> None:
        if component.nodes > self.max_nodes:
            raise ValueError(
                f"A component of {len(component.detectors):,} detectors is too large for a table of distances, which "
                f"holds {self.max_nodes:,}. {self.remedy}"
            )
        self._component, self._weights = component, weights
        self._sparse = SparseEngine(component, weights)
        self._table: Table | None = None
        self._filled = np.full(component.nodes, not np.isfinite(weights).any())

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle leaves the table behind."""
        return type(self), (self._component, self._weights)

    @functools.cached_property
    def _paths(self) -> "ShortestPaths":
        return ShortestPaths(self._component.nodes, self._component.ends, self._weights)

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where there is no correction."""
        crowded = (np.diff(fired.starts) > _MAX_EVENTS) | (np.diff(erased.starts) > _MAX_ERASED)
        if not crowded.any():
            return self._look_up(fired, erased)
        result = np.empty((len(fired), self._component.patterns))
        many, few = np.flatnonzero(crowded), np.flatnonzero(~crowded)
        result[many] = self._sparse.pattern_weights(fired.take(many), erased.take(many))
        result[few] = self._look_up(fired.take(few), erased.take(few))
        return result

    def _look_up(self, fired: Lists, erased: Lists) -> Floats:
        component = self._component
        with _FILLING:
            try:
                if self._table is None:
                    # A row is filled when a shot first needs it, so a few shots touch little memory.
                    self._table = np.empty((component.nodes, 0 if self._filled[0] else component.nodes), dtype=np.int32)
                if not self._filled.all():
                    touched = fired.items, component.toggles.items, component.ends[erased.items].ravel()
                    self._fill(self._table, np.append(np.concatenate(touched), component.nodes - 1))
            except MemoryError:
                raise TableMemoryError(
                    f"There is not enough memory for a table of the distances between {len(component.detectors):,} "
                    f"detectors, which takes {self.bytes_per_pair * component.nodes**2 / 1e6:,.0f} MB. {self.remedy}"
                ) from None
        ends = component.ends if component.erasable.any() else None
        return self._match(self._table, ends, component.toggles.arrays, fired.arrays, erased.arrays)

    def _fill(self, table: Table, nodes: Ints) -> None:
        missing = np.unique(nodes[~self._filled[nodes]])
        self._paths.fill(table, missing)
        self._filled[missing] = True

    def _match(self, table: Table, ends: Ints | None, *rows: Rows) -> Floats:
        from ftps_stim.decoding.kernels.table_matching import pattern_weights

        return pattern_weights(table, ends, *rows)


class ShortestPaths:
    """Fills rows of a table with distances along the edges of finite weight."""

    def __init__(self, nodes: int, ends: Ints, weights: Floats) -> None:
        ends, integers = ends[np.isfinite(weights)].ravel(), weights[np.isfinite(weights)].astype(np.int64)
        arcs = Lists.grouped(ends, np.arange(len(ends)), nodes)
        stride = int(np.median(integers)) // 2 if len(integers) else 0
        neighbours, lengths = ends[arcs.items ^ 1].astype(np.int32), integers[arcs.items >> 1].astype(np.int32)
        self._graph = (arcs.starts, neighbours), lengths, stride

    def fill(self, table: Table, sources: Ints) -> None:
        from ftps_stim.decoding.kernels.table_matching import fill_row

        fronts = np.zeros((3, table.shape[1] + 1), dtype=np.int32)
        for source in sources.tolist():
            fill_row(table[source], source, *self._graph, fronts)


@functools.cache
def pairing_subsets(most: int) -> Lists:
    """For each k, the sets of k events that can be left when the last is matched first, as increasing bit masks."""
    rows = []
    for count in range(most + 1):
        masks = np.arange(1, 1 << count)
        length = np.frexp(masks)[1]
        # Each event above the last one left can have taken one partner from below it.
        rows.append(masks[length - np.bitwise_count(masks) <= count - length])
    return Lists(np.cumsum([0, *map(len, rows)]), np.concatenate(rows))
