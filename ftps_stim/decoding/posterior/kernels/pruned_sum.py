"""The sum over explanations, keeping only the likeliest partial ones.

A shot is summed window by window. A window is tried again with a lower floor while that may pay, so a hard spot costs
the same however long the shot is. It is judged some steps past its end, once it is clear which of its rows were right.
"""

from typing import Any, NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Ints, Words
from ftps_stim.compiled import inner, kernel
from ftps_stim.decoding.posterior.kernels.look_ahead import Layout, Outlook, begin_outlook, look_ahead
from ftps_stim.decoding.posterior.kernels.moves import MOVE, PATTERN, SET, SLOT, Search, open_step
from ftps_stim.decoding.posterior.kernels.pruned_step import (
    BINS,
    CHILD,
    CHILDREN_A_ROW,
    SETS_A_ROW,
    SPARE,
    Room,
    extend,
)
from ftps_stim.decoding.posterior.kernels.pruned_table import DOUBT, EVENTS, OTHER, RANK, Records, Table, copy_rows

_PLACE = np.dtype(
    [(name, np.int64) for name in ("shot", "window", "step", "first", "count", "made")]
    + [(name, float) for name in ("floor", "depth", "lost")]
)
"""How far a sum has come. It has `count` rows from the `first`, and has `made` so many in this try of the window. It
keeps those that reach the `floor`, and looks for new ones down to the `depth`, both as shares of the best rank. `lost`
is the odds of the classes that the earlier windows pruned."""

# These were fitted on colour and bicycle codes. The odds of the pruned classes, for each unit of a row's doubt:
_LOST = 0.005
# The odds that are missed beside each unit of a rival that was found, over the root of the floor:
_MISSED = 2.5
# Each further try lowers the floor by this factor, down to a floor that only an impossible shot reaches.
_LOWER, _LOWEST_FLOOR = 0.1, 1e-40
# However empty the table, a rank below this over its least size to the fourth power is not worth the time.
_DEEPEST = 1e-3


class Effort(NamedTuple):
    """How hard a sum tries.

    Attributes:
        least, floor: The rows that are kept whatever their rank, and the floor of a window's first try.
        price: The odds of a wrong class that are worth another try, for each step of a window whose table held one row.
        passes: Those of the look-ahead over a whole shot. A window that is tried again gets two more.
    """

    least: int
    floor: float
    price: float
    passes: int


class Memory(NamedTuple):
    """All that a sum needs to go on from where it paused.

    Attributes:
        now: One record of how far it has come.
        marks, marked_slots: The number of rows, and the slots, at the start of this window and of the next. The rows
            are in the last two quarters of the table. Windows use each pair in turn.
    """

    now: Records
    marks: Ints
    marked_slots: Records
    fired: Bools
    outlook: Outlook
    search: Search
    room: Room

    @classmethod
    def of(cls, layout: Layout, limit: int, observables: int) -> "Memory":
        (errors, width), detectors, sets = layout.flips.shape, len(layout.quiet), (SETS_A_ROW + 1) * limit + SPARE
        search = Search(
            slots=np.zeros(64 * width, SLOT),
            patterns=np.empty(limit, PATTERN),
            sets=np.empty(sets, SET),
            moves=np.empty(sets, MOVE),
            touched=np.empty(width, np.uint64),
            left=np.empty((sets, width), np.uint64),
            charged=np.empty(errors),
            gains=np.zeros(errors),
            passing=np.empty(errors, np.uint64),
        )
        room = Room(
            table=Table.empty(4 * limit, EVENTS + width + observables),
            lookup=np.empty(8 * limit + 16, np.int32),
            pattern_of=np.empty(limit, np.int32),
            children=np.empty(CHILDREN_A_ROW * limit, CHILD),
            bins=np.zeros(BINS, np.int64),
        )
        outlook = Outlook(*map(np.zeros, (len(layout.touches), errors, errors, detectors, detectors)))
        marks = np.zeros(2, np.int64), np.zeros((2, 64 * width), SLOT)
        return cls(np.zeros(1, _PLACE), *marks, np.empty(detectors, np.bool_), outlook, search, room)


