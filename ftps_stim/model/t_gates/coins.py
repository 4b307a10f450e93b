"""The kernel that draws outcomes by the closed form."""

from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Bytes, Ints, Words
from ftps_stim.compiled import inner, kernel, trailing_zeros


class Tables(NamedTuple):
    """A `Law` as arrays.

    Attributes:
        pivots, starts, outputs: Row r has the pivot `pivots[r]`, and flips `outputs[starts[r] : starts[r + 1]]`.
        flipping: (rows, words) the gates whose images flip each pivot.
        inverters: (gates, words) the stabilizers that invert each gate.
        virtual: (rows,) the virtual gate of a T state's pivot, or -1.
    """

    pivots: Ints
    starts: Ints
    outputs: Ints
    flipping: Words
    inverters: Words
    signs: Ints
    virtual: Ints


class _Parities(NamedTuple):
    """A shot's parities that have been found to be independent coins, and after them the one in hand.

    Each has its inverted gates, the stabilizers that invert an odd number of those, the first of them, and its value.
    """

    gates: Words
    stabilizers: Words
    leaders: Ints
    values: Ints


@kernel
def toss(outputs: Bytes, inverted: Words, coins: Words, held: int, tables: Tables) -> Ints:
    """Adds an outcome to each shot's `outputs`. See `Law.tossing`."""
    rows = len(tables.pivots)
    known = _Parities(
        np.zeros((rows + 1, inverted.shape[1]), dtype=np.uint64),
        np.zeros((rows + 1, tables.inverters.shape[1]), dtype=np.uint64),
        np.zeros(rows + 1, dtype=np.int64),
        np.zeros(rows + 1, dtype=np.int64),
    )
    tosses = np.zeros((len(outputs), 2), dtype=np.int64)
    for shot in range(len(outputs)):
        count = 0
        for row in range(rows if _first(inverted, shot) >= 0 else 0):
            virtual = tables.virtual[row]
            is_coin = _take_up(known, count, inverted, shot, row, -1, tables)
            if is_coin and virtual >= 0:
                # A T state that is off by an S has its sign determined once the virtual gate is inverted too.
                is_coin = _take_up(known, count, inverted, shot, row, virtual, tables)
            if not is_coin:
                flips = known.values[count] ^ _half_sum(known.gates, count, tables.signs)
            elif row < held:
                flips = np.int64(outputs[shot, tables.pivots[row] >> 3]) >> (tables.pivots[row] & 7) & 1
                tosses[shot, 0] += 1
            else:
                flips = _bit(coins, shot, tosses[shot, 1])
                tosses[shot, 1] += 1
            # A sign is no measurement, so nothing else depends on how its coin fell.
            if is_coin and virtual < 0:
                known.values[count] ^= flips
                count += 1
            for place in range(tables.starts[row], tables.starts[row + 1] if flips else 0):
                outputs[shot, tables.outputs[place] >> 3] ^= 1 << (tables.outputs[place] & 7)
    return tosses


@inner
def _take_up(known: _Parities, count: int, inverted: Words, shot: int, row: int, extra: int, tables: Tables) -> bool:
    """Puts a pivot in hand, plus the known parities that cancel its stabilizers. Says whether some are left."""
    gates, stabilizers = known.gates, known.stabilizers
    for k in range(stabilizers.shape[1]):
        stabilizers[count, k] = 0
    for word in range(gates.shape[1]):
        left = inverted[shot, word] & tables.flipping[row, word]
        if extra >> 6 == word:
            left |= np.uint64(1) << np.uint64(extra & 63)
        gates[count, word] = left
        while left:
            gate = 64 * word + np.int64(trailing_zeros(left))
            left &= left - np.uint64(1)
            for k in range(stabilizers.shape[1]):
                stabilizers[count, k] ^= tables.inverters[gate, k]
    known.values[count] = 0
    for other in range(count):
        if _bit(stabilizers, count, known.leaders[other]):
            for k in range(stabilizers.shape[1]):
                stabilizers[count, k] ^= stabilizers[other, k]
            for word in range(gates.shape[1]):
                gates[count, word] ^= gates[other, word]
            known.values[count] ^= known.values[other]
    known.leaders[count] = _first(stabilizers, count)
    return bool(known.leaders[count] >= 0)


@inner
def _half_sum(gates: Words, row: int, signs: Ints) -> int:
    total = 0
    for word in range(gates.shape[1]):
        left = gates[row, word]
        while left:
            total += signs[64 * word + np.int64(trailing_zeros(left))]
            left &= left - np.uint64(1)
    return total >> 1 & 1


@inner
def _first(words: Words, row: int) -> int:
    for word in range(words.shape[1]):
        if words[row, word]:
            return 64 * word + int(trailing_zeros(words[row, word]))
    return -1


@inner
def _bit(words: Words, row: int, place: int) -> int:
    return 1 if words[row, place >> 6] >> np.uint64(place & 63) & np.uint64(1) else 0
