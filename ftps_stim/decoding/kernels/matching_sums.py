"""The kernel that sums over the matchings near the two classes' lightest ones."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import inner, kernel, leading_zeros, trailing_zeros
from ftps_stim.decoding.kernels import blossom
from ftps_stim.decoding.kernels.gather import Table, cross_toggles, gather, make_room
from ftps_stim.decoding.kernels.rows import row, row_count
from ftps_stim.decoding.kernels.table_matching import make_states, match_patterns

# Rows of the work array. The first two hold each event's partner in the two classes' lightest matchings.
_SHARE, _REACH, _FREE, _CHOSEN = 2, 3, 4, 5


@inner
def _read_matching(state: Ints, direct: Ints, to_open: Ints, n: int, work: Ints, pattern: int) -> None:
    """Each event's partner, or -1 if its path ends on a boundary; and its share of that path's weight."""
    blossom.read_partners(state, n + 1, work[pattern])
    for u in range(n):
        v = work[pattern, u]
        if not 0 <= v < n or direct[u, v] > direct[u, n] + direct[v, n]:
            work[pattern, u] = -2 if v >= 0 or to_open[u] > direct[u, n] + to_open[n] else -1
        v = work[pattern, u]
        share = direct[u, v] // 2 if v >= 0 else to_open[u] if v == -1 else direct[u, n]
        work[_SHARE, u] = share if pattern == 0 else max(share, work[_SHARE, u])


@inner
def _release(direct: Ints, n: int, work: Ints, u: int, count: int) -> int:
    work[_FREE, u], work[_CHOSEN, count] = 1, u
    for v in range(n):
        work[_REACH, v] = min(work[_REACH, v], direct[u, v] - work[_SHARE, u])
    return count + 1


@inner
def _choose(direct: Ints, to_open: Ints, n: int, work: Ints, most: int, gap: int, horizon: int) -> int:
    """Frees the events on which the two matchings differ, then the matched pairs that are cheapest to involve."""
    for u in range(n):
        work[_FREE, u], work[_REACH, u] = 0, blossom.UNREACHABLE
    count = 0
    for u in range(n):
        if work[0, u] != work[1, u]:
            count = _release(direct, n, work, u, count)
    while count < most:
        cheapest, choice = horizon, -1
        for u in range(n):
            v = work[0, u]
            if work[_FREE, u] or (v >= 0 and count + 2 > most):
                continue
            if v >= 0:
                onward = min(work[_REACH, v], direct[v, n], to_open[v])
                cost = min(work[_REACH, u] + onward, direct[u, n] + to_open[v] - gap) - direct[u, v]
            else:
                cost = min(work[_REACH, u], (direct[u, n] if v == -1 else to_open[u]) - gap) - work[_SHARE, u]
            if cost < cheapest:
                cheapest, choice = cost, u
        if choice < 0:
            break
        count = _release(direct, n, work, choice, count)
        if work[0, choice] >= 0:
            count = _release(direct, n, work, work[0, choice], count)
    return count


@inner
def _sum_matchings(odds: Floats, subsets: Ints, sums: Floats) -> tuple[float, float]:
    """The sums over all matchings in which an even, and an odd, number of events end on the boundary detector.

    `odds[u]` holds the odds of pairing u with each earlier event, and last with the open and the forced boundary.
    """
    even, odd = 1.0, 0.0
    sums[0, 0], sums[0, 1] = even, odd
    for subset in subsets:
        u = np.uint64(63 - leading_zeros(subset))
        rest = np.uint64(subset) ^ (np.uint64(1) << u)
        even = odds[u, -2] * sums[rest, 0] + odds[u, -1] * sums[rest, 1]
        odd = odds[u, -2] * sums[rest, 1] + odds[u, -1] * sums[rest, 0]
        others = rest
        while others:
            v = trailing_zeros(others)
            others &= others - np.uint64(1)
            even += odds[u, v] * sums[rest ^ (np.uint64(1) << v), 0]
            odd += odds[u, v] * sums[rest ^ (np.uint64(1) << v), 1]
        sums[np.uint64(subset), 0], sums[np.uint64(subset), 1] = even, odd
    return even, odd


@inner
def _fill_odds(direct: Ints, to_open: Ints, n: int, work: Ints, count: int, nats: float, odds: Floats) -> int:
    """Scales each event's odds by its share, so that no product underflows. Returns the frozen events' parity."""
    for i in range(count):
        u = work[_CHOSEN, i]
        # An event that erasure joins to a boundary is part of that boundary, and has no paths of its own.
        absorbed = direct[u, n] == 0 or to_open[u] == 0
        for j in range(i):
            v = work[_CHOSEN, j]
            apart = absorbed or direct[v, n] == 0
            odds[i, j] = 0 if apart else np.exp((work[_SHARE, u] + work[_SHARE, v] - direct[u, v]) * nats)
        odds[i, -2] = 0 if direct[u, n] == 0 else np.exp((work[_SHARE, u] - to_open[u]) * nats)
        odds[i, -1] = np.exp((work[_SHARE, u] - direct[u, n]) * nats)
    parity = 0
    for u in range(n):
        parity ^= work[0, u] == -2 and not work[_FREE, u]
    return parity


@kernel
def pattern_weights(
    table: Table,
    discounts: Ints,
    unit: float,
    horizon: float,
    subsets: Rows,
    ends: Ints | None,
    switches: Rows,
    fired: Rows,
    erased: Rows,
) -> Floats:
    """(shots, patterns) weights. With one boundary detector and no other switch, their difference is refined.

    Row k of `subsets` lists, in order, the subsets that the sum over the matchings of k events passes through.
    """
    toggle_starts, toggles = switches
    distances, boundary, room = make_room(len(table), len(toggles), fired[0], erased[0])
    states, totals = make_states(row_count(switches), len(boundary))
    direct, to_open = np.empty_like(distances), np.empty_like(boundary)
    most = row_count(subsets) - 1
    work, odds, sums = np.empty((6, len(boundary)), np.int64), np.empty((most, most + 2)), np.empty((1 << most, 2))
    result = np.empty((row_count(fired), 1 << row_count(switches)))
    for shot in range(len(result)):
        n = gather(table, discounts, ends, toggles, row(fired, shot), row(erased, shot), room, direct, to_open)
        for u in range(n + len(toggles)):
            boundary[u] = to_open[u]
            for v in range(n + len(toggles)):
                distances[u, v] = direct[u, v]
        cross_toggles(distances, boundary, n, n + len(toggles))
        match_patterns(states, totals, distances, boundary, n, toggle_starts, result[shot])
        if len(toggles) != 1 or to_open[n] == 0 or np.isinf(result[shot, 0] + result[shot, 1]):
            continue
        for pattern in range(2):
            _read_matching(states[pattern], direct, to_open, n, work, pattern)
        count = _choose(direct, to_open, n, work, most, abs(totals[0, 0] - totals[1, 0]), int(2 * horizon / unit))
        if count <= most:
            flipped = _fill_odds(direct, to_open, n, work, count, unit / 2, odds)
            even, odd = _sum_matchings(odds, row(subsets, count), sums)
            across = np.exp(-to_open[n] * unit / 2)
            ratio = np.log((even + across * odd) / (odd + across * even)) / unit
            if np.isfinite(ratio):
                result[shot, 1] = result[shot, 0] + (-ratio if flipped else ratio)
    return result
