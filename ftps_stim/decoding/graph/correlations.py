"""Which edges happen together, because one error flips them all."""

import dataclasses

import numpy as np

from ftps_stim.arrays import Bools, Floats
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.errors import odd
from ftps_stim.model.events import Lists


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Correlations:
    """The errors of a graph that flip several edges.

    Attributes:
        edges: The edges of each such error.
        probabilities: (errors,).
        totals: (edges of the graph,) the probability that each is flipped, by these errors or any other.
    """

    edges: Lists
    probabilities: Floats
    totals: Floats

    @classmethod
    def of(cls, graph: SyndromeGraph, weights: Floats, *, apart: Bools | None = None) -> "Correlations":
        """Takes the merged weights. An edge likelier than not, or marked `apart`, is taken to be independent."""
        shared = graph.error_edges
        barred = (weights <= 0) if apart is None else (weights <= 0) | apart
        usable = np.bincount(shared.rows(), barred[shared.items], len(shared)) == 0
        chosen = np.flatnonzero(usable & (np.diff(shared.starts) > 1) & (graph.error_probabilities < 0.5))
        return cls(
            edges=shared.take(chosen),
            probabilities=graph.error_probabilities[chosen],
            totals=np.exp(-np.logaddexp(0, np.abs(weights))),
        )

    def implied(self) -> tuple[Lists, Floats]:
        """For each edge e, the edges f that share errors with it. Then P(both) / P(e) for each of those."""
        count, errors = len(self.totals), self.edges.rows()
        others = self.edges.take(errors)
        firsts, errors = self.edges.items[others.rows()], errors[others.rows()]
        differ = firsts != others.items
        pairs, numbers = np.unique((firsts * count + others.items)[differ], return_inverse=True)
        both = odd(self.probabilities[errors[differ]], numbers, len(pairs))
        return Lists.grouped(pairs // count, pairs % count, count), both / self.totals[pairs // count]

    def alone(self) -> Floats:
        """The probability that the other errors flip each edge."""
        shared = odd(self.probabilities[self.edges.rows()], self.edges.items, len(self.totals))
        return np.maximum(self.totals - shared, 0) / (1 - 2 * shared)
