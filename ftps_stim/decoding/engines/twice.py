"""The definition of the gap: PyMatching decodes the shot once for each way of forcing the class."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, csgraph

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import adjacency, label_components

HEAVIEST = 2**23 - 1
"""Weights become integers up to this, which PyMatching takes unrounded even when doubled. So engines agree exactly."""

LONGEST = 2**29 - 2**20
"""The most that a shortest path may weigh. PyMatching's clock has 32 bits, and it hangs on paths much longer."""


def span(part: Component, weights: Floats) -> float:
    """A bound on the weight of a shortest path, whichever edges of infinite weight are erased."""
    finite = np.isfinite(weights)
    if not finite.any():
        return 0.0
    pieces = part.pieces(finite)
    # SciPy takes a stored zero for a missing edge.
    graph = adjacency(part.nodes, part.ends[finite], weights[finite] + 1e-9)
    centres = np.unique(pieces, return_index=True)[1]
    radii = np.zeros(len(centres))
    np.maximum.at(radii, pieces, csgraph.dijkstra(graph, directed=False, indices=centres, min_only=True))
    return float(2 * radii.sum())


def build_matching(nodes: int, ends: Ints, weights: Floats, faults: Any = None) -> Any:
    """A `pymatching.Matching` on `nodes` detectors, in which an end equal to `nodes` is the open boundary.

    Integer weights below 2**24 pass through PyMatching without rounding.
    """
    import pymatching

    edges, sides = np.nonzero(ends < nodes)
    checks = csc_matrix((np.ones(len(edges), dtype=np.uint8), (ends[edges, sides], edges)), shape=(nodes, len(ends)))
    if faults is None:
        faults = csc_matrix((1, len(ends)), dtype=np.uint8)
    return pymatching.Matching.from_check_matrix(
        checks, weights=weights, faults_matrix=faults, use_virtual_boundary_node=True
    )


class ErasureMatcher:
    """PyMatching on a graph whose erased edges weigh nothing, without rebuilding it for each shot.

    Each erasable edge is split into halves around a new detector. Toggling both ends of one half negates that half, so
    crossing the edge is free, and every correction pays the same constant.
    """

    def __init__(self, nodes: int, ends: Ints, weights: Floats, erasable: Bools, faults: Any = None) -> None:
        self._arguments = nodes, ends, weights, erasable, faults
        split = np.flatnonzero(erasable)
        middles = nodes + np.arange(len(split))
        self._width = nodes + len(split)
        self._near_ends, self._weights = ends[:, 0], weights
        self._middles = nodes + np.cumsum(erasable) - 1
        whole = np.where(ends == nodes, self._width, ends)
        near_halves = np.column_stack([whole[split, 0], middles])
        whole[split, 0] = middles
        if faults is not None:
            # Only the far half reports a fault, since the near one may have been negated.
            faults = csc_matrix(faults, copy=True)
            faults.resize(faults.shape[0], len(ends) + len(split))
        halved = np.append(weights * np.where(erasable, 1, 2), weights[split])
        self._matching = build_matching(self._width, np.vstack([whole, near_halves]), halved, faults)

    def __reduce__(self) -> tuple[Any, ...]:
        """PyMatching's matcher cannot be pickled, so it is built again."""
        return ErasureMatcher, self._arguments

    def syndromes(self, fired: Lists, erased: Lists) -> tuple[Bools, Floats]:
        """What to hand to `decode`, and the constant that each shot's erasure adds to its weight."""
        bits = fired.dense(self._width)
        shots, edges = np.divmod(np.unique(erased.rows() * len(self._weights) + erased.items), len(self._weights))
        bits[shots, self._middles[edges]] = True
        np.logical_xor.at(bits, (shots, self._near_ends[edges]), True)
        return bits, np.bincount(shots, self._weights[edges], len(fired)) / 2

    def decode(self, syndromes: Bools) -> tuple[Bools, Floats]:
        """The faults and the weight of each shot's lightest correction."""
        packed = np.packbits(syndromes, axis=1, bitorder="little")
        faults, weights = self._matching.decode_batch(packed, bit_packed_shots=True, return_weights=True)
        return faults.view(np.bool_), weights / 2


class TwiceEngine:
    """Finds the lightest correction of a component under each pattern of switches, with PyMatching."""

    def __init__(self, component: Component, weights: Floats) -> None:
        self._component, self._weights = component, weights
        toggles = component.toggles.dense(component.nodes)[:, :-1].astype(np.int64)
        self._toggles = component.settings @ toggles % 2 == 1
        # An edge of infinite weight cannot be split, and PyMatching refuses a whole batch if one shot has no
        # correction. Where either can happen, the graph is rebuilt for each shot.
        pieces, self._matcher = component.pieces(np.isfinite(weights)), None
        needed = np.append(np.arange(component.nodes - (not component.sides)), component.toggles.items)
        if np.isfinite(weights).all() and (pieces[needed] == pieces[0]).all():
            self._matcher = ErasureMatcher(component.nodes - 1, component.ends, weights, component.erasable)

    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns) weights, infinite where there is no correction."""
        result = np.full((len(fired), self._component.patterns), np.inf)
        if self._matcher is None:
            for shot in range(len(fired)):
                result[shot] = self._rebuilt(fired[shot], erased[shot])
            return result
        # The component is connected, and a shot that is odd with no boundary to absorb it has been refused.
        syndromes, constants = self._matcher.syndromes(fired, erased)
        for pattern, toggled in enumerate(map(np.flatnonzero, self._toggles)):
            syndromes[:, toggled] ^= True
            result[:, pattern] = self._matcher.decode(syndromes)[1] - constants
            syndromes[:, toggled] ^= True
        return result

    def _rebuilt(self, fired: Ints, erased: Ints) -> Floats:
        nodes = self._component.nodes - 1
        weights = self._weights.copy()
        weights[erased] = 0
        usable = np.isfinite(weights)
        ends = self._component.ends[usable]
        syndromes = self._toggles.copy()
        syndromes[:, fired] ^= True
        pieces = label_components(nodes + 1, ends)
        odd = np.zeros((nodes + 1, len(syndromes)), dtype=np.bool_)
        np.logical_xor.at(odd, pieces[:-1], syndromes.T)
        odd[pieces[-1]] = False
        possible = ~odd.any(axis=0)
        result = np.where(possible, 0.0, np.inf)
        if weights[usable].any() and possible.any():
            matching = build_matching(nodes, ends, weights[usable])
            result[possible] = matching.decode_batch(syndromes[possible].view(np.uint8), return_weights=True)[1]
        return result
