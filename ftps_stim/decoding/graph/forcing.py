"""Splits a syndrome graph into components whose logical class can be forced through boundary detectors."""

import dataclasses
import functools

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Bools, Ints, Words
from ftps_stim.decoding.graph.frames import find_frames, reframed
from ftps_stim.decoding.graph.seams import Seams, find_seams
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.model import events
from ftps_stim.model.events import Lists, Selector
from ftps_stim.model.graphs import label_components


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """A connected graph in which no edge flips an observable, and the switches that do.

    Its nodes are its detectors, then its boundary detectors, then the open boundary, which absorbs any parity. A switch
    fires one boundary detector, or takes one conditioned edge and so toggles its ends. Every correction sets each
    switch one way, and the pattern of switches, read as a binary number, fixes the correction's logical class.

    Attributes:
        detectors: The detector of each of the first nodes.
        nodes: The number of nodes. The last is the open boundary.
        edges: The index in the syndrome graph of each edge that can be matched.
        ends: (edges, 2) nodes, the smaller first.
        conditioned: The indices of the edges that are the last switches.
        toggles: The nodes that each switch toggles.
        switch_masks: The observables that each switch flips.
        fired: Selects the nodes that a shot fires.
        erased: Selects the `edges` that a shot erases.
        erased_conditioned: Selects the `conditioned` edges that a shot erases.
        erasable: Whether each of `edges` has a herald.
        seams: Set only if the loop-closing edges are too many to be switches. They then stay among `edges`, there is
            one boundary, and each switch is an observable that toggles no node.
    """

    detectors: Ints
    nodes: int
    edges: Ints
    ends: Ints
    conditioned: Ints
    toggles: Lists
    switch_masks: Ints
    fired: Selector
    erased: Selector
    erased_conditioned: Selector
    erasable: Bools
    seams: Seams | None = None

    @property
    def sides(self) -> int:
        """The number of boundary detectors, which are the first switches."""
        return self.nodes - len(self.detectors) - 1

    @property
    def patterns(self) -> int:
        return 1 << len(self.switch_masks)

    @functools.cached_property
    def settings(self) -> Bools:
        """(patterns, switches): the switches that each pattern sets."""
        return (np.arange(self.patterns)[:, None] >> np.arange(len(self.switch_masks)) & 1).astype(np.bool_)

    def pieces(self, usable: Bools) -> Ints:
        """A label for each node, shared by the nodes that the usable edges connect."""
        return label_components(self.nodes, self.ends[usable])


