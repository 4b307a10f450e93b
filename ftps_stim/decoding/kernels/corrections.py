"""The kernels that read a correction's edges, and draw conclusions from them about other edges."""

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import kernel
from ftps_stim.decoding.kernels.rows import row
from ftps_stim.decoding.kernels.sparse_matching import fired_sides, force_sides, read_edges, reweigh, solve
from ftps_stim.decoding.kernels.workspace import NEVER, Matcher


@kernel
def lightest_edges(
    m: Matcher, patterns: Ints, fired: Rows, changed: Rows, weights: Rows, room: Ints, starts: Ints, found: Ints
) -> bool:
    """Lists each shot's lightest correction with its pattern of sides (-1 for any), or nothing if it has none.

    Returns whether `found` was long enough. `room` is as long as the edges.
    """
    for shot in range(len(starts) - 1):
        reweigh(m, row(changed, shot), row(weights, shot))
        weight = solve(m, row(fired, shot), NEVER)
        if weight != NEVER and patterns[shot] >= 0 and patterns[shot] != fired_sides(m):
            weight = force_sides(m, patterns[shot], NEVER)
        count = 0 if weight == NEVER else read_edges(m, room)
        starts[shot + 1] = starts[shot] + count
        if starts[shot + 1] > len(found):
            return False
        for k in range(count):
            found[starts[shot] + k] = room[k]
    return True


@kernel
def lowered(
    used: Rows,
    erased: Rows,
    implied: Rows,
    implied_weights: Ints,
    numbers: Ints,
    places: Ints,
    starts: Ints,
    changed: Ints,
    weights: Ints,
) -> None:
    """Lists the edges that a shot erases, or that its `used` edges make lighter, each once and at its lightest.

    Edges are listed by their `numbers`, and not at all if that is -1. `places` is -1 for every edge to begin with.
    """
    (implied_starts, implied_edges), count = implied, 0
    for shot in range(len(starts) - 1):
        first = count
        for edge in row(erased, shot):
            if places[edge] < first:
                places[edge], changed[count], weights[count] = count, edge, 0
                count += 1
        announced = count
        for cause in row(used, shot):
            # Erasure explains an edge by itself, so that one says nothing of the others.
            if first <= places[cause] < announced:
                continue
            for j in range(implied_starts[cause], implied_starts[cause + 1]):
                edge = implied_edges[j]
                if places[edge] >= first:
                    weights[places[edge]] = min(weights[places[edge]], implied_weights[j])
                elif numbers[edge] >= 0:
                    places[edge], changed[count], weights[count] = count, edge, implied_weights[j]
                    count += 1
        kept = first
        for k in range(first, count):
            places[changed[k]] = -1
            if numbers[changed[k]] >= 0:
                changed[kept], weights[kept] = numbers[changed[k]], weights[k]
                kept += 1
        starts[shot + 1] = count = kept


@kernel
def true_weights(
    used: Rows, erased: Rows, errors: Rows, edges: Rows, alone: Floats, gains: Floats, waiting: Ints, result: Floats
) -> None:
    """Weighs each correction in the undecomposed model: its edges alone, less what sharing errors gains.

    `errors` lists those of each edge by falling gain, and an edge takes the first whose `edges` are all still waiting.
    """
    (error_starts, all_errors), (edge_starts, all_edges) = errors, edges
    for shot in range(len(result)):
        correction, total = row(used, shot), 0.0
        for edge in correction:
            waiting[edge] = 1
        for edge in row(erased, shot):
            waiting[edge] = 0
        for edge in correction:
            total += alone[edge] if waiting[edge] else 0.0
        for edge in correction:
            for j in range(error_starts[edge], error_starts[edge + 1] if waiting[edge] else 0):
                error, present = all_errors[j], 1
                for i in range(edge_starts[error], edge_starts[error + 1]):
                    present &= waiting[all_edges[i]]
                if present:
                    total -= gains[error]
                    for i in range(edge_starts[error], edge_starts[error + 1]):
                        waiting[all_edges[i]] = 0
                    break
            waiting[edge] = 0
        result[shot] = total
