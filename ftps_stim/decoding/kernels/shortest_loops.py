"""The kernel of the surviving distance: a breadth-first search that counts paths, over (cluster, parity) states."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import kernel
from ftps_stim.decoding.kernels.rows import row, row_count


@kernel
def _contract(ends: Ints, flips: Ints, erased: Ints, cluster: Ints, parity: Ints, following: Ints) -> bool:
    """Names each node's cluster and its parity within it, and links each cluster's nodes in a ring.

    Returns whether the erased edges alone flip the observable.
    """
    size = np.ones(len(cluster), dtype=np.int64)
    for node in range(len(cluster)):
        cluster[node], parity[node], following[node] = node, 0, node
    for edge in erased:
        small, large = cluster[ends[edge, 0]], cluster[ends[edge, 1]]
        change = parity[ends[edge, 0]] ^ parity[ends[edge, 1]] ^ flips[edge]
        if small == large:
            if change:
                return True
            continue
        if size[small] > size[large]:
            small, large = large, small
        node = small
        for _ in range(size[small]):
            cluster[node], parity[node] = large, parity[node] ^ change
            node = following[node]
        following[small], following[large] = following[large], following[small]
        size[large] += size[small]
    return False


@kernel
def shortest_loops(
    ends: Ints, flips: Ints, parallel: Floats, incident: Rows, sources: Ints, erased: Rows
) -> tuple[Floats, Floats]:
    """For each shot, the length and the number of the shortest loops of odd parity through any of `sources`."""
    shots, nodes = row_count(erased), row_count(incident)
    lengths, counts = np.full(shots, np.inf), np.ones(shots)
    cluster, parity, following = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    steps, ways, queue = np.empty(2 * nodes, np.int64), np.empty(2 * nodes), np.empty(2 * nodes, np.int64)
    spent = np.empty(nodes, np.bool_)
    intact = -1
    for shot in range(shots):
        edges = row(erased, shot)
        if len(edges) == 0:
            if intact >= 0:
                lengths[shot], counts[shot] = lengths[intact], counts[intact]
                continue
            intact = shot
        if _contract(ends, flips, edges, cluster, parity, following):
            lengths[shot] = 0
            continue
        spent[:] = False
        for source in sources:
            start = cluster[source]
            if spent[start]:
                continue
            steps[:] = -1
            queue[0], steps[2 * start], ways[2 * start] = 2 * start, 0, 1
            head, tail, goal = 0, 1, 2 * start + 1
            while head < tail and not 0 <= steps[goal] <= steps[queue[head]]:
                here, head = queue[head], head + 1
                node = here >> 1
                while True:
                    for end in row(incident, node):
                        edge, other = end >> 1, ends[end >> 1, 1 - (end & 1)]
                        there = 2 * cluster[other] + ((here & 1) ^ parity[node] ^ flips[edge] ^ parity[other])
                        if steps[there] < 0 and not spent[cluster[other]]:
                            steps[there], ways[there], queue[tail], tail = steps[here] + 1, 0, there, tail + 1
                        if steps[there] == steps[here] + 1:
                            ways[there] += ways[here] * parallel[edge]
                    node = following[node]
                    if node == here >> 1:
                        break
            # Each loop was walked in both directions. Later searches avoid this source, so none counts it again.
            spent[start] = True
            if 0 <= steps[goal] < lengths[shot]:
                lengths[shot], counts[shot] = steps[goal], ways[goal] / 2
            elif steps[goal] == lengths[shot]:
                counts[shot] += ways[goal] / 2
    return lengths, counts
