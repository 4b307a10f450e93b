"""The memory of the sparse matcher: a graph, and room for one shot's solution. It grows linearly with the graph.

Indices are unsigned, which spares Numba a test for negative ones, and 0 stands for no arc, region or trail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array, csgraph

from ftps_stim.arrays import Floats, Ints

_Result = TypeVar("_Result")

NEVER = 1 << 61
"""The time of an event that does not come, and the weight of a correction that does not exist."""
ABSENT = 2**32 - 1
"""The length of an edge that cannot be used. Lengths are twice the weights, which keeps every time an integer."""
OPEN = 2**32 - 1
"""The `source` of a node that absorbs any parity."""
NO_EDGE = -1
NEAR, FAR, VIA, QUIET_VIA = range(4)
"""The rows of `fronts`: the nodes that the flood is to spread from before its horizon and after it, and the arc by
which it comes to each node, now and in a shot with no events. One more row has the last for a turned flood."""
AHEAD = 2
"""The row of `quiet` that says how far each node is from the first flood, once it has turned. The rows before it hold
the times of the two floods in a shot with no events."""
LEVELS = 8
"""The digits, of six bits each, in a time."""
# Keeps shortest paths from circling on free edges. A path's steps add up to less than 1, and its weight stays exact.
_STEP = 2.0**-21
TURNING_STRIDES = 6
"""A flood shorter than this is not worth turning."""


def _fields(wide: str, narrow: str, *others: tuple[Any, ...]) -> np.dtype[np.void]:
    names = [(name, np.int64) for name in wide.split()] + [(name, np.uint32) for name in narrow.split()]
    return np.dtype([*names, *others], align=True)


_STATE = _fields(
    # The clock, the number of trees, the dual objective, which ends as the solution's length, and a fresh mark.
    "now trees total stamp "
    # The first side and the open boundary. In the queue, the next node stands for the flood, and the rest are buckets.
    "sides boundary "
    # How many regions and trails are in use, a list of regions to reuse, and a list of reweighted edges, plus 1.
    "regions trails spare changed "
    # Whether an edge is heavier than it was given.
    "raised "
    # Whether there is a flood, how far it looks ahead and until when it has, and the sizes of its fronts.
    "flooding stride horizon near far "
    # A vertex of the flood's root, the recent gaps' mean or 0 if no flood is to turn, and whether this one has.
    "root usual turned",
    "",
    ("occupied", np.int64, LEVELS),
)
# due, before, after: its place in the queue. first, last: its arcs.
# source: the vertex that covers it. depth: its distance from that vertex. claim: the trail between them.
_NODE = _fields("due depth", "before after first last source claim", ("near", np.bool_), ("far", np.bool_))
_ARC = _fields("", "to length")
# length: as it was given. changed: the next in the list of reweighted edges, plus 2, or 0 if it is not listed.
_EDGE = _fields("", "forward backward length changed listed odd")
# A vertex, which is a fired node, or a blossom. See `regions`.
_REGION = _fields(
    "base offset slope floor stamp",
    "node claims leader top following head tail size parent next onward mate up before after pending",
)
# A set of edges: one edge and two earlier trails, any of which may be missing. It leads from `source` to `node`.
_TRAIL = _fields("", "source node back other below odd", ("edge", np.int32))


class Matcher(NamedTuple):
    """A workspace for the kernels of `sparse_matching`. It serves one thread at a time."""

    state: Any
    nodes: Any
    arcs: Any
    arc_edges: Any
    edges: Any
    regions: Any
    trails: Any
    flood: Ints
    quiet: Ints
    fronts: Any
    labels: Ints


class OutOfRoomError(MemoryError):
    """A shot needed more trails than its workspace holds. `with_room` recovers from it."""


def make_matcher(nodes: int, ends: Ints, weights: Floats, sides: int = 0) -> Matcher:
    """A workspace for a graph whose last node is the open boundary.

    Args:
        nodes: The number of nodes.
        ends: (edges, 2) nodes.
        weights: Whole numbers, or infinity. No weight may exceed 2**30, and no shortest path 2**31.
        sides: How many of the nodes just before the last are boundary detectors.
    """
    usable = weights[(weights > 0) & np.isfinite(weights)]
    state = np.zeros(1, dtype=_STATE)[0]
    state["sides"], state["boundary"] = nodes - 1 - sides, nodes - 1
    state["stride"] = 1.5 * np.median(usable) if len(usable) else 1
    # Nodes are numbered in the order in which a flood reaches them, so that it reads memory in order.
    quiet, labels = _quiet_floods(nodes, ends, weights, sides, TURNING_STRIDES * state["stride"] / 2), np.arange(nodes)
    strides = np.minimum(quiet[0, : state["sides"]], NEVER) // state["stride"]
    labels[np.argsort(strides, kind="stable")] = np.arange(state["sides"])
    ends, quiet[:, labels] = labels[ends], quiet.copy()

    starts = np.cumsum(np.append(1, np.bincount(ends.ravel(), minlength=nodes)))
    places = np.zeros(nodes + 1 + 64 * LEVELS, dtype=_NODE)
    places["first"][:nodes], places["last"][: nodes - 1] = starts[:-1], starts[1:-1]
    places["before"] = places["after"] = np.arange(len(places))
    places["due"], places["source"][nodes - 1] = NEVER, OPEN

    order = np.argsort(ends.ravel(), kind="stable")
    arc_of_end = np.empty(len(order), dtype=np.uint32)
    arc_of_end[order] = np.arange(1, len(order) + 1)
    edges = np.zeros(len(ends), dtype=_EDGE)
    edges["forward"], edges["backward"] = arc_of_end[::2], arc_of_end[1::2]
    edges["length"] = np.minimum(2 * weights, ABSENT)
    arcs, arc_edges = np.zeros(len(order) + 1, dtype=_ARC), np.append(0, order >> 1).astype(np.uint32)
    arcs["to"][1:], arcs["length"][1:] = ends.ravel()[order ^ 1], edges["length"][arc_edges[1:]]

    fronts = np.zeros((QUIET_VIA + 2, nodes + 1), dtype=np.uint32)
    tails, heads, lengths = ends.ravel()[order], arcs["to"][1:], weights[order >> 1] + _STEP
    times = np.zeros((AHEAD + 1, nodes), dtype=np.int64)
    for turned, distances in enumerate(quiet):
        onward = (distances[tails] + lengths == distances[heads]) & (tails != nodes - 1 - turned)
        fronts[QUIET_VIA + turned, heads[onward]] = np.flatnonzero(onward) + 1
        times[turned] = np.minimum(2 * np.floor(distances), NEVER)
    state["usual"] = times[0, -1] * (len(quiet) > 1)
    regions, trails = np.zeros(2 * nodes + 2, dtype=_REGION), np.zeros(16 * nodes + 256, dtype=_TRAIL)
    return Matcher(state, places, arcs, arc_edges, edges, regions, trails, times[0].copy(), times, fronts, labels)


def _quiet_floods(nodes: int, ends: Ints, weights: Floats, sides: int, deep: float) -> Floats:
    """Each node's distance from the side, plus a `_STEP` for each edge, by paths that stop at the open boundary.

    If those two are further apart than `deep`, a second row has the distances the other way.
    """
    if not sides:
        return np.full((1, nodes), np.inf)
    lightest = np.flatnonzero(np.isfinite(weights))
    lightest = lightest[np.argsort(weights[lightest], kind="stable")]
    # SciPy would add up parallel edges.
    lightest = lightest[np.unique(np.sort(ends[lightest], axis=1) @ [nodes, 1], return_index=True)[1]]
    tails, heads = np.vstack([ends[lightest], ends[lightest, ::-1]]).T.astype(np.int32)
    lengths, found = np.tile(weights[lightest] + _STEP, 2), []
    for origin, goal in [(nodes - 1 - sides, nodes - 1), (nodes - 1, nodes - 2)]:
        leaves = tails != goal
        graph = coo_array((lengths[leaves], (tails[leaves], heads[leaves])), shape=(nodes, nodes)).tocsr()
        found.append(csgraph.dijkstra(graph, indices=[origin])[0])
        if sides > 1 or not deep < found[0][-1] < np.inf:
            break
    return np.array(found)


def aligned(rows: int, columns: int, dtype: type[Any]) -> Any:
    """An empty array that starts on a line of the processor's cache, since a vector that straddles two is slow."""
    size = rows * columns * np.dtype(dtype).itemsize
    room = np.empty(size + 64, dtype=np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(rows, columns)


def with_room(kernel: Callable[..., _Result], *arguments: Any) -> _Result:
    """Calls a kernel, and in the rare case that it runs out of room, again on larger copies of its workspaces."""
    while True:
        try:
            return kernel(*arguments)
        except OutOfRoomError:
            arguments = tuple(_enlarged(each) if isinstance(each, Matcher) else each for each in arguments)


def _enlarged(matcher: Matcher) -> Matcher:
    copy = Matcher(*(part.copy() for part in matcher))
    return copy._replace(trails=np.pad(matcher.trails, (0, 3 * len(matcher.trails))))
