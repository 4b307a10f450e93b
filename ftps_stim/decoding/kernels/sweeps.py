"""Shortest paths from several sources at once, in a small graph whose weights change with the shot.

Bellman and Ford's sweeps do more work than Dijkstra's search, but have no branches, so one vector serves all sources.
"""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Ints
from ftps_stim.compiled import WORD_LANES, inner, relax
from ftps_stim.decoding.kernels.gather import NO_PATH, Table

LANES = WORD_LANES
Distances = NDArray[np.uint32]


@inner
def sweep(arcs: Ints, sources: Ints, distances: Distances) -> None:
    """Fills in the (2 * nodes, LANES) distances from up to LANES sources, by paths of each parity.

    Node n is rows 2n and 2n + 1, for even and odd paths. Each edge has in `arcs` two rows that it joins, as it does
    their partners, and then its weight, which is at most NO_PATH.
    """
    for row in range(len(distances)):
        for lane in range(LANES):
            distances[row, lane] = NO_PATH
    for lane in range(len(sources)):
        distances[2 * sources[lane], lane] = 0
    changed, backwards = 1, False
    while changed:
        changed = 0
        for k in range(len(arcs)):
            edge = np.uint64(len(arcs) - 1 - k if backwards else k)
            one, other, weight = arcs[edge, 0], arcs[edge, 1], arcs[edge, 2]
            changed |= relax(distances, one, other, weight) | relax(distances, one ^ 1, other ^ 1, weight)
        backwards = not backwards


@inner
def _join(points: Ints, count: int, node: int) -> int:
    for k in range(count):
        if points[k] == node:
            return count
    points[count] = node
    return count + 1


@inner
def condense(arcs: Ints, table: Table, lighter: Ints, points: Ints, count: int, small: Ints) -> tuple[int, int]:
    """Writes in `small` a graph with the same distances between the first `count` points and the boundary.

    Its edges are the `lighter` ones, and the paths in the (nodes, 2, nodes) `table` between their ends and the points.
    Returns their number, or 0 if they are too many. Then how many `points` it takes for one to touch each lighter edge.
    """
    for edge in lighter:
        count = _join(points, count, arcs[edge, 0] >> 1)
    sources, size = count, len(lighter)
    for edge in lighter:
        count = _join(points, count, arcs[edge, 1] >> 1)
    count = _join(points, count, len(table) - 1)
    if size + count * (count - 1) > len(small):
        return 0, 0
    for k in range(size):
        for column in range(3):
            small[k, column] = arcs[lighter[k], column]
    for step in range(1, count):
        for odd in range(2):
            for k in range(count - step):
                one, other = points[k], points[k + step]
                small[size, 0], small[size, 1], small[size, 2] = 2 * one, 2 * other + odd, table[one, odd, other]
                size += 1
    return size, sources