class Forcing:
    """The components of a syndrome graph, and what a shot's detection events alone say of its observables.

    Attributes:
        components: Those that must be decoded, to find the class or to see that the shot can happen at all.
        approximations: A sentence if some component's gaps can only be bounded.
    """

    def __init__(self, graph: SyndromeGraph) -> None:
        self._graph = graph
        width = graph.num_detectors
        likeliest = graph.weights(merge=False)
        # Errors likelier than not are taken to have happened. Undoing one then has a positive weight.
        assumed = likeliest < 0
        self._assumed_events = events.indicator(graph.ends[assumed][graph.ends[assumed] != BOUNDARY], width)
        self._assumed_class = np.bitwise_xor.reduce(graph.masks[assumed])
        self._heralds_of_edge = Lists.grouped(graph.erasures[:, 1], graph.erasures[:, 0], len(graph.ends))
        self._erasable = np.diff(self._heralds_of_edge.starts) > 0
        usable = np.flatnonzero(np.isfinite(likeliest) | self._erasable)
        hidden, seen = usable[graph.ends[usable, 0] == BOUNDARY], usable[graph.ends[usable, 0] != BOUNDARY]

        touched = np.zeros(width + 1, dtype=np.bool_)
        touched[graph.ends[seen]] = touched[graph.heralds] = True
        self._never_fired = events.pack(~touched[:width])
        self._frames = np.zeros(width, dtype=np.int64)
        self._closed: list[Selector] = []
        self.components = [self.component(e[:0], e, graph.ends[e], e[:0], graph.masks[e]) for e in hidden[:, None]]

        labels = label_components(width, graph.ends[seen[graph.ends[seen, 1] != BOUNDARY]])
        members = Lists.grouped(labels, np.arange(width), 0)
        edges_of = Lists.grouped(labels[graph.ends[seen, 0]], seen, 0)
        for label in np.flatnonzero(np.diff(edges_of.starts)).tolist():
            detectors, edges = members[label], edges_of[label]
            if (graph.ends[edges, 1] != BOUNDARY).all():
                self._closed.append(Selector(detectors, detectors))
            needs_erasure = np.isinf(likeliest[edges]).any()
            if graph.masks[edges].any() or needs_erasure:
                component = self._framed(detectors, edges)
                if component.patterns > 1 or needs_erasure:
                    self.components.append(component)
        self._frame_words = [events.pack(self._frames >> k & 1 == 1) for k in range(graph.num_observables)]
        self.approximations: tuple[str, ...] = ()
        if any(part.seams is not None for part in self.components):
            self.approximations = (
                "Too many edges close loops that flip an observable, as on a torus, so a gap is only an upper bound.",
            )

    def residual(self, words: Words) -> Words:
        """The detection events that are left to explain after the errors likelier than not."""
        return words ^ self._assumed_events

    def base_classes(self, residual: Words) -> Ints:
        """The observables flipped by a correction that sets no switch."""
        classes = np.full(len(residual), self._assumed_class, dtype=np.int64)
        for k, frame in enumerate(self._frame_words):
            if frame.any():
                classes ^= events.parities(residual, frame).astype(np.int64) << k
        return classes

    def unexplained(self, residual: Words) -> list[tuple[int, int]]:
        """Some (shot, detector) pairs that no error explains, whatever the weights; the earliest shot is among them."""
        found = []
        if self._never_fired.any():
            stray = residual & self._never_fired
            for shot in np.flatnonzero(stray.any(axis=1))[:1].tolist():
                found.append((shot, int(events.unpack(stray[shot], self._graph.num_detectors).argmax())))
        for selector in self._closed:
            fired = selector(residual)
            found += [(shot, int(fired[shot][0])) for shot in np.flatnonzero(np.diff(fired.starts) % 2)[:1].tolist()]
        return found

    def _framed(self, detectors: Ints, edges: Ints) -> Component:
        """Moves the observables of a connected graph to its boundaries, as far as its loops allow."""
        count, flips, bulk = len(detectors), self._graph.masks[edges], self._graph.ends[edges, 1] != BOUNDARY
        ends = np.where(self._graph.ends[edges] == BOUNDARY, count, np.searchsorted(detectors, self._graph.ends[edges]))
        frames = find_frames(count, ends[bulk], flips[bulk])
        masks = reframed(frames, ends, flips)
        if np.count_nonzero(masks[bulk]) > max(0, limits.MAX_CLASS_BITS - len(np.unique(masks[~bulk])[1:])):
            seams = find_seams(count, ends, flips)
            self._frames[detectors] = frames = seams.frames
            if not seams.can_be_tried(bulk):
                part = self.component(detectors, edges, ends, flips[:0], 0 * flips)
                return dataclasses.replace(part, switch_masks=seams.switch_masks, seams=seams)
            masks = reframed(frames, ends, flips)
        sides, side_of_edge, sizes = np.unique(masks[~bulk], return_inverse=True, return_counts=True)
        # Matching is quickest when the largest side is the open one. Shifting every frame clears its mask.
        order = np.argsort(sizes, kind="stable")
        ends[~bulk, 1], shift = count + np.argsort(order)[side_of_edge], sides[order[-1:]].sum()
        self._frames[detectors] = frames ^ shift
        return self.component(detectors, edges, ends, sides[order[:-1]] ^ shift, masks * bulk)

    def component(self, detectors: Ints, edges: Ints, ends: Ints, sides: Ints, loops: Ints) -> Component:
        """The graph whose boundary detectors flip the masks `sides`. An edge with a mask in `loops` is conditioned."""
        count, free = len(detectors), loops == 0
        return Component(
            detectors=detectors,
            nodes=count + len(sides) + 1,
            edges=edges[free],
            ends=ends[free],
            conditioned=edges[~free],
            toggles=Lists.of([[count + side] for side in range(len(sides))] + ends[~free, : 2 * (count > 0)].tolist()),
            switch_masks=np.append(sides, loops[~free]),
            fired=Selector(detectors, np.arange(count)),
            erased=self.erased(edges[free]),
            erased_conditioned=self.erased(edges[~free]),
            erasable=self._erasable[edges[free]],
        )

    def erased(self, edges: Ints) -> Selector:
        """Selects the places, among some edges, of those that a shot erases."""
        heralds = self._heralds_of_edge.take(edges)
        return Selector(heralds.items, heralds.rows())
