"""Graphs as arrays: their matrices, their connected components, and frames along a spanning forest."""

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists


def adjacency(nodes: int, ends: Ints, weights: Floats) -> "csr_array[np.float64, tuple[int, int]]":
    """The matrix of (edges, 2) ends. Before SciPy 1.17.1, `csgraph` fails on indices of more than 32 bits."""
    first, second = ends.T.astype(np.int32)
    return coo_array((weights, (first, second)), shape=(nodes, nodes)).tocsr()


def label_components(nodes: int, ends: Ints) -> Ints:
    """A label for each node, shared by the nodes that the edges connect."""
    graph = adjacency(nodes, ends, np.ones(len(ends)))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def label_hypergraph(nodes: int, hyperedges: Lists) -> Ints:
    """The same for edges with any number of ends."""
    items, rows = hyperedges.items, hyperedges.rows()
    return label_components(nodes, np.column_stack([items[:-1], items[1:]])[rows[:-1] == rows[1:]])


def forest_frames(nodes: int, ends: Ints, masks: Ints) -> Ints:
    """A frame for each node, such that each edge of a spanning forest has the XOR of its ends' frames as its mask.

    The forest prefers the earlier edges. The lowest node of each tree is its root, whose frame is 0.

    >>> forest_frames(4, np.array([[1, 2], [0, 1], [0, 2]]), np.array([1, 2, 0]))
    array([0, 2, 3, 0])
    """
    ends = np.sort(ends, axis=1)
    distinct = np.unique(ends[:, 0] * nodes + ends[:, 1], return_index=True)[1]
    # With its place as an edge's weight, the forest is unique and tells which edges are in it.
    ranked = adjacency(nodes, ends[distinct], distinct.astype(np.float64) + 1)
    forest = csgraph.minimum_spanning_tree(ranked).data.astype(np.int64) - 1
    ends, masks = ends[forest], masks[forest]

    # One search reaches every tree once the roots hang from a further node.
    top, roots = nodes, np.unique(label_components(nodes, ends), return_index=True)[1]
    hung = np.vstack([ends, np.column_stack([roots, np.full(len(roots), top)])])
    _, parents = csgraph.breadth_first_order(adjacency(top + 1, hung, np.ones(len(hung))), top, directed=False)
    parents[top] = top
    frames = np.zeros(top + 1, dtype=np.int64)
    frames[np.where(parents[ends[:, 0]] == ends[:, 1], ends[:, 0], ends[:, 1])] = masks
    # Each pass doubles the stretch of the way to the root that a frame has summed.
    while (parents != top).any():
        frames, parents = frames ^ frames[parents], parents[parents]
    return frames[:top]
