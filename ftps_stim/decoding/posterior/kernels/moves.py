"""The sets of one step's errors that are worth adding to the rows of a pruned sum.

What a set does to a row's rank depends only on the row's *pattern*: its events among the few detectors that the step
touches. Many rows share a pattern, so the search is made once for each. A *move* is a set that it finds, which leaves
the step's closing detector explained.
"""

from typing import Any, NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.compiled import inner, trailing_zeros
from ftps_stim.decoding.posterior.kernels.look_ahead import Layout, Outlook
from ftps_stim.decoding.posterior.kernels.pruned_table import EVENTS, Records, flip_slot

SLOT = np.dtype([("factor", float), ("change", float), ("refund", float), ("touch", np.uint64)])
"""An open detector: its factor, what this step multiplies that by, the factor's inverse, and its touch in this step."""

PATTERN = np.dtype([("hash", np.uint64), ("rank", float), ("row", np.uint64), ("first", "u4"), ("last", "u4")])
"""A row that has the pattern, the best rank of any such row, and the range of the pattern's moves."""

SET = np.dtype([("rank", float), ("hash", np.uint64), ("mask", np.uint64), ("next", np.uint64)])
"""Some errors: the rank that they give the pattern's best row, what they flip, and the first error that may follow."""

MOVE = np.dtype([("gain", float), ("set", np.uint64)])
"""What a set multiplies a rank by."""

_ONE = np.uint64(1)
_LEAST_RANK = 1e-290


class Search(NamedTuple):
    """The memory in which moves are found.

    Attributes:
        touched: (words,) the slots that the step touches.
        left: (sets, words) the events among those that each set leaves.
        charged: (errors,) their odds, times the factors of all the detectors that they flip.
        gains: (errors,) what each would multiply the rank of the set in hand by.
        passing: Room for a list of errors.
    """

    slots: Records
    patterns: Records
    sets: Records
    moves: Records
    touched: Words
    left: Words
    charged: Floats
    gains: Floats
    passing: Words


@inner
def open_step(
    layout: Layout, step: Any, fired: Bools, outlook: Outlook, search: Search, rows: Words, first: int, count: int
) -> bool:
    """Gives the rows the events that a step opens, and prices its errors. Returns whether the step is taken."""
    slots, touched = search.slots, search.touched
    is_taken: bool = step.herald < 0 or fired[step.herald]
    for word in range(len(touched)):
        touched[word] = 0
    for place in range(step.first_touch, step.last_touch):
        touch = layout.touches[place]
        slot = slots[touch.slot]
        if touch.opens:
            slot.factor = slot.refund = 1.0
            if fired[touch.detector]:
                flip_slot(rows, first, count, touch.slot)
        if is_taken:
            slot.factor, slot.touch = outlook.ahead[place], place
            slot.change, slot.refund = slot.factor * slot.refund, 1 / slot.factor
            touched[touch.slot >> 6] |= _ONE << np.uint64(touch.slot & 63)
    for error in range(step.first, step.last):
        odds = layout.errors[error].weight
        for leg in range(layout.errors[error].first, layout.errors[error].last):
            odds *= slots[layout.slots[leg]].factor
        search.charged[error] = odds
    return is_taken


@inner
def find_moves(
    layout: Layout, step: Any, again: Floats, search: Search, rows: Words, patterns: int, depth: float, room: int
) -> tuple[float, bool]:
    """Lists each pattern's moves, best first, down to a `depth` times the best rank that any of them gives.

    Returns that rank, and whether `room` for so many sets was enough. The best row's pattern comes first.
    """
    sets, moves, best_pair = search.sets, search.moves, 0.0
    for error in range(step.first, step.last):
        best_pair = max(best_pair, search.charged[error] * again[error])
    top, bar, made, listed = 0.0, _LEAST_RANK, 0, 0
    for index in range(patterns):
        pattern, one = search.patterns[index], made
        _start_empty(search, rows, pattern, step, one)
        pattern.first, made = listed, made + 1
        # Each set joins the queue behind the one that it extends.
        while one < made:
            is_explained = step.slot < 0 or not search.left[one, step.slot >> 6] >> np.uint64(step.slot & 63) & _ONE
            takes_no_case = step.stay >= 0 and sets[one].next == step.first
            rank = sets[one].rank * (step.stay if takes_no_case else 1.0)
            if is_explained and rank >= bar:
                moves[listed].gain, moves[listed].set = rank / pattern.rank, one
                listed, top = listed + 1, max(top, rank)
                bar = max(bar, top * depth)
            # Every error of the step flips the closing detector, so if that is explained, one more needs a second.
            needs_two = is_explained and step.slot >= 0
            if made < room and _hope(layout.errors, step, search, one, needs_two, best_pair) >= bar:
                _price(layout, step, search, one)
                if top == 0 and not needs_two:
                    for error in range(sets[one].next, np.uint64(step.last)):
                        bar = max(bar, sets[one].rank * search.gains[error] * depth)
                made = _branch(layout, step, again, search, one, needs_two, bar, made, room)
            one += 1
        pattern.last = listed
        if pattern.last > pattern.first + 1:
            _sort(moves, pattern.first, pattern.last)
        if made >= room and depth < 1:
            return top, False
    return top, True


