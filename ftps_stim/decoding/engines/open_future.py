"""Completes a syndrome of which only the early rounds have been measured."""

import numpy as np
from scipy.sparse import csc_matrix

from ftps_stim.arrays import Bools, Words
from ftps_stim.decoding.engines.twice import HEAVIEST, ErasureMatcher
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.model import events
from ftps_stim.model.events import Selector


class OpenFuture:
    """Decodes the visible detectors with the future as a boundary, and fires the later ones that a path ends on.

    The result is the likeliest whole history that agrees with what has been seen, so any decoder can take its gap.
    """

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, visible: Bools) -> None:
        self._forcing, self._width, self._visible = forcing, graph.num_detectors, events.pack(visible)
        weights = np.abs(graph.weights(merge=False))
        heralds, erased = graph.erasures.T
        seen = np.append(visible, False)[graph.ends]
        if (late := np.isinf(weights[erased]) & seen[erased].any(axis=1) & ~visible[heralds]).any():
            raise ValueError(
                f"Herald D{heralds[late][0]} comes after the decision round, but only its erasure can explain an "
                f"earlier detector. Give the herald the time of that detector, or add some Pauli noise."
            )
        announced = np.bincount(erased[visible[heralds]], minlength=len(weights)) > 0
        edges = np.flatnonzero(seen.any(axis=1) & (np.isfinite(weights) | announced))
        ends, seen, weights = graph.ends[edges], seen[edges], weights[edges]

        checks = np.unique(ends[seen])
        crossing = ~seen & (ends != BOUNDARY)
        self._later, rows = np.unique(ends[crossing], return_inverse=True)
        self._matcher = None
        if len(self._later):
            faults = csc_matrix(
                (np.ones(len(rows), dtype=np.uint8), (rows, np.nonzero(crossing)[0])), (len(self._later), len(edges))
            )
            nodes = np.sort(np.where(seen, np.searchsorted(checks, ends), len(checks)), axis=1)
            # An edge that only erasure can flip outweighs any likely chain of the others.
            unit = 512 * (weights[np.isfinite(weights)].max(initial=0) or 1) / HEAVIEST
            integers = np.minimum(np.rint(weights / unit), HEAVIEST)
            self._matcher = ErasureMatcher(len(checks), nodes, integers, announced[edges], faults)
        self._fired = Selector(checks, np.arange(len(checks)))
        used = np.isin(erased, edges) & visible[heralds]
        self._erased = Selector(heralds[used], np.searchsorted(edges, erased[used]))

    def complete(self, words: Words) -> Words:
        """The shots with every later detector replaced by its guess."""
        residual = self._forcing.residual(words) & self._visible
        if self._matcher is not None:
            syndromes, _ = self._matcher.syndromes(self._fired(residual), self._erased(residual))
            guess = np.zeros((len(words), self._width), dtype=np.bool_)
            guess[:, self._later] = self._matcher.decode(syndromes)[0][:, : len(self._later)]
            residual |= events.pack(guess)
        return self._forcing.residual(residual)
