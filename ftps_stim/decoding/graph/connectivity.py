"""Graphs in the form that SciPy's searches take."""

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.errors import Errors


def adjacency(nodes: int, ends: Ints, weights: Floats) -> "csr_array[np.float64, tuple[int, int]]":
    """The matrix of (edges, 2) ends. Before SciPy 1.17.1, `csgraph` fails on indices of more than 32 bits."""
    first, second = ends.T.astype(np.int32)
    return coo_array((weights, (first, second)), shape=(nodes, nodes)).tocsr()


def label_components(nodes: int, ends: Ints) -> Ints:
    """A label for each node, shared by the nodes that the edges connect."""
    graph = adjacency(nodes, ends, np.ones(len(ends)))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def graph_labels(errors: Errors, detectors: int) -> Ints:
    """A label for each detector, shared by those that the errors' parts connect."""
    items, rows = errors.detectors.items, errors.detectors.rows()
    return label_components(detectors, np.column_stack([items[:-1], items[1:]])[rows[:-1] == rows[1:]])