@kernel
def pruned_sums(layout: Layout, words: Words, effort: Effort, memory: Memory, found: Table, work: int) -> float:
    """Writes each shot's best last row to `found`, with the odds of the pruned classes as its DOUBT.

    It pauses after about so much `work`, and returns the shots that are done. Call it again until that is all of them.
    """
    now, table = memory.now[0], memory.room.table
    while now.shot < len(words) and work > 0:
        if now.count == 0:
            _begin_shot(layout, words, effort, memory)
        window = layout.windows[now.window]
        work = _advance(layout, window, effort.least, memory, work)
        if now.step < window.judged:
            break
        if _is_worth_another_try(window, effort.price, memory):
            for _ in range(2 if now.floor == effort.floor else 0):
                look_ahead(layout, memory.fired, window.first, window.seen, memory.outlook)
            _begin_window(layout, memory, now.floor * _LOWER, effort.least)
            continue
        now.window, now.lost = now.window + 1, now.lost + _LOST * table.values[now.first, DOUBT]
        if now.window < len(layout.windows):
            _begin_window(layout, memory, effort.floor, effort.least)
        else:
            table.values[now.first, DOUBT] = now.lost
            copy_rows(table.words, now.first, found.words, now.shot, 1)
            now.shot, now.step, now.count = now.shot + 1, 0, 0
    done: float = now.shot + now.step / (len(layout.steps) + 1)
    return done


@inner
def _advance(layout: Layout, window: Any, least: int, memory: Memory, work: int) -> int:
    """Takes steps until the window can be judged, or the `work` is spent. Returns what is left of that."""
    now, rows, deepest = memory.now[0], memory.room.table.words, _DEEPEST / float(least) ** 4
    while now.step < window.judged and work > 0:
        if now.step == window.last:
            _mark(memory, now.window + 1)
        step = layout.steps[now.step]
        if open_step(layout, step, memory.fired, memory.outlook, memory.search, rows, now.first, now.count):
            now.depth = max(now.depth, min(deepest, now.floor))
            extend(layout, step, memory.outlook.again, memory.search, memory.room, now, least)
        now.step, now.made = now.step + 1, now.made + now.count
        work -= now.count * rows.shape[1] + np.int64(step.last - step.first)
    return work


@inner
def _is_worth_another_try(window: Any, price: float, memory: Memory) -> bool:
    """Weighs what the window may have missed against the size of its table, since a lower floor costs more still."""
    now, values, limit = memory.now[0], memory.room.table.values, len(memory.room.pattern_of)
    steps = max(1, window.judged - window.first)
    size = now.made / steps
    new_rivals = abs(values[now.first, OTHER] - values[_marked_row(memory, now.window), OTHER])
    missed = _LOST * values[now.first, DOUBT] + _MISSED * new_rivals * np.sqrt(now.floor)
    return bool(missed > price * steps * size**1.5 and 2 * size < limit and now.floor > _LOWEST_FLOOR)


@inner
def _begin_shot(layout: Layout, words: Words, effort: Effort, memory: Memory) -> None:
    """Reads its events, and starts from the row that has no errors."""
    now, (rows, values), fired = memory.now[0], memory.room.table, memory.fired
    for detector in range(len(fired)):
        fired[detector] = np.int64(words[now.shot, detector >> 6]) >> (detector & 63) & 1
    begin_outlook(layout, fired, memory.outlook)
    for _ in range(effort.passes):
        look_ahead(layout, fired, 0, len(layout.steps), memory.outlook)
    for column in range(rows.shape[1]):
        rows[0, column] = 0
    values[0, RANK], now.first, now.count, now.window, now.lost = 1.0, 0, 1, 0, 0.0
    _mark(memory, 0)
    _begin_window(layout, memory, effort.floor, effort.least)


@inner
def _marked_row(memory: Memory, window: int) -> int:
    return (2 + window % 2) * len(memory.room.pattern_of)


@inner
def _mark(memory: Memory, window: int) -> None:
    """Saves the present table as the start of a window."""
    now, rows = memory.now[0], memory.room.table.words
    memory.marks[window % 2] = now.count
    copy_rows(rows, now.first, rows, _marked_row(memory, window), now.count)
    for slot in range(len(memory.search.slots)):
        memory.marked_slots[window % 2, slot] = memory.search.slots[slot]


@inner
def _begin_window(layout: Layout, memory: Memory, floor: float, least: int) -> None:
    """Goes back to the start of the present window, with no doubt yet."""
    now, (rows, values) = memory.now[0], memory.room.table
    now.step, now.floor, now.depth = layout.windows[now.window].first, floor, floor / float(least) ** 2
    now.first, now.count, now.made = 0, memory.marks[now.window % 2], 0
    copy_rows(rows, _marked_row(memory, now.window), rows, 0, now.count)
    for row in range(now.count):
        values[row, DOUBT] = 0.0
    for slot in range(len(memory.search.slots)):
        memory.search.slots[slot] = memory.marked_slots[now.window % 2, slot]
