"""The sum with a bounded table. Each shot starts with a small one, and gets larger ones while they may pay."""

import heapq
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.posterior.sweep import Sweep
from ftps_stim.model import events
from ftps_stim.model.events import Lists

if TYPE_CHECKING:
    from ftps_stim.decoding.posterior.kernels.look_ahead import Layout

_LEAST_FIRST, _FIRST_SHARE, _GROWTH = 16, 256, 4
# The odds of the pruned classes, for each unit of a row's doubt and of the root of the table's size.
_LOST = 0.005
_MOST_WORDS = 1 << 22


class PrunedSum:
    """Keeps at most `limit` partial explanations, or fewer if the tables would take over about 200 MB."""

    def __init__(self, sweep: Sweep, limit: int, detectors: int, observables: int) -> None:
        self._layout, self._slots = _lay_out(sweep, detectors)
        self._width, self._observables = int(self._slots.max(initial=0)) // 64 + 1, observables
        self._limit = max(1, min(limit, _MOST_WORDS // (8 + self._width + observables)))
        self._first = min(self._limit, max(_LEAST_FIRST, limit // _FIRST_SHARE))

    def sum(self, words: Words) -> tuple[Ints, Floats, Bools]:
        """As `Basis.sum`, but it ends with whether the search found no explanation at all."""
        classes, wrong = np.empty(len(words), dtype=np.int64), np.empty((len(words), 1 + self._observables))
        stuck, shots, keep = np.empty(len(words), dtype=np.bool_), np.arange(len(words)), self._first
        # A guess is wrong in half of the observables. A lost class is one of the others.
        guess = np.append(1 - 0.5**self._observables, np.full(self._observables, 0.5))
        while len(shots):
            classes[shots], found, doubts, _, stuck[shots] = self._search(words[shots], keep)
            unknown = 1 / (1 + guess[0] / np.maximum(_LOST * keep**0.5 * doubts, 1e-300))[:, None]
            wrong[shots] = found + unknown * (guess - found)
            # A larger table costs in proportion, and a small one also misses some of the rivals that it saw.
            pays = doubts + 20 * found[:, 0] / keep > keep / (32 * self._limit**0.5)
            shots = shots[pays & (keep < self._limit)]
            keep = min(self._limit, _GROWTH * keep)
        return classes, wrong, stuck

    def leftovers(self, words: Words, detectors: Ints) -> Bools:
        """(shots, detectors): the likeliest flips of detectors that the sweep never closes."""
        left = self._search(words, min(self._limit, _GROWTH * self._first))[3]
        flips: Bools = events.unpack(left, 64 * self._width)[:, self._slots[detectors]] & (self._slots[detectors] >= 0)
        return flips

    def _search(self, words: Words, keep: int) -> tuple[Ints, Floats, Floats, Words, Bools]:
        from ftps_stim.decoding.posterior.kernels import pruned_table as table
        from ftps_stim.decoding.posterior.kernels.pruned_sum import pruned_sums

        outlook, room = table.make_room(self._layout, keep, self._width, self._observables)
        rows, stuck = np.empty((len(words), room.rows.shape[1]), dtype=np.uint64), np.empty(len(words), dtype=np.bool_)
        pruned_sums(self._layout, words, keep, 1 if keep <= _LEAST_FIRST else 3, outlook, room, rows, stuck)
        values, parts = rows.view(np.float64), table.EVENTS + self._width
        found = values[:, [table.OTHER]] * np.column_stack([np.ones(len(rows)), values[:, parts:]])
        doubts = np.where(stuck, np.inf, values[:, table.DOUBT])
        left = np.ascontiguousarray(rows[:, table.EVENTS : parts])
        return rows[:, table.CLASS].view(np.int64), found, doubts, left, stuck


def _lay_out(sweep: Sweep, detectors: int) -> tuple["Layout", Ints]:
    """The sweep in the kernel's form, and the slot of each detector, or -1."""
    from ftps_stim.decoding.posterior.kernels.look_ahead import ERROR, STEP, TOUCH, Layout

    flips, closing = sweep.errors.detectors, np.flatnonzero(sweep.closes >= 0)
    owners = np.repeat(np.arange(len(sweep)), np.diff(sweep.starts))[flips.rows()]
    pairs = np.append(owners, closing) << 32 | np.append(flips.items, sweep.closes[closing])
    keys, touch_of = np.unique(pairs, return_inverse=True)
    step_of, touched = keys >> 32, keys & (1 << 32) - 1
    users = Lists.grouped(touch_of[: len(owners)], flips.rows(), len(keys))
    opens = np.isin(np.arange(len(keys)), np.unique(touched, return_index=True)[1])
    slots = _slots(Lists.grouped(step_of[opens], touched[opens], len(sweep)), sweep.closes, detectors)
    # Rows are told apart by the sum of these random words, which two of them share by chance once in 2**64.
    sums = np.append(np.uint64(0), np.bitwise_xor.accumulate(np.random.PCG64(0).random_raw(detectors)[flips.items]))
    hashes, bounds = sums[flips.starts[1:]] ^ sums[flips.starts[:-1]], np.searchsorted(step_of, range(len(sweep) + 1))

    def records(kind: np.dtype[np.void], *columns: NDArray[Any]) -> NDArray[np.void]:
        return np.rec.fromarrays(list(columns), dtype=kind).view(kind, np.ndarray)

    is_closed, is_hidden = touched == sweep.closes[step_of], ~np.isin(touched, sweep.closes)
    ranges = sweep.starts[:-1], sweep.starts[1:], bounds[:-1], bounds[1:]
    quiet = np.bincount(flips.items, sweep.weights[flips.rows()] * (sweep.heralds[owners] < 0), detectors).astype(float)
    quiet[touched[is_hidden]] = 1
    return Layout(
        steps=records(STEP, *ranges, np.append(slots, -1)[sweep.closes], sweep.heralds, sweep.stays),
        errors=records(ERROR, sweep.weights, hashes, sweep.errors.masks, flips.starts[:-1], flips.starts[1:]),
        touches=records(
            TOUCH, touched, slots[touched], users.starts[:-1], users.starts[1:], opens, is_closed, is_hidden
        ),
        users=users.items.astype(np.uint32),
        detectors=flips.items.astype(np.uint32),
        slots=slots[flips.items].astype(np.uint32),
        quiet=quiet,
    ), slots


def _slots(opened: Lists, closes: Ints, detectors: int) -> Ints:
    """Each detector takes the lowest free slot when it opens, and frees it when it closes."""
    slots, free = np.full(detectors, -1), list(range(detectors))
    for step, closed in enumerate(closes.tolist()):
        for detector in opened[step].tolist():
            slots[detector] = heapq.heappop(free)
        if closed >= 0:
            heapq.heappush(free, int(slots[closed]))
    return slots
