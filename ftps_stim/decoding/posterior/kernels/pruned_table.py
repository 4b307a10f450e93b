"""The table of a pruned sum.

A row of the table stands for all the sets of errors so far that leave the same events unexplained. Its classes share
the row, so a rival class that has once been found costs no room, and lives as long as the prediction does.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Floats, Words
from ftps_stim.compiled import inner

RANK, HASH, CLASS, OTHER, DOUBT, EVENTS = range(6)
"""A row's columns. RANK is its summed odds times the look-ahead's factors, and HASH a linear hash of its events. CLASS
is its likeliest class, and OTHER the share of the rest. DOUBT adds up, over the steps, the rank that was pruned over
its own. Then come the unexplained events by slot, and for each observable the part of OTHER that differs in it."""

Records = NDArray[np.void]
Index = NDArray[np.int32]


class Table(NamedTuple):
    """Rows, as words and as a view of those as floats."""

    words: Words
    values: Floats

    @classmethod
    def empty(cls, rows: int, columns: int) -> "Table":
        words = np.zeros((rows, columns), dtype=np.uint64)
        return cls(words, words.view(np.float64))


@inner
def copy_rows(source: Words, first: int, target: Words, to: int, count: int) -> None:
    for row in range(count):
        for column in range(target.shape[1]):
            target[to + row, column] = source[first + row, column]


@inner
def flip_slot(rows: Words, first: int, count: int, slot: int) -> None:
    for row in range(first, first + count):
        rows[row, EVENTS + (slot >> 6)] ^= np.uint64(1) << np.uint64(slot & 63)


@inner
def clear(index: Index, entries: int) -> np.uint64:
    """Empties enough of a hash table for so many entries. Returns the mask that turns a hash into a place."""
    size = 16
    while size < 4 * entries:
        size *= 2
    for place in range(size):
        index[place] = -1
    return np.uint64(size - 1)


@inner
def merge(rows: Words, values: Floats, row: Any, other: Any, rank: float, mask: int, parts: int) -> None:
    """Adds to a row the classes of another, whose likeliest is now `mask`. Each observable's share stays exact."""
    total = values[row, RANK] + rank
    ours, theirs = values[row, RANK] / total, rank / total
    our_rest, their_rest = values[row, OTHER], values[other, OTHER]
    values[row, RANK] = total
    if theirs > ours:
        values[row, DOUBT] = values[other, DOUBT]
    differences = np.int64(rows[row, CLASS]) ^ mask
    if differences == 0 and our_rest == 0 and their_rest == 0:
        return
    rest, is_swapped = ours * our_rest + theirs * their_rest, False
    if differences:
        if_ours = ours * our_rest + theirs * (1 - _share_of(values, other, differences, parts))
        if_theirs = theirs * their_rest + ours * (1 - _share_of(values, row, differences, parts))
        rest, is_swapped = min(if_ours, if_theirs), if_theirs < if_ours
    for k in range(rows.shape[1] - parts):
        our_part, their_part = our_rest * values[row, parts + k], their_rest * values[other, parts + k]
        if differences >> k & 1:
            our_part, their_part = (1 - our_part, their_part) if is_swapped else (our_part, 1 - their_part)
        values[row, parts + k] = ours * our_part + theirs * their_part
        rest = max(rest, values[row, parts + k])
    for column in range(parts, rows.shape[1]):
        values[row, column] /= max(rest, 1e-300)
    values[row, OTHER] = rest
    if is_swapped:
        rows[row, CLASS] = mask


@inner
def _share_of(values: Floats, row: Any, differences: Any, parts: int) -> float:
    """The most that a row can hold of the class that differs so from its likeliest. For up to two classes, it does."""
    part, rest = 1.0, float(values[row, OTHER])
    for k in range(values.shape[1] - parts):
        part = min(part, values[row, parts + k] if differences >> k & 1 else 1 - values[row, parts + k])
    return min(rest * part, 1 - rest)
