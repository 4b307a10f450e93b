"""The kernels that grow, draw and recognise groups of faults which cancel on some detectors.

A state is the summed effect of a group's first faults, known by its hash. The next fault must flip its pivot,
or else be a listed leap from that state.
"""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.compiled import kernel
from ftps_stim.sampling.kernels.tables import Table, find

_MOST_HITS, _MOST_ORDERS = 62, 1 << 14


@kernel
def extend(
    states: tuple[Ints, Ints, Ints, Ints],
    faults: tuple[Ints, Ints, Ints, Ints],
    pivots: Ints,
    neighbours: tuple[Ints, Ints],
    watched: Bools,
    known: Table,
    closers: Table,
    closing: Floats,
    guesses: Floats,
    rates: Floats,
    weights: Floats,
    total: int,
) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """For each state and each fault on its pivot: the promise of their sum, and its unwatched detectors.

    States and faults are lists of detectors, whole keys and watched keys. The promise is the sum's weight, times the
    rate of the known ways to close it or a guess from its size. It is 0 if the sum is known already.
    """
    starts, items, keys, watched_keys = states
    fault_starts, fault_items, fault_keys, fault_watched_keys = faults
    promises, loose = np.zeros(total, dtype=np.float32), np.zeros(total, dtype=np.int8)
    signs = np.ones(len(watched), dtype=np.int64)
    done = 0
    for state in range(len(pivots)):
        size = hard = 0
        for k in range(starts[state], starts[state + 1]):
            signs[items[k]] = -1
            size += 1
            hard += watched[items[k]]
        for place in range(neighbours[0][pivots[state]], neighbours[0][pivots[state] + 1]):
            fault = neighbours[1][place]
            if find(known, keys[state] ^ fault_keys[fault]) < 0:
                new_size, new_hard = size, hard
                for k in range(fault_starts[fault], fault_starts[fault + 1]):
                    new_size += signs[fault_items[k]]
                    new_hard += signs[fault_items[k]] * watched[fault_items[k]]
                closer = find(closers, watched_keys[state] ^ fault_watched_keys[fault])
                ahead = guesses[min(new_hard, len(guesses) - 1)] + (closing[closer] if closer >= 0 else 0.0)
                promises[done] = weights[state] * rates[fault] * ahead
                loose[done] = min(new_size - new_hard, 127)
            done += 1
        for k in range(starts[state], starts[state + 1]):
            signs[items[k]] = 1
    return promises, loose


@kernel
def link(known: Table, pivots: Ints, neighbours: tuple[Ints, Ints], fault_keys: Ints, total: int) -> NDArray[np.int32]:
    """For each known state with a pivot, and each fault on it: the known state that is their sum, or -1."""
    heads = np.empty(total, dtype=np.int32)
    done = 0
    for state in range(len(pivots)):
        if pivots[state] >= 0:
            for place in range(neighbours[0][pivots[state]], neighbours[0][pivots[state] + 1]):
                heads[done] = find(known, known[0][state] ^ fault_keys[neighbours[1][place]])
                done += 1
    return heads


@kernel
def trace_back(
    ends: Ints,
    lengths: Ints,
    coins: Floats,
    arrivals: tuple[Ints, NDArray[np.int32], NDArray[np.int32]],
    rates: Floats,
    weights: Floats,
) -> Ints:
    """For each end state, a sequence of faults of the given length that leads there, in proportion to its rate.

    `weights[k, state]` sums the sequences of k faults, and `arrivals` lists the arcs into each state.
    """
    starts, tails, faults = arrivals
    drawn = np.empty(len(coins), dtype=np.int64)
    done = 0
    for group in range(len(ends)):
        state = ends[group]
        for length in range(lengths[group], 0, -1):
            left, chosen = coins[done] * weights[length, state], -1
            for arc in range(starts[state], starts[state + 1]):
                share = weights[length - 1, tails[arc]] * rates[faults[arc]]
                if share > 0:
                    chosen = arc
                    left -= share
                    if left < 0:
                        break
            drawn[done], state = faults[chosen], tails[chosen]
            done += 1
    return drawn


@kernel
def recognise(
    starts: Ints,
    hits: Ints,
    faults: tuple[Ints, Ints, Ints, Bools],
    states: tuple[Table, Ints, Bools],
    leaps: tuple[Table, Ints],
    longest: int,
) -> tuple[Ints, Ints, Ints]:
    """Parts each shot's hits into disjoint groups, the largest first, and leaves over what makes none.

    Returns, for each hit: the place of its group's first hit or -1, that group's end state, and the number of
    sequences that make it. A shot with too many hits or sequences has no groups.
    """
    fault_starts, fault_items, fault_keys, is_root = faults
    known, pivots, is_end = states
    leaders, ends, orders = np.full(len(hits), -1), np.full(len(hits), -1), np.zeros(len(hits), dtype=np.int64)
    # Each row is a sequence: its state, its hits as bits, and its length.
    queue = np.empty((_MOST_ORDERS + _MOST_HITS + 1, 3), dtype=np.int64)
    for shot in range(len(starts) - 1):
        first, count = starts[shot], starts[shot + 1] - starts[shot]
        queue[0, 0], queue[0, 1], queue[0, 2] = -1, 0, 0
        done, size = 0, 1 if count <= _MOST_HITS else 0
        while done < size <= _MOST_ORDERS:
            state, used, length = queue[done, 0], queue[done, 1], queue[done, 2]
            done += 1
            for k in range(count if length < longest else 0):
                fault = hits[first + k]
                fits = state < 0 and is_root[fault]
                for place in range(fault_starts[fault], fault_starts[fault + 1]):
                    fits |= state >= 0 and fault_items[place] == pivots[state]
                if state >= 0 and not fits:
                    fits = find(leaps[0], known[0][state] ^ leaps[1][fault]) >= 0
                if fits and not used >> k & 1:
                    after = find(known, fault_keys[fault] ^ (known[0][state] if state >= 0 else 0))
                    if after >= 0:
                        queue[size, 0], queue[size, 1], queue[size, 2] = after, used | 1 << k, length + 1
                        size += 1
        taken = 0
        for row in range(size - 1 if size <= _MOST_ORDERS else 0, 0, -1):
            state, used = queue[row, 0], queue[row, 1]
            if is_end[state] and not used & taken:
                taken |= used
                same, leader = 0, -1
                for other in range(row + 1):
                    same += queue[other, 1] == used
                for k in range(count):
                    if used >> k & 1:
                        leader = first + k if leader < 0 else leader
                        leaders[first + k], ends[first + k], orders[first + k] = leader, state, same
    return leaders, ends, orders
