"""The kernel that contracts a shot's erased edges into clusters of nodes."""

from ftps_stim.arrays import Ints
from ftps_stim.compiled import inner

_ROOT, _ODD, _CLUSTER, _TOUCHED = range(4)


@inner
def _find(scratch: Ints, node: int) -> int:
    while scratch[_ROOT, node] != node:
        scratch[_ROOT, node] = scratch[_ROOT, scratch[_ROOT, node]]
        node = scratch[_ROOT, node]
    return node


@inner
def _touch(scratch: Ints, node: int, touched: int) -> int:
    if scratch[_ROOT, node] >= 0:
        return touched
    scratch[_ROOT, node], scratch[_ODD, node], scratch[_CLUSTER, node] = node, 0, -1
    scratch[_TOUCHED, touched] = node
    return touched + 1


@inner
def _number(scratch: Ints, root: int, clusters: int) -> int:
    if scratch[_CLUSTER, root] >= 0:
        return clusters
    scratch[_CLUSTER, root] = clusters
    return clusters + 1


@inner
def gather_clusters(
    ends: Ints, erased: Ints, nodes: Ints, fired: int, toggles: int, scratch: Ints, members: Ints, starts: Ints
) -> tuple[int, int]:
    """Groups the nodes that matter in one shot by the erased cluster that they lie in.

    Cluster 0 holds the open boundary. Next come the clusters that fire or are toggled, and then the rest.

    Args:
        ends: The ends of every edge of the component.
        erased: The shot's erased edges.
        nodes: `fired` nodes and then `toggles` nodes. Overwritten by the odd clusters and then the toggled ones.
        fired: See `nodes`.
        toggles: See `nodes`.
        scratch: (4, nodes of the component), all -1 in its first row before and after.
        members: Receives the nodes of each cluster in turn.
        starts: Receives where each cluster starts in `members`.

    Returns:
        The number of odd clusters, and the number of clusters.
    """
    boundary = scratch.shape[1] - 1
    touched = _touch(scratch, boundary, 0)
    for i in range(fired + toggles):
        touched = _touch(scratch, nodes[i], touched)
    for edge in erased:
        touched = _touch(scratch, ends[edge, 1], _touch(scratch, ends[edge, 0], touched))
        scratch[_ROOT, _find(scratch, ends[edge, 0])] = _find(scratch, ends[edge, 1])
    for i in range(fired):
        scratch[_ODD, _find(scratch, nodes[i])] ^= 1

    clusters, odd = _number(scratch, _find(scratch, boundary), 0), 0
    for i in range(fired):
        root = _find(scratch, nodes[i])
        if scratch[_ODD, root] and scratch[_CLUSTER, root] < 0:
            nodes[odd] = clusters
            clusters, odd = _number(scratch, root, clusters), odd + 1
    for i in range(toggles):
        root = _find(scratch, nodes[fired + i])
        clusters = _number(scratch, root, clusters)
        nodes[odd + i] = scratch[_CLUSTER, root]

    for k in range(touched + 2):
        starts[k] = 0
    for k in range(touched):
        root = _find(scratch, scratch[_TOUCHED, k])
        clusters = _number(scratch, root, clusters)
        scratch[_CLUSTER, scratch[_TOUCHED, k]] = scratch[_CLUSTER, root]
        starts[scratch[_CLUSTER, root] + 2] += 1
    for cluster in range(clusters):
        starts[cluster + 2] += starts[cluster + 1]
    for k in range(touched):
        node = scratch[_TOUCHED, k]
        members[starts[scratch[_CLUSTER, node] + 1]] = node
        starts[scratch[_CLUSTER, node] + 1] += 1
        scratch[_ROOT, node] = -1
    return odd, clusters
