"""The distance that survives a shot's erasure, and the number of ways to reach it."""

import numpy as np

from ftps_stim.arrays import Floats, Words
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.model.events import Lists, Selector


class SurvivingDistance:
    """Counts the fewest outcomes that flip one observable and no detector, when erased edges cost nothing.

    With all boundaries taken as one node, those outcomes form a loop that flips the observable. An erased cluster is
    one node too, so routes that differ only inside a cluster count once. Parallel outcomes count separately.
    """

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, observable: int) -> None:
        parts = [part for part in forcing.components if (part.switch_masks >> observable & 1).any()]
        conditioned = np.concatenate([np.empty(0, dtype=np.int64), *(part.conditioned for part in parts)])
        edges = np.sort(np.concatenate([conditioned, *(part.edges for part in parts)]))
        nodes = np.unique(np.append(graph.ends[edges], BOUNDARY))
        self._ends = np.searchsorted(nodes, graph.ends[edges])
        self._flips = graph.masks[edges] >> observable & 1
        heralds, erased = graph.erasures.T
        # With no Pauli noise a circuit lists no outcomes, but each still has its herald.
        outcomes, announced = (
            np.bincount(of, minlength=len(graph.ends))[edges] for of in (graph.outcome_edges, erased)
        )
        self._parallel = np.where(outcomes > 0, outcomes, announced).astype(np.float64)
        self._incident = Lists.grouped(self._ends.ravel(), np.arange(self._ends.size), len(nodes))
        # Every such loop passes through the boundary or along a loop-closing edge.
        seams = [part.edges[part.seams.flips != 0] for part in parts if part.seams is not None]
        closing = np.concatenate([conditioned, *seams])
        self._sources = np.searchsorted(nodes, np.append(BOUNDARY, graph.ends[closing, 0]))
        used = np.isin(erased, edges)
        self._erased = Selector(heralds[used], np.searchsorted(edges, erased[used]))

    def __call__(self, words: Words) -> tuple[Floats, Floats]:
        """Each shot's distance, infinite if nothing flips the observable, and its multiplicity, at least 1."""
        from ftps_stim.decoding.kernels.shortest_loops import shortest_loops

        graph = self._ends, self._flips, self._parallel, self._incident.arrays
        return shortest_loops(*graph, self._sources, self._erased(words).arrays)
