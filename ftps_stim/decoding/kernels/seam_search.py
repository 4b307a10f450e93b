"""The kernel that bounds the other classes of a graph with too many loop-closing edges to try every pattern.

A seam is a set of edges, one or more of which lie on every loop that flips a certain observable. The search holds the
seam as the lightest correction has it, changes one edge at a time, and matches exactly on the rest of the graph. That
finds the other class's lightest correction unless the two differ on three or more of the seam's edges.

A seam's boundary edges count as one, since each has a twin that leads to the graph's one side.
"""

from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import inner, kernel
from ftps_stim.decoding.kernels.rows import row
from ftps_stim.decoding.kernels.sparse_matching import (
    fired_sides,
    force_sides,
    read_edges,
    reweigh,
    set_weight,
    solve,
    weight_of,
)
from ftps_stim.decoding.kernels.workspace import NEVER, Matcher

# Rows of the work array.
_LIGHTEST, _CHOSEN, _HELD, _SAVED, _NODES = range(5)
WORK_ROWS = 5


class Seams(NamedTuple):
    """Seam i is `edges[starts[i] : starts[i + 1]]`, and belongs to bit `bits[i]` of a pattern.

    For each edge of the graph, `flips` is the pattern that it flips, and `twins` its twin, or 0 in the bulk.
    """

    starts: Ints
    edges: Ints
    bits: Ints
    ends: Ints
    flips: Ints
    twins: Ints


@inner
def _read_pattern(m: Matcher, flips: Ints, chosen: Ints) -> tuple[int, int]:
    pattern, count = 0, read_edges(m, chosen)
    for k in range(count):
        pattern ^= flips[chosen[k]]
    return pattern, count


@inner
def _search(m: Matcher, seams: Seams, seam: Ints, count: int, limit: int, work: Ints, result: Floats) -> None:
    nodes, saved, held = work[_NODES], work[_SAVED], work[_HELD]
    weight = pattern = side = 0
    for edge in seam:
        saved[edge] = weight_of(m, edge)
        set_weight(m, edge, NEVER)
        if seams.twins[edge]:
            set_weight(m, seams.twins[edge], saved[edge])
            side ^= held[edge]
        elif held[edge]:
            nodes[count], nodes[count + 1], count = seams.ends[edge, 0], seams.ends[edge, 1], count + 2
            weight, pattern = weight + saved[edge], pattern ^ seams.flips[edge]
    for k in range(len(seam)):
        edge = seam[k]
        if seams.twins[edge] and k:
            continue
        fixed, flipped, wanted, toggled = weight, pattern, side ^ 1, count
        if not seams.twins[edge]:
            fixed += -saved[edge] if held[edge] else saved[edge]
            nodes[count], nodes[count + 1] = seams.ends[edge, 0], seams.ends[edge, 1]
            flipped, wanted, toggled = pattern ^ seams.flips[edge], side, count + 2
        rest = solve(m, nodes[:toggled], limit - fixed) if fixed < limit else NEVER
        if rest != NEVER and fired_sides(m) != wanted:
            rest = force_sides(m, wanted, limit - fixed)
        if rest != NEVER:
            limit = fixed + rest
            result[flipped ^ _read_pattern(m, seams.flips, work[_CHOSEN])[0]] = limit
    for edge in seam:
        set_weight(m, edge, saved[edge])
        if seams.twins[edge]:
            set_weight(m, seams.twins[edge], NEVER)


@inner
def search_patterns(m: Matcher, seams: Seams, fired: Ints, work: Ints, result: Floats) -> None:
    """Fills in the least weight found for each pattern of one shot. The least of all is exact."""
    for pattern in range(len(result)):
        result[pattern] = np.inf
    weight = solve(m, fired, NEVER)
    if weight == NEVER:
        return
    lightest, count = _read_pattern(m, seams.flips, work[_LIGHTEST])
    result[lightest] = weight
    for edge in seams.edges:
        work[_HELD, edge] = 0
    for k in range(count):
        work[_HELD, work[_LIGHTEST, k]] = 1
    for k in range(len(fired)):
        work[_NODES, k] = fired[k]
    for i in range(len(seams.bits)):
        limit = NEVER
        for pattern in range(len(result)):
            if (pattern ^ lightest) >> seams.bits[i] & 1 and result[pattern] < limit:
                limit = int(result[pattern])
        _search(m, seams, seams.edges[seams.starts[i] : seams.starts[i + 1]], len(fired), limit, work, result)


@kernel
def pattern_weights(
    m: Matcher, seams: Seams, fired: Rows, changed: Rows, weights: Rows, work: Ints, result: Floats
) -> None:
    """Fills in (shots, patterns) weights, where each shot gives its `changed` edges new `weights`."""
    for shot in range(len(result)):
        reweigh(m, row(changed, shot), row(weights, shot))
        search_patterns(m, seams, row(fired, shot), work, result[shot])
