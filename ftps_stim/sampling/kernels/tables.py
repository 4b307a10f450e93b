"""Looking up a hash, and a random number."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.compiled import inner, kernel

Table = tuple[Ints, Ints, int]
"""Sorted keys, where each value of their top bits starts among them, and the shift that leaves those bits."""


@inner
def find(table: Table, key: int) -> int:
    """The place of a key, or -1."""
    keys, starts, shift = table
    bucket = key >> shift
    for place in range(starts[bucket], starts[bucket + 1]):
        if keys[place] == key:
            return place
    return -1


@kernel
def pick(running: Floats, firsts: Ints, ends: Ints, coins: Floats) -> Ints:
    """For each coin in [0, 1): the item, from `first` to before `end`, on which it falls in a running sum."""
    picked = np.empty(len(coins), dtype=np.int64)
    for index in range(len(coins)):
        low, high = firsts[index], ends[index]
        point = min(running[low] + coins[index] * (running[high] - running[low]), np.nextafter(running[high], 0.0))
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if running[middle] <= point else (low, middle)
        picked[index] = low
    return picked
