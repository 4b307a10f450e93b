"""One step of a pruned sum, which turns a table of partial explanations into the next. The best row comes first."""

from typing import Any, NamedTuple

import numpy as np

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.compiled import inner
from ftps_stim.decoding.posterior.kernels.look_ahead import Layout
from ftps_stim.decoding.posterior.kernels.moves import Search, find_moves
from ftps_stim.decoding.posterior.kernels.pruned_table import (
    CLASS,
    DOUBT,
    EVENTS,
    HASH,
    OTHER,
    RANK,
    Index,
    Records,
    Table,
    clear,
    flip_slot,
    merge,
)

CHILD = np.dtype([("rank", float), ("parent", np.uint32), ("set", np.uint32)])
"""A row of the old table with a set of errors added."""

SETS_A_ROW, CHILDREN_A_ROW, SPARE = 8, 3, 1024
"""A step has room for so many for each row that it may keep, and for some to spare."""

# Ranks are counted by the leading bits of their floats, in eight bins for each factor of 2.
_BIN_SHIFT, BINS = 49, 1024
_ONE, _MIXER = np.uint64(1), np.uint64(0x9E3779B97F4A7C15)


class Room(NamedTuple):
    """The memory of a step.

    Attributes:
        table: Four times the limit on rows. The old rows and the new take turns in the first two quarters.
        lookup: A hash table, first of the patterns and then of the new rows.
        pattern_of: (rows,) the pattern of each old one.
        bins: A histogram of ranks, which is left empty.
    """

    table: Table
    lookup: Index
    pattern_of: Index
    children: Records
    bins: Ints


@inner
def extend(layout: Layout, step: Any, again: Floats, search: Search, room: Room, now: Any, least: int) -> None:
    """Adds a step's errors to the rows of `now`, and keeps the results that reach its `floor` times the best rank.

    It keeps more to make up `least` rows, which is cheap and finds the rivals of a quiet shot, and fewer if it must.
    """
    (rows, values), limit = room.table, len(room.pattern_of)
    patterns = _group_by_pattern(room, search, now.first, now.count)
    while True:
        sets = SETS_A_ROW * (least if now.depth < now.floor else limit) + SPARE
        top, had_room = find_moves(layout, step, again, search, rows, patterns, now.depth, sets)
        if had_room:
            break
        now.depth = min(now.floor if now.depth < now.floor else 1.0, max(16 * now.depth, now.depth**0.75))
    if top == 0:
        # No row explains the closing detector. It is passed over, and the answer is no better than a guess.
        if step.slot >= 0:
            flip_slot(rows, now.first, now.count, step.slot)
        for row in range(now.first, now.first + now.count):
            values[row, DOUBT] = np.inf
        return
    children, cut = _list_children(room, search, now.first, now.count, top, now.depth)
    if children > least:
        children, cut = _thin(room.children, children, room.bins, top, cut, now.floor * top, least, limit)
    now.first = limit - now.first
    now.count = _merge_children(room, search, children, now.first)
    # The rows just under the cut add up to more where the table is larger.
    _settle(rows, values, now.first, now.count, cut * np.sqrt(children))
    # Unless the floor settles it, the next step looks a little deeper than this one kept, and so finds little in vain.
    now.depth = max(now.floor, 0.6 * cut / top) if children > least else min(now.floor, 0.6 * cut / top)


@inner
def _group_by_pattern(room: Room, search: Search, first: int, count: int) -> int:
    """Finds each row's pattern, and each pattern's best rank. Returns the number of patterns."""
    (rows, values), index, patterns, touched = room.table, room.lookup, search.patterns, search.touched
    found, places = 0, clear(index, count)
    for row in range(np.uint64(first), np.uint64(first + count)):
        key = np.uint64(0)
        for word in range(len(touched)):
            key = (key ^ rows[row, EVENTS + word] & touched[word]) * _MIXER
            key ^= key >> np.uint64(32)
        place = key * _MIXER >> np.uint64(32) & places
        while index[place] >= 0 and patterns[np.uint64(index[place])].hash != key:
            place = place + _ONE & places
        if index[place] < 0:
            index[place], patterns[found].hash, patterns[found].rank = found, key, 0.0
            found += 1
        pattern = patterns[np.uint64(index[place])]
        room.pattern_of[row - np.uint64(first)], pattern.row = index[place], row
        pattern.rank = max(pattern.rank, values[row, RANK])
    return found