@inner
def _start_empty(search: Search, rows: Words, pattern: Any, step: Any, one: int) -> None:
    """Makes the set of no errors, which changes a rank only as the factors of the pattern's events have changed."""
    empty, rank = search.sets[one], pattern.rank
    for word in range(len(search.touched)):
        search.left[one, word] = events = rows[pattern.row, EVENTS + word] & search.touched[word]
        while events:
            rank *= search.slots[64 * word + trailing_zeros(events)].change
            events &= events - _ONE
    empty.rank, empty.hash, empty.mask, empty.next = rank, 0, 0, step.first


@inner
def _hope(errors: Records, step: Any, search: Search, one: int, needs_two: bool, best_pair: float) -> float:
    """The rank of a set with its likeliest next error, or two, if they explained all the events that it leaves."""
    rank, following, refund = search.sets[one].rank, search.sets[one].next, 1.0
    if following + np.uint64(needs_two) >= step.last:
        return 0.0
    for word in range(search.left.shape[1]):
        events = search.left[one, word]
        while events:
            refund *= search.slots[64 * word + trailing_zeros(events)].refund
            events &= events - _ONE
    hope: float = rank * refund * errors[following].weight
    if needs_two:
        hope = min(hope * errors[following + _ONE].weight, rank * refund * refund * best_pair)
    return hope


@inner
def _price(layout: Layout, step: Any, search: Search, one: int) -> None:
    """Works out the `gains` of the errors that may follow a set."""
    for error in range(search.sets[one].next, np.uint64(step.last)):
        search.gains[error] = search.charged[error]
    for word in range(search.left.shape[1]):
        events = search.left[one, word]
        while events:
            slot = search.slots[64 * word + trailing_zeros(events)]
            # An error that explains this event was charged for making it, and also earns back the row's own charge.
            touch, refund = layout.touches[slot.touch], slot.refund * slot.refund
            if refund != 1:
                for user in range(touch.first, touch.last):
                    search.gains[layout.users[user]] *= refund
            events &= events - _ONE


@inner
def _branch(
    layout: Layout,
    step: Any,
    again: Floats,
    search: Search,
    one: int,
    needs_two: bool,
    bar: float,
    made: int,
    room: int,
) -> int:
    """Queues the set with each priced error that may reach the `bar`. Returns the number of sets made so far."""
    parent, gains, passing = search.sets[one], search.gains, search.passing
    # Listing those that pass, with no branch, is far quicker than a branch on each.
    passed, least = np.uint64(0), bar / parent.rank
    for error in range(parent.next, np.uint64(step.last)):
        passing[passed] = error
        passed += np.uint64(gains[error] * (again[error] if needs_two else 1.0) >= least)
    count = min(int(np.int64(passed)), room - made)
    for number in range(count):
        error, child = passing[number], search.sets[made + number]
        child.rank = parent.rank * gains[error]
        child.hash, child.mask = parent.hash ^ layout.errors[error].hash, parent.mask ^ layout.errors[error].mask
        # Cases that exclude each other come one to a set.
        child.next = np.uint64(step.last) if step.stay >= 0 else error + _ONE
        for word in range(search.left.shape[1]):
            search.left[made + number, word] = search.left[one, word] ^ layout.flips[error, word]
    return made + count


@inner
def _sort(moves: Records, first: int, last: int) -> None:
    """Shell's sort, by falling gain."""
    stride = last - first
    while stride > 1:
        stride = max(1, stride // 4 | 1) if stride > 12 else 1
        for index in range(first + stride, last):
            gain, one, place = moves[index].gain, moves[index].set, index
            while place - stride >= first and moves[place - stride].gain < gain:
                moves[place] = moves[place - stride]
                place -= stride
            moves[place].gain, moves[place].set = gain, one
