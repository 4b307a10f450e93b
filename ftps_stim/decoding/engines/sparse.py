"""The engine with no table: it matches on the graph itself, in memory that grows linearly with the graph."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ftps_stim.arrays import Floats, Ints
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

    @contextlib.contextmanager
    def borrow(self) -> Iterator[Matcher]:
        try:
            matcher = self._idle.pop()
        except IndexError:
            matcher = make_matcher(*self._graph)
        yield matcher
        self._idle.append(matcher)


class SparseEngine:
    """Gives the same weights as `TwiceEngine`."""

    def __init__(self, component: Component, weights: Floats) -> None:
        self._component = component
        self._matchers = Matchers(component.nodes, component.ends, weights, component.sides)

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where there is no correction."""
        return self.reweighted(fired, erased, np.zeros_like(erased.items))

    def reweighted(self, fired: Lists, changed: Lists, weights: Ints) -> Floats:
        """The same, where each shot gives its `changed` edges new `weights`."""
        from ftps_stim.decoding.kernels.sparse_patterns import pattern_weights

        toggles = self._component.toggles
        arrays = [array for each in (toggles, fired, changed) for array in (each.starts, each.items)]
        room = np.empty(self._component.nodes + len(toggles.items), dtype=np.int64)
        result = np.empty((len(fired), self._component.patterns))
        with self._matchers.borrow() as matcher:
            with_room(pattern_weights, matcher, *arrays, weights, room, result)
        return result
