"""The kernels of the table engine: fill the table, and match each shot under every pattern of switches."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import inner, kernel, trailing_zeros
from ftps_stim.decoding.kernels import blossom
from ftps_stim.decoding.kernels.gather import NO_PATH, Table, cross_toggles, gather, make_room
from ftps_stim.decoding.kernels.rows import row, row_count


@kernel
def fill_row(distances: Table, source: int, arcs: Rows, weights: Ints, stride: int, fronts: Ints) -> None:
    """The distances from one node. `fronts` is (3, nodes + 1) room, whose last row is zero before and after.

    Each round spreads from the nodes within a `stride` of the nearest. That is quicker than Dijkstra's exact order,
    though a distance may have to be lowered again.
    """
    starts, neighbours = arcs
    front, following, listed = fronts[0], fronts[1], fronts[2]
    for k in range(len(distances)):
        distances[k] = NO_PATH
    distances[source], front[0], count, nearest = 0, source, 1, 0
    while count:
        horizon, kept, nearest = nearest + stride, 0, NO_PATH
        for k in range(count):
            node = np.uint64(front[k])
            distance = distances[node]
            if distance > horizon:
                following[kept], kept, nearest = node, kept + 1, min(nearest, distance)
                continue
            listed[node] = 0
            for arc in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint64(1)])):
                other, further = np.uint64(neighbours[arc]), distance + weights[arc]
                if further < distances[other]:
                    distances[other], following[kept], nearest = further, other, min(nearest, further)
                    kept, listed[other] = kept + 1 - listed[other], 1
        front, following, count = following, front, kept


@kernel
def make_states(switches: int, vertices: int) -> tuple[Ints, Ints]:
    """A stack of matching states, and room for each one's weight and columns in use."""
    states = np.empty((switches + 1, blossom.ROWS + vertices // 2, vertices * 3 // 2 + 1), dtype=np.int64)
    return states, np.empty((switches + 1, 2), dtype=np.int64)


@inner
def match_patterns(
    states: Ints, totals: Ints, distances: Ints, boundary: Ints, present: int, toggle_starts: Ints, result: Floats
) -> None:
    """Each pattern continues from the pattern without its lowest switch, whose state is one level down the stack."""
    n = present + toggle_starts[-1]
    depth = 0
    for pattern in range(len(result)):
        if pattern == 0:
            weight, columns = blossom.start(states[0], distances, boundary, present, n)
        else:
            switch = trailing_zeros(pattern)
            depth += 1 - switch
            weight, columns = totals[depth - 1, 0], totals[depth - 1, 1]
            for kept in range(blossom.KEPT_ROWS):
                for column in range(columns):
                    states[depth, kept, column] = states[depth - 1, kept, column]
            for vertex in range(present + toggle_starts[switch], present + toggle_starts[switch + 1]):
                change, columns = blossom.add(states[depth], distances, boundary, n, columns, vertex)
                weight += change
        totals[depth, 0], totals[depth, 1] = weight, columns
        result[pattern] = weight // 2 if weight < blossom.UNREACHABLE else np.inf


@kernel
def pattern_weights(table: Table, ends: Ints | None, switches: Rows, fired: Rows, erased: Rows) -> Floats:
    """(shots, patterns) weights of the lightest corrections. Firing a node twice is the same as not firing it."""
    toggle_starts, toggles = switches
    distances, boundary, room = make_room(len(table), len(toggles), fired[0], erased[0])
    states, totals = make_states(row_count(switches), len(boundary))
    no_discounts = np.empty(0, dtype=np.int64)
    result = np.empty((row_count(fired), 1 << row_count(switches)))
    quiet = -1
    for shot in range(len(result)):
        nodes, edges = row(fired, shot), row(erased, shot)
        if not len(nodes) and not len(edges):
            # In a small graph most shots are empty, and all those weigh the same.
            if quiet >= 0:
                for pattern in range(result.shape[1]):
                    result[shot, pattern] = result[quiet, pattern]
                continue
            quiet = shot
        present = gather(table, no_discounts, ends, toggles, nodes, edges, room, distances, boundary)
        if len(edges):
            cross_toggles(distances, boundary, present, present + len(toggles))
        match_patterns(states, totals, distances, boundary, present, toggle_starts, result[shot])
    return result
