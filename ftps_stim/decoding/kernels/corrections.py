"""The kernels that read a correction's edges, and draw conclusions from them about other edges."""

from ftps_stim.arrays import Floats, Ints
from ftps_stim.compiled import kernel
from ftps_stim.decoding.kernels.sparse_matching import fired_sides, force_sides, read_edges, reweigh, solve
from ftps_stim.decoding.kernels.workspace import NEVER, Matcher


@kernel
def lightest_edges(
    m: Matcher,
    patterns: Ints,
    fired_starts: Ints,
    fired: Ints,
    changed_starts: Ints,
    changed: Ints,
    weights: Ints,
    room: Ints,
    starts: Ints,
    found: Ints,
) -> bool:
    """Lists each shot's lightest correction with its pattern of sides (-1 for any), or nothing if it has none.

    Returns whether `found` was long enough. `room` is as long as the edges.
    """
    for shot in range(len(starts) - 1):
        reweigh(m, changed, weights, changed_starts[shot], changed_starts[shot + 1])
        weight = solve(m, fired[fired_starts[shot] : fired_starts[shot + 1]], NEVER)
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
    used_starts: Ints,
    used: Ints,
    erased_starts: Ints,
    erased: Ints,
    implied_starts: Ints,
    implied: Ints,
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
    count = 0
    for shot in range(len(starts) - 1):
        first = count
        for k in range(erased_starts[shot], erased_starts[shot + 1]):
            if places[erased[k]] < first:
                places[erased[k]], changed[count], weights[count] = count, erased[k], 0
                count += 1
        announced = count
        for k in range(used_starts[shot], used_starts[shot + 1]):
            # Erasure explains an edge by itself, so that one says nothing of the others.
            if first <= places[used[k]] < announced:
                continue
            for j in range(implied_starts[used[k]], implied_starts[used[k] + 1]):
                edge = implied[j]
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
    used_starts: Ints,
    used: Ints,
    erased_starts: Ints,
    erased: Ints,
    error_starts: Ints,
    errors: Ints,
    edge_starts: Ints,
    edges: Ints,
    alone: Floats,
    gains: Floats,
    waiting: Ints,
    result: Floats,
) -> None:
    """Weighs each correction in the undecomposed model: its edges alone, less what sharing errors gains.

    `errors` lists those of each edge by falling gain, and an edge takes the first whose `edges` are all still waiting.
    """
    for shot in range(len(result)):
        for k in range(used_starts[shot], used_starts[shot + 1]):
            waiting[used[k]] = 1
        for k in range(erased_starts[shot], erased_starts[shot + 1]):
            waiting[erased[k]] = 0
        total = 0.0
        for k in range(used_starts[shot], used_starts[shot + 1]):
            total += alone[used[k]] if waiting[used[k]] else 0.0
        for k in range(used_starts[shot], used_starts[shot + 1]):
            for j in range(error_starts[used[k]], error_starts[used[k] + 1] if waiting[used[k]] else 0):
                error, present = errors[j], 1
                for i in range(edge_starts[error], edge_starts[error + 1]):
                    present &= waiting[edges[i]]
                if present:
                    total -= gains[error]
                    for i in range(edge_starts[error], edge_starts[error + 1]):
                        waiting[edges[i]] = 0
                    break
            waiting[used[k]] = 0
        result[shot] = total
