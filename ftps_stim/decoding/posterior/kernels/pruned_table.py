"""The table of a pruned sum.

A row of the table stands for all the sets of errors so far that leave the same events unexplained. Its classes share
the row, so a rival class that has once been found costs no room, and lives as long as the prediction does.
"""

from typing import Any, NamedTuple

import numpy as np

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.compiled import inner
from ftps_stim.decoding.posterior.kernels.look_ahead import Layout, Outlook

RANK, HASH, CLASS, OTHER, DOUBT, EVENTS = range(6)
"""A row's columns. RANK is its summed odds times the look-ahead's factors, and HASH a linear hash of its events. CLASS
is its likeliest class, and OTHER the share of the rest. DOUBT adds up, over the steps, the rank at which rows were cut
over its own. Then come the unexplained events by slot, and for each observable the part of OTHER that differs in it."""

# Ranks are counted by the leading bits of their floats, in four bins for each factor of 2.
_BIN_SHIFT, _BINS = 50, 512


class Room(NamedTuple):
    """The memory of a pruned sum. Each array of words comes with a view of it as floats.

    Attributes:
        rows, values: Two tables, one after the other, which take turns as the old and the new.
        stack, ranks: The sets of a step's errors that are still to be tried on one row.
        places, filled: The hash table of the new rows, and the place of each in it.
        factors: (3, slots): each one's factor, its change in this step, and its inverse.
        touched: (slots,) each one's touch in this step.
        masks: (3, words) of slots: those touched and left open, those just opened that fired, and a set's events.
        charged, gains: (errors,) their odds times their slots' factors, and what they multiply a given rank by.
        passing, bins: Room for a list of errors, and for a histogram of ranks.
    """

    rows: Words
    values: Floats
    stack: Words
    ranks: Floats
    places: Ints
    filled: Ints
    factors: Floats
    touched: Ints
    masks: Words
    charged: Floats
    gains: Floats
    passing: Words
    bins: Ints


@inner
def merge(rows: Words, values: Floats, row: Any, other: Any, rank: float, mask: int, doubt: float, parts: int) -> None:
    """Adds to a row the classes of another, whose likeliest is now `mask`. Each observable's share stays exact."""
    total = values[row, RANK] + rank
    ours, theirs = values[row, RANK] / total, rank / total
    our_rest, their_rest = values[row, OTHER], values[other, OTHER]
    values[row, RANK] = total
    if theirs > ours:
        values[row, DOUBT] = doubt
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


@inner
def rank_to_keep(room: Room, first: int, count: int, best: int, keep: int) -> float:
    """About the lowest rank that no more than `keep` rows reach, and at most the best row's."""
    rows, bins = room.rows, room.bins
    highest, lowest = np.int64(rows[best, RANK]) >> _BIN_SHIFT, 0
    for row in range(first, first + count):
        index: Any = min(_BINS - 1, highest - (np.int64(rows[row, RANK]) >> _BIN_SHIFT))
        bins[index] += 1
        lowest = max(lowest, index)
    last = total = 0
    for index in range(lowest + 1):
        total += bins[index]
        bins[index] = 0
        if total <= keep:
            last = index
    room.stack[0, RANK] = highest - last << _BIN_SHIFT
    rank: float = room.ranks[0, RANK]
    return rank


def make_room(layout: Layout, keep: int, width: int, observables: int) -> tuple[Outlook, Room]:
    """The memory for `keep` rows of `width` words of events."""
    errors, detectors, half = len(layout.errors), len(layout.quiet), 3 * keep + 64
    rows = np.zeros((2 * half, EVENTS + width + observables), dtype=np.uint64)
    stack = np.zeros((1024, EVENTS + width), dtype=np.uint64)
    outlook = Outlook(*map(np.zeros, (len(layout.touches), errors, errors, detectors, detectors)))
    return outlook, Room(
        rows=rows,
        values=rows.view(np.float64),
        stack=stack,
        ranks=stack.view(np.float64),
        places=np.full(2 << half.bit_length(), -1),
        filled=np.zeros(half, dtype=np.int64),
        factors=np.ones((3, 64 * width)),
        touched=np.zeros(64 * width, dtype=np.int64),
        masks=np.zeros((3, width), dtype=np.uint64),
        charged=np.zeros(errors),
        gains=np.zeros(errors),
        passing=np.zeros(errors, dtype=np.uint64),
        bins=np.zeros(_BINS, dtype=np.int64),
    )
