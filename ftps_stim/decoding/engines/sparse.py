"""The engine with no table: it matches on the graph itself, in memory that grows linearly with the graph."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.kernels.workspace import Matcher, make_matcher, with_room
from ftps_stim.model.events import Lists


class Matchers:
    """Workspaces for one graph, made when first needed: one for each thread that decodes, and none in a pickle."""

    def __init__(self, nodes: int, ends: Ints, weights: Floats, sides: int = 0) -> None:
        self._graph = nodes, ends, weights, sides
        self._idle: list[Matcher] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Matchers, self._graph

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Calls a kernel whose first argument is a workspace."""
        try:
            matcher = self._idle.pop()
        except IndexError:
            matcher = make_matcher(*self._graph)
        result = with_room(kernel, matcher, *arguments)
        self._idle.append(matcher)
        return result


class SparseEngine:
    """Gives the same weights as `TwiceEngine`."""

    def __init__(self, component: Component, weights: Floats) -> None:
        self._component = component
        self._matchers = Matchers(component.nodes, component.ends, weights, component.sides)

    def pattern_weights(self, fired: Lists, changed: Lists, weights: Ints | None = None) -> Floats:
        """(shots, patterns) weights. Each shot gives its `changed` edges new `weights`, or else erases them."""
        from ftps_stim.decoding.kernels.sparse_patterns import pattern_weights

        toggles = self._component.toggles
        room = np.empty(self._component.nodes + len(toggles.items), dtype=np.int64)
        result = np.empty((len(fired), self._component.patterns))
        self._matchers.run(pattern_weights, toggles.arrays, *shot_rows(fired, changed, weights), room, result)
        return result


def shot_rows(fired: Lists, changed: Lists, weights: Ints | None) -> tuple[Rows, Rows, Rows]:
    """Each shot's events, changed edges and their new weights, by default 0, as kernels take them."""
    return fired.arrays, changed.arrays, (changed.starts, np.zeros_like(changed.items) if weights is None else weights)