@inner
def _list_children(room: Room, search: Search, first: int, count: int, top: float, depth: float) -> tuple[int, float]:
    """Pairs the rows with their patterns' moves. Returns the number of children, and the rank that they reach."""
    values, children, moves = room.table.values, room.children, search.moves
    limit = len(room.pattern_of)
    # The best child must not miss the cut by rounding.
    listed, cut = 0, top * min(depth, 0.99)
    for row in range(np.uint64(first), np.uint64(first + count)):
        pattern = search.patterns[np.uint64(room.pattern_of[row - np.uint64(first)])]
        for move in range(pattern.first, pattern.last):
            rank = values[row, RANK] * moves[move].gain
            if rank < cut:
                break
            child = children[np.uint64(listed)]
            child.rank, child.parent, child.set = rank, row, moves[move].set
            listed += 1
            if listed == len(children):
                listed, cut = _thin(children, listed, room.bins, top, cut, cut, limit, limit)
    return listed, cut


@inner
def _thin(
    children: Records, count: int, bins: Ints, top: float, cut: float, floor: float, least: int, most: int
) -> tuple[int, float]:
    """Keeps the best children, down to the `floor` if their number is then in bounds. Returns that and the new cut."""
    if cut >= floor and count <= most:
        return count, cut
    highest = _bin(top)
    lowest = 0
    for child in range(count):
        below = min(BINS - 1, max(0, highest - _bin(children[child].rank)))
        bins[np.uint64(below)] += 1
        lowest = max(lowest, below)
    last, total, at_floor = 0, 0, highest - _bin(floor)
    for below in range(lowest + 1):
        if total == 0 or total + bins[below] <= (most if below <= at_floor else least):
            last = below
        total += bins[below]
        bins[below] = 0
    cut, kept = np.int64(highest - last << _BIN_SHIFT).view(np.float64), np.uint64(0)
    # Copying every one, with no branch, is far quicker than a branch on each.
    for child in range(count):
        children[kept] = children[child]
        kept += np.uint64(children[child].rank >= cut)
    return min(int(np.int64(kept)), most), cut


@inner
def _bin(rank: float) -> int:
    return int(np.float64(rank).view(np.int64)) >> _BIN_SHIFT


@inner
def _merge_children(room: Room, search: Search, count: int, first: int) -> int:
    """Makes one row of all the children that leave the same events. Returns the number of rows."""
    (rows, values), index, touched = room.table, room.lookup, search.touched
    row, places, parts = np.uint64(first), clear(index, count), EVENTS + len(touched)
    for number in range(count):
        child = room.children[number]
        parent, added = child.parent, search.sets[child.set]
        key, mask = rows[parent, HASH] ^ added.hash, rows[parent, CLASS] ^ added.mask
        place = key & places
        while index[place] >= 0 and rows[np.uint64(index[place]), HASH] != key:
            place = place + _ONE & places
        if index[place] >= 0:
            merge(rows, values, np.uint64(index[place]), parent, child.rank, mask, parts)
            continue
        index[place], rows[row, HASH], rows[row, CLASS] = row, key, mask
        values[row, RANK] = child.rank
        values[row, OTHER], values[row, DOUBT] = values[parent, OTHER], values[parent, DOUBT]
        for word in range(len(touched)):
            rows[row, EVENTS + word] = rows[parent, EVENTS + word] & ~touched[word] | search.left[child.set, word]
        if values[parent, OTHER]:
            for column in range(np.uint64(parts), np.uint64(rows.shape[1])):
                rows[row, column] = rows[parent, column]
        row += _ONE
    return int(np.int64(row)) - first


@inner
def _settle(rows: Words, values: Floats, first: int, count: int, pruned: float) -> None:
    """Adds each row's doubt, makes its rank a share of the best row's, and puts that row first."""
    best, top = first, 0.0
    for row in range(np.uint64(first), np.uint64(first + count)):
        if values[row, RANK] > top:
            best, top = int(np.int64(row)), values[row, RANK]
    for row in range(np.uint64(first), np.uint64(first + count)):
        values[row, DOUBT] += pruned / values[row, RANK]
        values[row, RANK] *= 1 / top
    for column in range(rows.shape[1]):
        rows[first, column], rows[best, column] = rows[best, column], rows[first, column]
