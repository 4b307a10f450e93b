"""The kernels of the table engine: fill the table, and match each shot under every pattern of switches."""

import heapq

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.decoding.kernels import blossom
from ftps_stim.decoding.kernels.compiled import inner, kernel
from ftps_stim.decoding.kernels.gather import NO_PATH, Table, cross_toggles, gather, make_room


@kernel
def fill_rows(table: Table, filled: Bools, wanted: Ints, starts: Ints, neighbours: Ints, weights: Ints) -> None:
    """Dijkstra's search from each wanted node that has no row yet."""
    for source in wanted:
        if filled[source]:
            continue
        row = table[source]
        row[:] = NO_PATH
        row[source] = 0
        heap = [source]
        while heap:
            distance, node = divmod(heapq.heappop(heap), 1 << 20)
            if distance == row[node]:
                for k in range(starts[node], starts[node + 1]):
                    if distance + weights[k] < row[neighbours[k]]:
                        row[neighbours[k]] = distance + weights[k]
                        heapq.heappush(heap, (distance + weights[k]) << 20 | neighbours[k])
        filled[source] = True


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
            for row in range(blossom.KEPT_ROWS):
                for column in range(columns):
                    states[depth, row, column] = states[depth - 1, row, column]
            for vertex in range(present + toggle_starts[switch], present + toggle_starts[switch + 1]):
                change, columns = blossom.add(states[depth], distances, boundary, n, columns, vertex)
                weight += change
        totals[depth, 0], totals[depth, 1] = weight, columns
        result[pattern] = weight // 2 if weight < blossom.UNREACHABLE else np.inf


@kernel
def pattern_weights(
    table: Table,
    ends: Ints,
    toggle_starts: Ints,
    toggles: Ints,
    fired_starts: Ints,
    fired: Ints,
    erased_starts: Ints,
    erased: Ints,
) -> Floats:
    """(shots, patterns) weights of the lightest corrections. Firing a node twice is the same as not firing it."""
    distances, boundary, room = make_room(len(table), len(toggles), fired_starts, erased_starts)
    states, totals = make_states(len(toggle_starts) - 1, len(boundary))
    no_discounts = np.empty(0, dtype=np.int64)
    result = np.empty((len(fired_starts) - 1, 1 << (len(toggle_starts) - 1)))
    for shot in range(len(result)):
        nodes = fired[fired_starts[shot] : fired_starts[shot + 1]]
        edges = erased[erased_starts[shot] : erased_starts[shot + 1]]
        present = gather(table, no_discounts, ends, toggles, nodes, edges, room, distances, boundary)
        if len(edges):
            cross_toggles(distances, boundary, present, present + len(toggles))
        match_patterns(states, totals, distances, boundary, present, toggle_starts, result[shot])
    return result
