"""Orders of the detectors in which few are open at once. They need no coordinates."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array

from ftps_stim.arrays import Bools, Ints
from ftps_stim.model.events import Lists

_SMOOTHINGS = 200
_MOST_GREEDY = 20_000


def orders(flips: Lists, checks: Ints) -> list[Ints]:
    """A few orders of `checks`, the narrowest first. `flips` lists each error's detectors, of which others are ignored.

    A detector is open from the turn of its first neighbour until its own.
    """
    if len(checks) < 2:
        return [checks]
    shape = len(flips), max(checks.max(), flips.items.max()) + 1
    incidence = csr_array((np.ones(len(flips.items), dtype=np.int64), flips.items, flips.starts), shape)[:, checks]

    def mean_width(order: Ints) -> int:
        turns = np.argsort(order)
        rows = incidence[np.diff(incidence.indptr) > 0]
        firsts = np.minimum.reduceat(turns[rows.indices], rows.indptr[:-1])
        opened = turns.copy()
        np.minimum.at(opened, rows.indices, np.repeat(firsts, np.diff(rows.indptr)))
        return int((turns - opened).sum())

    return [checks[order] for order in sorted(_candidates(_links(incidence)), key=mean_width)]


def _links(incidence: csr_array) -> csr_array:
    """How many errors join each pair of detectors. A very wide error would fill the matrix, and favours no order."""
    narrow = incidence[np.diff(incidence.indptr) <= 32]
    links = csr_array(narrow.T @ narrow)
    # SciPy 1.13 finds paths only with 32-bit indices.
    return csr_array((links.data, links.indices.astype(np.int32), links.indptr.astype(np.int32)), links.shape)


def _candidates(links: csr_array) -> Iterator[Ints]:
    given, lengthwise = np.arange(links.shape[0]), _lengthwise(links)
    yield from (given, lengthwise)
    if len(given) <= _MOST_GREEDY:
        yield from (_greedy(links, guide) for guide in (given, lengthwise, lengthwise[::-1]))


def _lengthwise(links: csr_array) -> Ints:
    """Each connected piece from one far end to the other, with the fronts flattened by diffusion."""
    _, pieces = csgraph.connected_components(links, directed=False)
    firsts = np.cumsum(np.bincount(pieces)) - np.bincount(pieces)
    hops = [np.zeros(len(pieces))]
    for _ in range(3):
        farthest = np.lexsort((-hops[-1], pieces))[firsts]
        hops.append(csgraph.dijkstra(links, indices=farthest, unweighted=True, min_only=True))
    # Whole numbers give every machine the same order, and so the same scores.
    heights, degrees = (hops[2] - hops[3]).astype(np.int64) << 24, np.maximum(1, links.sum(axis=1))
    for _ in range(_SMOOTHINGS):
        heights = links @ heights // degrees
        heights <<= max(0, 24 - int(np.abs(heights).max()).bit_length())
        heights -= (np.bincount(pieces, heights) // np.bincount(pieces)).astype(np.int64)[pieces]
    return np.lexsort((heights, pieces))


def _greedy(links: csr_array, guide: Ints) -> Ints:
    """Each turn goes to the detector near the open ones that opens the fewest more, or the earliest in `guide`."""
    count = len(guide)
    links = links[guide][:, guide]
    neighbours, sizes = Lists(links.indptr.astype(np.int64), links.indices.astype(np.int64)), np.diff(links.indptr)
    # A detector with no open neighbour would start a second front, so it comes after all that have one.
    costs, is_far = sizes + count, np.ones(count, dtype=np.bool_)
    is_open: Bools = ~is_far
    order = np.empty(count, dtype=np.int64)
    for turn in range(count):
        order[turn] = chosen = int(costs.argmin()) if turn else 0
        opening = neighbours[chosen][~is_open[neighbours[chosen]]]
        is_open[opening] = True
        reached = neighbours.take(opening).items
        np.subtract.at(costs, reached, 1)
        costs[reached[is_far[reached]]] -= count
        is_far[reached], costs[chosen] = False, 4 * count
    return guide[order]
