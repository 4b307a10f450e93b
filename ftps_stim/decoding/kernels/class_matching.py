"""The kernels that try every pairing of a few events, by paths of every class. That is exact on any graph."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import inner, kernel, leading_zeros, trailing_zeros
from ftps_stim.decoding.kernels.gather import NO_PATH, Table
from ftps_stim.decoding.kernels.rows import row
from ftps_stim.decoding.kernels.sweeps import LANES, Distances, condense, sweep


@inner
def _extend(paths: Floats, rest: Floats, lightest: Floats) -> None:
    for one in range(len(paths)):
        for other in range(len(paths)):
            lightest[one ^ other] = min(lightest[one ^ other], paths[one] + rest[other])


@inner
def _try_pairings(subsets: Ints, count: int, paths: Floats, lightest: Floats, result: Floats) -> None:
    for subset in subsets:
        u = 63 - leading_zeros(subset)
        others = rest = subset ^ 1 << u
        for pattern in range(len(result)):
            lightest[subset, pattern] = np.inf
        _extend(paths[u, u], lightest[rest], lightest[subset])
        while others:
            v = trailing_zeros(others)
            others &= others - 1
            _extend(paths[u, v], lightest[rest ^ 1 << v], lightest[subset])
    for pattern in range(len(result)):
        result[pattern] = lightest[(1 << count) - 1, pattern]


@inner
def _as_float(length: int) -> float:
    return np.inf if length == NO_PATH else length


@kernel
def pattern_weights(table: Table, subsets: Rows, fired: Rows, paths: Floats, lightest: Floats, result: Floats) -> None:
    """Fills in (shots, patterns) weights.

    Args:
        table: (nodes, patterns, nodes): the shortest path that flips each pattern. The last node is the boundary.
        subsets: For each k, the sets of events that a pairing of k events passes through.
        fired: Each shot's events.
        paths: (events, events, patterns) room. The diagonal is for paths to the boundary.
        lightest: (2**events, patterns) room, whose first row holds the lightest closed loops of each pattern.
        result: Receives the weights.
    """
    for shot in range(len(result)):
        events = row(fired, shot)
        for u in range(len(events)):
            for v in range(u + 1):
                for pattern in range(result.shape[1]):
                    paths[u, v, pattern] = _as_float(table[events[u], pattern, events[v] if v < u else len(table) - 1])
        _try_pairings(row(subsets, len(events)), len(events), paths, lightest, result[shot])


@kernel
def reweighted(
    table: Table,
    usual: Ints,
    posts: Ints,
    distances: Distances,
    subsets: Rows,
    fired: Rows,
    changed: Rows,
    new: Rows,
    paths: Floats,
    lightest: Floats,
    result: Floats,
) -> None:
    """The same for two patterns, where each shot gives its `changed` edges `new` weights.

    `usual` and `distances` are as for `sweep`. Every loop that flips the observable passes one of the nodes `posts`.
    """
    usual_loop = lightest[0, 1]
    arcs, small, sources = usual.copy(), np.empty_like(usual), np.empty(len(table) + len(posts), dtype=np.int64)
    for shot in range(len(result)):
        edges, weights, events, is_lighter = row(changed, shot), row(new, shot), row(fired, shot), True
        for k in range(len(edges)):
            arcs[edges[k], 2] = min(weights[k], NO_PATH)
            is_lighter &= arcs[edges[k], 2] <= usual[edges[k], 2]
        count = len(events)
        for u in range(count):
            sources[u] = events[u]
        size, total = condense(arcs, table, edges, sources, count, small) if is_lighter else (0, 0)
        graph, loop = small[:size], usual_loop
        if not size:
            graph, loop, total = arcs, np.inf, count + len(posts)
            for u in range(len(posts)):
                sources[count + u] = posts[u]
        for u in range(total):
            if u % LANES == 0:
                sweep(graph, sources[u : min(u + LANES, total)], distances)
            loop = min(loop, _as_float(distances[2 * sources[u] + 1, u % LANES]))
            for v in range(u + 1 if u < count else 0):
                goal = 2 * sources[v] if v < u else len(distances) - 2
                for pattern in range(2):
                    paths[u, v, pattern] = _as_float(distances[goal + pattern, u % LANES])
        lightest[0, 1] = loop
        _try_pairings(row(subsets, count), count, paths, lightest, result[shot])
        for edge in edges:
            arcs[edge, 2] = usual[edge, 2]
