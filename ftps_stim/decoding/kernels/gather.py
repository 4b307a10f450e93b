"""The kernels that look up the distances between one shot's vertices, and allocate the room for them."""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Ints
from ftps_stim.compiled import inner, kernel
from ftps_stim.decoding.kernels.blossom import UNREACHABLE
from ftps_stim.decoding.kernels.erased_clusters import gather_clusters

Table = NDArray[np.int32]
Room = tuple[Ints, Ints, Ints, Ints, Ints]

NO_PATH = 2**31 - 1
DISCOUNT_SHIFT = 8


@kernel
def make_room(nodes: int, toggles: int, fired_starts: Ints, erased_starts: Ints) -> tuple[Ints, Ints, Room]:
    """Arrays large enough for every shot: distances, distances to the open boundary, and `gather`'s own."""
    most = most_erased = 0
    for shot in range(len(fired_starts) - 1):
        most = max(most, fired_starts[shot + 1] - fired_starts[shot] + toggles)
        most_erased = max(most_erased, erased_starts[shot + 1] - erased_starts[shot])
    clusters = min(nodes, most + most_erased + 1)
    room = (
        np.empty(most, dtype=np.int64),
        np.full((4, nodes), -1, dtype=np.int64),
        np.empty(nodes, dtype=np.int64),
        np.empty(nodes + 2, dtype=np.int64),
        np.empty((clusters, clusters), dtype=np.int64),
    )
    return np.empty((most, most), dtype=np.int64), np.empty(most, dtype=np.int64), room


@inner
def _doubled(distance: int) -> int:
    return UNREACHABLE if distance == NO_PATH else 2 * distance


@inner
def gather(
    table: Table,
    discounts: Ints,
    ends: Ints | None,
    toggles: Ints,
    fired: Ints,
    erased: Ints,
    room: Room,
    distances: Ints,
    boundary: Ints,
) -> int:
    """Fills in doubled distances between a shot's events and then the toggles. Returns the number of events.

    An erased cluster is one event if its parity is odd. Paths may cross any cluster for free, except that of a
    toggle: see `cross_toggles`. If the table holds sums over paths, `discounts[difference >> DISCOUNT_SHIFT]` is what
    a second way between two clusters takes off the first. Otherwise `discounts` is empty. A table with no columns
    says that only erasure joins any two nodes. If `ends` is None no edge can be erased, and less is compiled.
    """
    vertices, present = room[0], len(fired)
    for i in range(present):
        vertices[i] = fired[i]
    for i in range(len(toggles)):
        vertices[present + i] = toggles[i]
    if ends is not None and (len(erased) or not table.size):
        return _gather_erased(table, discounts, ends, erased, present, len(toggles), room, distances, boundary)
    for i in range(present + len(toggles)):
        node = np.uint64(vertices[i])
        for j in range(i + 1):
            distances[i, j] = distances[j, i] = _doubled(table[node, np.uint64(vertices[j])])
        boundary[i] = _doubled(table[len(table) - 1, node])
    return present


@inner
def _gather_erased(
    table: Table,
    discounts: Ints,
    ends: Ints,
    erased: Ints,
    fired: int,
    toggles: int,
    room: Room,
    distances: Ints,
    boundary: Ints,
) -> int:
    vertices, scratch, members, starts, between = room
    present, clusters = gather_clusters(ends, erased, vertices, fired, toggles, scratch, members, starts)
    n = present + toggles
    kept = 1
    for i in range(n):
        kept = max(kept, vertices[i] + 1)
    if not table.size:
        clusters = kept
    _between_clusters(table, discounts, members, starts, clusters, between)
    # Floyd and Warshall's method on the lower triangle. Clusters that are no vertex come last, and drop out in turn.
    for pivot in range(clusters - 1, 0, -1):
        crossable = starts[pivot + 1] - starts[pivot] > 1
        for i in range(present, n):
            crossable &= vertices[i] != pivot
        if crossable:
            _cross(between, pivot, max(pivot, kept), members)
    for i in range(n):
        for j in range(n):
            distances[i, j] = between[max(vertices[i], vertices[j]), min(vertices[i], vertices[j])]
        boundary[i] = between[vertices[i], 0]
    return present


@inner
def _between_clusters(table: Table, discounts: Ints, members: Ints, starts: Ints, clusters: int, between: Ints) -> None:
    for a in range(clusters):
        for b in range(a):
            between[a, b] = NO_PATH
        for i in range(starts[a], starts[a + 1] if table.size else 0):
            node = np.uint64(members[i])
            for b in range(a):
                nearest = between[a, b]
                for j in range(np.uint64(starts[b]), np.uint64(starts[b + 1])):
                    other = table[node, np.uint64(members[j])]
                    if len(discounts) and other != NO_PATH:
                        step = min(abs(nearest - other) >> DISCOUNT_SHIFT, len(discounts) - 1)
                        nearest = max(0, min(nearest, other) - discounts[np.uint64(step)])
                    else:
                        nearest = min(nearest, other)
                between[a, b] = nearest
        for b in range(a):
            between[a, b] = _doubled(between[a, b])
        between[a, a] = 0


@inner
def _cross(between: Ints, pivot: int, size: int, legs: Ints) -> None:
    for a in range(size):
        legs[a] = between[max(a, pivot), min(a, pivot)]
    for a in range(size):
        first_leg = legs[a]
        if first_leg < UNREACHABLE:
            for b in range(a):
                between[a, b] = min(between[a, b], first_leg + legs[b])


@inner
def cross_toggles(distances: Ints, boundary: Ints, present: int, n: int) -> None:
    """Lets paths pass through the toggled vertices, as a correction may through a boundary detector."""
    for pivot in range(present, n):
        for a in range(n):
            first_leg = distances[a, pivot]
            if a != pivot and first_leg < UNREACHABLE:
                boundary[a] = min(boundary[a], first_leg + boundary[pivot])
                for b in range(n):
                    distances[a, b] = min(distances[a, b], first_leg + distances[pivot, b])
