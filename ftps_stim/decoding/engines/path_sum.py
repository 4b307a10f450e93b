"""Estimates each logical class's whole probability, where matching finds only its likeliest correction.

Two sums replace two minima. The distance between two nodes becomes -ln of the summed odds of all paths between them,
which costs nothing per shot, since it is only another table. Then the events near where the two classes' lightest
matchings differ are paired in every possible way, with the others held fixed.
"""

import functools

import numpy as np
from scipy import linalg

from ftps_stim.arrays import Bools, Floats, Ints, Rows, Words
from ftps_stim.decoding.engines.classes import ClassGroup
from ftps_stim.decoding.engines.distance_table import Table, TableEngine, pairing_subsets
from ftps_stim.decoding.engines.odds import UNIT, OddsSolver
from ftps_stim.decoding.engines.solver import ClassSolver, Weighed
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph

# Statistics and policies know the best rule by name only, so other constants here would need another name.
# The sum over the matchings of k events takes about 1.6**k steps.
_FREED_EVENTS = 16
# A pair stays fixed if involving it would cost more than this many nats.
_HORIZON = 10.0
# The odds of a node's bulk edges are scaled down to this total, if need be, so that the sum over paths converges.
_BRANCHING = 0.8
# 2 GB for the tables of one component's pieces.
_MOST_CELLS = 5e8


class PathSumSolver(OddsSolver):
    """Weighs each class by all its corrections, given the visible detectors."""

    def __init__(self, graph: SyndromeGraph, forcing: Forcing, visible: Bools) -> None:
        if any(part.seams is not None for part in forcing.components):
            raise ValueError(
                "The best rule sums over every pattern of the edges that close loops, and this graph has too many, "
                "as on a torus. Use the gap rule."
            )
        super().__init__(graph, forcing, visible, PathSumEngine)
        for cut in self._cuts:
            if (cells := sum(piece.nodes**2 for piece in cut.pieces)) > _MOST_CELLS:
                raise ValueError(
                    f"The {len(cut.pieces)} tables of a graph with {len(cut.part.detectors):,} detectors and many "
                    f"observables would take {4e-6 * cells:,.0f} MB. {PathSumEngine.remedy}"
                )
        self._matching = ClassSolver(graph, forcing, self._weights, SparseEngine) if self._searches else None

    def _deciding(self, group: ClassGroup, own: Weighed, residual: Words) -> Weighed:
        """Views sum over different corrections, so their signs need not make one class. Those of matching do."""
        if self._matching is None or self._searches.keys().isdisjoint(group.members):
            return super()._deciding(group, own, residual)
        weighed = self._matching._weigh(residual, 0)
        return [weighed[index] for index in group.members]


class PathSumEngine(TableEngine):
    """The table engine on sums over paths."""

    # Inverting the matrix takes another eight bytes for each pair of nodes.
    bytes_per_pair = 12
    max_nodes = 9_000
    remedy = "The best rule needs one: use the radial or the gap rule."

    def _fill(self, table: Table, nodes: Ints) -> None:
        from ftps_stim.decoding.kernels.gather import NO_PATH

        sums = path_sums(self._component, np.exp(-self._weights * UNIT))
        with np.errstate(divide="ignore"):
            for row, odds in zip(table, sums, strict=True):
                row[:] = np.rint(-np.log(odds) / UNIT).clip(1, NO_PATH)
        np.fill_diagonal(table, 0)
        self._filled[:] = True

    def _match(self, table: Table, ends: Ints | None, *rows: Rows) -> Floats:
        from ftps_stim.decoding.kernels.gather import DISCOUNT_SHIFT
        from ftps_stim.decoding.kernels.matching_sums import pattern_weights

        subsets = pairing_subsets(_FREED_EVENTS).arrays
        return pattern_weights(table, _discounts(DISCOUNT_SHIFT), UNIT, _HORIZON, subsets, ends, *rows)


def path_sums(component: Component, odds: Floats) -> Floats:
    """(nodes, nodes): the summed odds of the walks that never turn straight back, and stop at any boundary.

    By the Ihara-Bass formula, that is the inverse of one matrix.
    """
    count, ends = len(component.detectors), component.ends
    bulk = ends[:, 1] < count
    branching = np.bincount(ends[bulk].ravel(), np.repeat(odds[bulk], 2), count)
    x = odds[bulk] * _BRANCHING / branching[ends[bulk]].max(axis=1, initial=_BRANCHING)
    matrix = np.eye(component.nodes, order="F")
    np.subtract.at(matrix, (ends[bulk], ends[bulk, ::-1]), (x / (1 - x**2))[:, None])
    matrix[np.diag_indices(count)] += np.bincount(ends[bulk].ravel(), np.repeat(x**2 / (1 - x**2), 2), count)
    sums: Floats = linalg.inv(matrix, overwrite_a=True, check_finite=False).T

    links = np.zeros((component.nodes, component.nodes - count))
    np.add.at(links, (ends[~bulk, 0], ends[~bulk, 1] - count), odds[~bulk])
    exits, across = links[:count], links[count:]
    sums[:count, count:] = sums[:count, :count] @ exits
    sums[count:, :count] = sums[:count, count:].T
    sums[count:, count:] = exits.T @ sums[:count, count:] + across + across.T
    return sums


@functools.cache
def _discounts(shift: int) -> Ints:
    """ln(1 + exp(-difference)) in table units, for differences in steps of 2**shift, until it rounds to nothing."""
    differences = (np.arange(0, 10 / UNIT, 1 << shift) + (1 << shift) / 2) * UNIT
    return np.rint(np.log1p(np.exp(-differences)) / UNIT).astype(np.int64)
